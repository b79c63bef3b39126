"""Long-run statistics, from sums that blocks of countries can add up.

Cycles are taken country by country over all periods, and their statistics are then averaged. Debt
and spreads pool the periods with market access, and the spread is not filtered.
"""

from collections.abc import Mapping

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.filters import hp_cycle
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.simulation.countries import Outcomes
from hpcmodels.models.fund.studies.estimation import STATISTICS
from hpcmodels.simulate.statistics import pooled_quantile

_FLAT = 1e-9  # a series with a smaller s.d. has no correlation with anything
_RATIO_EDGES = np.linspace(0, 1, 10_001)


def sum_and_count(values: Array, axis: int | None = None) -> Array:
    """Of the entries that are numbers."""
    known = np.isfinite(values)
    return np.array([np.where(known, values, 0.0).sum(axis), known.sum(axis)])


def mean_of(totals: Array) -> Array:
    return np.asarray(totals[0] / np.where(totals[1] > 0, totals[1], np.nan))


def _sd(series: Array) -> Array:
    """By country. It is NaN for a series that does not move."""
    sd = series.std(axis=1, ddof=1)
    return np.where(sd > _FLAT, sd, np.nan)


def _correlation(x: Array, y: Array) -> Array:
    products = (x - x.mean(axis=1, keepdims=True)) * (y - y.mean(axis=1, keepdims=True))
    return np.asarray(products.sum(axis=1) / (x.shape[1] - 1) / (_sd(x) * _sd(y)))


def sums(economy: Economy, out: Outcomes) -> dict[str, Array]:
    options = economy.settings.simulation
    with np.errstate(divide="ignore", invalid="ignore"):  # spending may be zero
        series = {"primary_surplus": out["primary_surplus"], "hours": np.log(out["labour"])} | {
            name: np.log(out[name]) for name in ("output", "consumption", "spending")
        }
        cycles = {name: hp_cycle(values, options.smoothing) for name, values in series.items()}
    output, ratio = cycles.pop("output"), out["spending"] / out["output"]
    counted = np.where(out["periods_with_access"] > options.skip_after_exclusion, 1.0, np.nan)
    spread, cycle = 100 * out["spread"] * counted, 100 * output * counted
    limit = economy.debts[-1] if economy.variant.is_market else np.nan
    at_limit = 100.0 * (out["debt"] >= limit)
    averaged = {
        "debt_to_gdp_pct": 100 * out["debt_to_gdp"] * counted,
        "debt": out["debt"] * counted,
        "at_debt_limit_pct": np.where(np.isnan(limit * out["debt"]), np.nan, at_limit),
        "spread_pct": spread,
        "excluded_pct": 100 * out["excluded"],
        "spending_to_gdp_pct": 100 * ratio,
        "spending_to_gdp_autocorrelation": _correlation(ratio[:, 1:], ratio[:, :-1]),
        "primary_surplus_pct": 100 * out["primary_surplus"],
        "labour": out["labour"],
        "effort": out["effort"],
        "low_effort_weight": (1 - out["effort"]) ** 2,
        "borrower_binds_pct": 100 * out["borrower_binds"],
        "lender_binds_pct": 100 * out["lender_binds"],
        "sd_output_pct": 100 * _sd(output),
        "_default": np.where(out["excluded"] > out["default"], np.nan, out["default"]),
        "_spread_squared": spread**2,
        "_cycle": cycle,
        "_cycle_squared": cycle**2,
        "_spread_times_cycle": spread * cycle,
    }
    for name, values in cycles.items():
        averaged[f"relative_sd_{name}"] = values.std(axis=1, ddof=1) / _sd(output)
        averaged[f"correlation_{name}"] = _correlation(values, output)
    bins = np.clip(ratio * (len(_RATIO_EDGES) - 1), 0, len(_RATIO_EDGES) - 2).astype(np.int64)
    return {name: sum_and_count(values) for name, values in averaged.items()} | {
        "_ratios": np.bincount(bins.ravel(), minlength=len(_RATIO_EDGES) - 1)
    }


def statistics(economy: Economy, totals: Mapping[str, Array]) -> dict[str, float]:
    p, ratios = economy.parameters, totals["_ratios"][None]
    m = {name: float(mean_of(pair)) for name, pair in totals.items() if pair.shape == (2,)}
    spread_sd = np.sqrt(np.maximum(m["_spread_squared"] - m["spread_pct"] ** 2, 0))
    cycle_sd = np.sqrt(np.maximum(m["_cycle_squared"] - m["_cycle"] ** 2, 0))
    covariance = m["_spread_times_cycle"] - m["spread_pct"] * m["_cycle"]
    moves = min(spread_sd, cycle_sd) > 1e-5
    m |= {
        "sd_spread_pct": spread_sd,
        "relative_sd_spread": spread_sd / m["sd_output_pct"],
        "correlation_spread": covariance / (spread_sd * cycle_sd) if moves else np.nan,
        "default_rate_pct": 100 * (1 - (1 - m["_default"]) ** p.periods_per_year),
        "labour_share": p.labour_share if p.leisure_weight else np.nan,
        "coupon_pct": 100 * p.coupon,
        "safe_rate_pct": 100 * p.interest,
        "unmatured_share": p.unmatured_share,
    }
    for percent in (1, 99):
        quantile = pooled_quantile(ratios, _RATIO_EDGES, np.zeros(1), percent / 100)
        m[f"spending_to_gdp_pct_p{percent}"] = 100 * quantile if m["spending_to_gdp_pct"] else 0.0
    return {name: float(m[name]) for name in STATISTICS}
