"""The long-run statistics. One entry in `STATISTICS` makes a new one, in every table.

Cycles are taken country by country over all periods, and their statistics are then averaged. Debt
and spreads pool the periods with market access, and the spread is not filtered.
"""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.filters import hp_cycle

if TYPE_CHECKING:
    from hpcmodels.models.fund.economy import Economy
    from hpcmodels.models.fund.settings import Parameters

_FLAT = 1e-9  # a series with a smaller s.d. has no correlation with anything


class Sample(dict[str, Array]):
    """A block of countries: all that `simulation.countries` has RECORDED, by country and period."""

    cycles: dict[str, Array]
    access: Array
    spread: Array
    output_cycle: Array
    spending_ratio: Array

    def __init__(self, economy: "Economy", outcomes: Mapping[str, Array]) -> None:
        super().__init__(outcomes)
        self.economy, options = economy, economy.settings.simulation
        with np.errstate(divide="ignore", invalid="ignore"):  # spending may be zero
            series = {name: np.log(self[name]) for name in ("output", "consumption", "spending")}
            series |= {"primary_surplus": self["primary_surplus"], "hours": np.log(self["labour"])}
            self.cycles = {name: hp_cycle(x, options.smoothing) for name, x in series.items()}
        # A factor that leaves out the periods without market access, and those soon after them.
        counted = self["periods_with_access"] > options.skip_after_exclusion
        self.access = np.where(counted, 1.0, np.nan)
        self.spread = 100 * self["spread"] * self.access
        self.output_cycle = 100 * self.cycles["output"] * self.access
        self.spending_ratio = self["spending"] / self["output"]


class Pooled(NamedTuple):
    """What is known of all countries together."""

    means: Mapping[str, float]  # of everything that is averaged, by name
    spending_quantile: Callable[[float], float]  # of spending over output
    parameters: "Parameters"


class Statistic(NamedTuple):
    """A mean of what `averaged` gives, leaving out NaN; or else a number `derived` from means."""

    topic: str
    detail: str
    averaged: Callable[[Sample], Array] | None = None
    derived: Callable[[Pooled], float] | None = None

    @property
    def label(self) -> str:
        return f"{self.topic}: {self.detail}"


def _sd(series: Array) -> Array:
    """By country. It is NaN for a series that does not move."""
    sd = series.std(axis=1, ddof=1)
    return np.where(sd > _FLAT, sd, np.nan)


def _correlation(x: Array, y: Array) -> Array:
    products = (x - x.mean(axis=1, keepdims=True)) * (y - y.mean(axis=1, keepdims=True))
    return np.asarray(products.sum(axis=1) / (x.shape[1] - 1) / (_sd(x) * _sd(y)))


def _relative_sd(name: str, s: Sample) -> Array:
    return np.asarray(s.cycles[name].std(axis=1, ddof=1) / _sd(s.cycles["output"]))


def _with_output(name: str, s: Sample) -> Array:
    return _correlation(s.cycles[name], s.cycles["output"])


def _at_debt_limit(s: Sample) -> Array:
    limit = s.economy.debts[-1] if s.economy.variant.is_market else np.nan
    return np.where(np.isnan(limit * s["debt"]), np.nan, 100.0 * (s["debt"] >= limit))


def _low_effort_weight(s: Sample) -> Array:
    from hpcmodels.models.fund.transitions import low_effort_weight  # which imports the settings

    return np.asarray(low_effort_weight(s["effort"]))


def _spread_sd(x: Pooled) -> float:
    return float(np.sqrt(np.maximum(x.means["spread_squared"] - x.means["spread_pct"] ** 2, 0)))


def _spread_with_output(x: Pooled) -> float:
    m, spread_sd = x.means, _spread_sd(x)
    cycle_sd = np.sqrt(np.maximum(m["cycle_squared"] - m["cycle"] ** 2, 0))
    covariance = m["spread_times_cycle"] - m["spread_pct"] * m["cycle"]
    return covariance / (spread_sd * cycle_sd) if min(spread_sd, cycle_sd) > 1e-5 else np.nan


def _default_rate(x: Pooled) -> float:
    return 100 * (1 - (1 - x.means["default"]) ** x.parameters.periods_per_year)


def _spending_percentile(percent: int, x: Pooled) -> float:
    return 100 * x.spending_quantile(percent / 100) if x.means["spending_to_gdp_pct"] else 0.0


def _labour_share(x: Pooled) -> float:
    return x.parameters.labour_share if x.parameters.leisure_weight else np.nan


# Means that only derived statistics use.
INGREDIENTS: dict[str, Callable[[Sample], Array]] = {
    "default": lambda s: np.where(s["excluded"] > s["default"], np.nan, s["default"]),
    "spread_squared": lambda s: s.spread**2,
    "cycle": lambda s: s.output_cycle,
    "cycle_squared": lambda s: s.output_cycle**2,
    "spread_times_cycle": lambda s: s.spread * s.output_cycle,
}

_SPENDING, _PERIODS = "Spending, % of GDP", "Share of periods, %"
_RELATIVE, _CORRELATION = "s.d. over that of output", "Correlation with output"
STATISTICS = {
    "debt_to_gdp_pct": Statistic(
        "Debt, % of GDP", "mean", lambda s: 100 * s["debt_to_gdp"] * s.access
    ),
    "debt": Statistic("Debt in bonds", "mean", lambda s: s["debt"] * s.access),
    "at_debt_limit_pct": Statistic(_PERIODS, "at the debt limit", _at_debt_limit),
    "spread_pct": Statistic("Spread, %", "mean", lambda s: s.spread),
    "sd_spread_pct": Statistic("Spread, %", "s.d.", derived=_spread_sd),
    "default_rate_pct": Statistic("Default rate, %", "a year", derived=_default_rate),
    "excluded_pct": Statistic(_PERIODS, "excluded", lambda s: 100 * s["excluded"]),
    "spending_to_gdp_pct": Statistic(_SPENDING, "mean", lambda s: 100 * s.spending_ratio),
    "spending_to_gdp_pct_p1": Statistic(
        _SPENDING, "percentile 1", derived=functools.partial(_spending_percentile, 1)
    ),
    "spending_to_gdp_pct_p99": Statistic(
        _SPENDING, "percentile 99", derived=functools.partial(_spending_percentile, 99)
    ),
    "spending_to_gdp_autocorrelation": Statistic(
        "Spending over GDP",
        "autocorrelation",
        lambda s: _correlation(s.spending_ratio[:, 1:], s.spending_ratio[:, :-1]),
    ),
    "primary_surplus_pct": Statistic(
        "Primary surplus, % of GDP", "mean", lambda s: 100 * s["primary_surplus"]
    ),
    "labour": Statistic("Labour", "share of time", lambda s: s["labour"]),
    "labour_share": Statistic("Labour", "share of income", derived=_labour_share),
    "coupon_pct": Statistic("Rates, %", "coupon", derived=lambda x: 100 * x.parameters.coupon),
    "safe_rate_pct": Statistic("Rates, %", "safe", derived=lambda x: 100 * x.parameters.interest),
    "unmatured_share": Statistic(
        "Bonds", "share not maturing", derived=lambda x: x.parameters.unmatured_share
    ),
    "effort": Statistic("Effort", "mean", lambda s: s["effort"]),
    "low_effort_weight": Statistic("Effort", "weight on the bad transitions", _low_effort_weight),
    "sd_output_pct": Statistic(
        "Output's cycle, %", "s.d.", lambda s: 100 * _sd(s.cycles["output"])
    ),
    **{
        f"{prefix}_{name}": Statistic(topic, name.replace("_", " "), functools.partial(of, name))
        for name in ("consumption", "hours", "spending", "primary_surplus")
        for prefix, topic, of in (
            ("relative_sd", _RELATIVE, _relative_sd),
            ("correlation", _CORRELATION, _with_output),
        )
    },
    "relative_sd_spread": Statistic(
        _RELATIVE, "spread", derived=lambda x: _spread_sd(x) / x.means["sd_output_pct"]
    ),
    "correlation_spread": Statistic(_CORRELATION, "spread", derived=_spread_with_output),
    "borrower_binds_pct": Statistic(
        _PERIODS, "the country's constraint binds", lambda s: 100 * s["borrower_binds"]
    ),
    "lender_binds_pct": Statistic(
        _PERIODS, "the Fund's constraint binds", lambda s: 100 * s["lender_binds"]
    ),
}
