"""From a tally to the moments. A moment with nobody to measure it on is NaN."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans.calibration import WORKING_AGES
from hpcmodels.models.loans.moments.tally import (
    BINS_EACH_SIDE,
    LAGS,
    Tally,
    empty_tally,
    growth_edges,
)
from hpcmodels.simulate.statistics import pooled_quantile

_AGES = np.array(WORKING_AGES, dtype=float)
VARIANCE_AGES = (22, 32, 42, 52, 62)
BINS_BEFORE = range(22_500, 29_000, 500)
BINS_AFTER = range(32_500, 39_000, 500)
MATCHED_BINS = slice(BINS_EACH_SIDE - 5, BINS_EACH_SIDE + 8)


def _regress(regressors: list[Array], sums: Array) -> Array:
    """OLS on people, from each cell's count and sum: weighted least squares on the cells' means."""
    count, total = sums[..., 0].ravel(), sums[..., 1].ravel()
    design = np.column_stack([np.broadcast_to(x, sums.shape[:-1]).ravel() for x in regressors])
    seen = count > 0
    weight = np.sqrt(count[seen])
    fit, _, rank, _ = np.linalg.lstsq(design[seen] * weight[:, None], total[seen] / weight)
    return fit if rank == len(regressors) else np.full(len(regressors), np.nan)


def variance_by_age(tally: Tally) -> Array:
    count, total, squares = tally.earnings.sum(axis=(1, 2)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(count > 1, (squares - total**2 / count) / (count - 1), np.nan)


def _earnings_moments(tally: Tally) -> dict[str, float]:
    variance = variance_by_age(tally)
    result = {
        f"var_log_earnings_age_{age}": variance[age - WORKING_AGES[0]] for age in VARIANCE_AGES
    }
    _, slope, curvature = _regress([np.ones(1), _AGES, _AGES**2], tally.earnings.sum(axis=(1, 2)))
    result |= {"age_slope": slope, "age_curvature_x100": 100 * curvature}
    for percent in (10, 90):
        for lag, counts in zip(LAGS, tally.growth, strict=True):
            trend = slope * lag + curvature * (_AGES**2 - (_AGES - lag) ** 2)
            result[f"growth_{lag}y_p{percent}"] = pooled_quantile(
                counts, growth_edges(), trend, percent / 100
            )
    age, borrower = _AGES[:, None], np.array([0.0, 1.0])
    fit = _regress([np.ones(1), age, age**2, borrower, borrower * age], tally.earnings[:, :, 1])
    return result | {"borrower_premium_level": fit[3], "borrower_premium_slope": fit[4]}


def _bunching_by_debt(debts: Array) -> float:
    """A bin that straddles a quartile is shared in proportion."""
    everyone, below, above = debts
    passed, size = np.cumsum(everyone) - everyone, np.maximum(everyone, 1e-9)
    bottom = np.clip((0.25 * everyone.sum() - passed) / size, 0, 1)
    top = 1 - np.clip((0.75 * everyone.sum() - passed) / size, 0, 1)
    (top_below, top_above), (bottom_below, bottom_above) = (
        ((quartile * below).sum(), (quartile * above).sum()) for quartile in (top, bottom)
    )
    if 0 in (top_above, bottom_below, bottom_above):
        return float("nan")
    return float((top_below / top_above) / (bottom_below / bottom_above))


def _excess_kurtosis(sums: Array) -> float:
    _, m1, m2, m3, m4 = sums / sums[0]
    return float((m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / (m2 - m1**2) ** 2 - 3)


def moments(tally: Tally) -> dict[str, float]:
    with np.errstate(divide="ignore", invalid="ignore"):
        result = _earnings_moments(tally)
        for when, labels, counts in zip(
            ("before", "after"),
            (BINS_BEFORE, BINS_AFTER),
            tally.bunching[:, MATCHED_BINS],
            strict=True,
        ):
            shares = 100 * counts / counts.sum()
            result |= {f"share_{when}_{b}": share for b, share in zip(labels, shares, strict=True)}
        result |= {
            "bunching_ratio_debt_q4_over_q1": _bunching_by_debt(tally.debts),
            "hours_mean": tally.hours[1] / tally.hours[0],
            "hours_unchanged_share": tally.unchanged[1] / tally.unchanged[0],
            "hours_change_excess_kurtosis": _excess_kurtosis(tally.hours_changes),
            "bunching_persistence": tally.persistence[1] / tally.persistence[0],
        }
    return {name: float(value) if np.isfinite(value) else np.nan for name, value in result.items()}


NAMES = tuple(moments(empty_tally()))
