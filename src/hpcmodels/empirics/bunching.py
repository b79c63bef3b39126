"""Excess mass below a threshold (Chetty et al. 2011; Kleven and Waseem 2013).

Bin shares are regressed on a smooth curve, with a dummy for each of a few bins below the threshold
and for each of k bins above. k makes the missing mass above closest to the excess mass below. The
statistic is that excess over the curve's mass in the same bins.
"""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd
import scipy.interpolate
import scipy.special
from pydantic import Field, model_validator

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.expressions import Terms
from hpcmodels.empirics.options import Options
from hpcmodels.empirics.samples import Groups, Sample, grouped, statistics_table
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.roles import say_roles, year_column
from hpcmodels.io.tables.table import Name, Table

Threshold = float | str | Mapping[int, float]  # one, a column of them, or one from each year on
_ESTIMATES = (
    *("bunching", "std_error", "lower_95", "upper_95"),
    *("excess_mass", "missing_mass", "bins_above"),
)


class BunchingOptions(Options):
    width: float = Field(500.0, gt=0)
    bins: int = Field(20, ge=4, le=500)  # on each side
    below: int = Field(5, ge=1)
    above: int | None = Field(None, ge=0)
    polynomial: int | None = Field(None, ge=0, le=12)
    replications: int = Field(1000, ge=20, le=100_000)
    seed: int = Field(1, ge=0)
    window: float | None = Field(None, gt=0)  # of the count ratio, on each side

    @property
    def choices(self) -> range:
        """Of k. Half of the bins above are always left to hold the curve in place."""
        return (
            range(self.bins // 2 + 1) if self.above is None else range(self.above, self.above + 1)
        )

    @model_validator(mode="after")
    def _identified(self) -> Self:
        terms = 5 if self.polynomial is None else self.polynomial + 1
        sides = (self.bins - self.below, self.bins - self.choices[-1])
        if min(sides) < 2 or sum(sides) < terms + 3:
            raise ValueError("too few bins are left to fit the curve: raise bins")
        if self.window and self.window > self.bins * self.width:
            raise ValueError("the window must not be wider than the bins on one side")
        return self


class Estimator:
    """For each k the curve is linear in the shares, so every fit is one matrix product."""

    def __init__(self, options: BunchingOptions) -> None:
        self.options = options
        self.bins = np.arange(-options.bins, options.bins)  # bin 0 is the first above
        x = np.linspace(-1, 1, len(self.bins))
        if options.polynomial is None:  # a natural spline with a constant and 4 degrees of freedom
            knots = np.linspace(-1, 1, 5)
            basis = scipy.interpolate.CubicSpline(knots, np.eye(5), bc_type="natural")(x)
        else:
            basis = np.polynomial.legendre.legvander(x, options.polynomial)
        self._terms = basis.shape[1]
        self._below = (self.bins < 0) & (self.bins >= -options.below)
        self._above = np.array([(self.bins >= 0) & (self.bins < k) for k in options.choices])
        self._used = ~(self._below | self._above)
        self._curves = np.array([basis @ np.linalg.pinv(basis * u[:, None]) for u in self._used])
        self._smooth_below = self._below @ self._curves
        self._smooth_above = np.einsum("kb,kbc->kc", self._above, self._curves)

    def _masses(self, shares: Array) -> tuple[Array, Array, Array, Array]:
        """For each row of shares: the choice of k, and the excess, missing and smooth masses."""
        smooth = shares @ self._smooth_below.T
        excess = (shares @ self._below)[:, None] - smooth
        missing = shares @ (self._smooth_above - self._above).T
        choice = np.abs(excess - missing).argmin(axis=1)
        rows = np.arange(len(shares))
        return choice, excess[rows, choice], missing[rows, choice], smooth[rows, choice]

    def __call__(self, shares: Array) -> tuple[tuple[float, ...], Array]:
        """The `_ESTIMATES` and the curve, or NaN if the shares are too sparse to show a curve.

        A dummy leaves its bin no residual, so every bin draws from the other bins' residuals, and
        k is chosen again each time. Residuals are first undone of their shrinkage by the fit, and
        scaled by √share, as the noise in a count is.
        """
        choice, excess, missing, smooth = (x[0] for x in self._masses(shares[None]))
        if not smooth > 1e-9 or (shares == 0).mean() > 0.5:
            return (np.nan,) * len(_ESTIMATES), np.full(len(shares), np.nan)
        hat, used = self._curves[choice], self._used[choice]
        curve = hat @ shares
        fitted = np.where(used, curve, shares)
        scale = np.sqrt(np.maximum(fitted, 0.05 * fitted.mean()))
        residuals = ((shares - curve) / scale)[used] / np.sqrt(1 - np.diag(hat)[used])
        generator = np.random.default_rng(self.options.seed)
        noise = generator.choice(
            residuals - residuals.mean(), (self.options.replications, len(scale))
        )
        _, excesses, _, smooths = self._masses(fitted + scale * noise)
        estimate, error = excess / smooth, (excesses / smooths).std(ddof=1)
        reach = error * scipy.special.stdtrit(used.sum() - self._terms, 0.975)
        interval = (estimate - reach, estimate + reach)
        return (estimate, error, *interval, excess, missing, self.options.choices[choice]), curve


def thresholds(table: Table, threshold: Threshold, money: bool) -> tuple[Array, dict[Name, Array]]:
    """Each row's threshold, and the columns that it needs."""
    if isinstance(threshold, str):
        values = table.numbers(threshold, money=money)
        return values, {threshold: values}
    levels = np.array(list(threshold.values()) if isinstance(threshold, Mapping) else [threshold])
    if not (len(levels) and np.isfinite(levels).all()):
        raise InputError("the threshold must be a finite number.")
    if not isinstance(threshold, Mapping):
        return np.broadcast_to(levels.astype(float), len(table)), {}
    say_roles(table, None, [column := year_column(table)])
    years, steps = table.years(column), pd.Series(threshold, dtype=float).sort_index()
    table.refuse(years < steps.index[0], column, "is before the first year that has a threshold")
    values = steps.to_numpy()[np.searchsorted(steps.index, years, "right") - 1]
    return np.where(np.isnan(years), np.nan, values), {column: years}


def _slack(width: float) -> float:
    """Incomes under a dollar above a threshold count as at it: tax offices drop the cents."""
    return min(1.0, width / 500)


def bin_numbers(distances: Array, width: float) -> Array:
    """Bin 0 is the first above the threshold."""
    return np.asarray(np.floor((distances - _slack(width)) / width))


def _count_ratios(
    groups: Groups, distances: Array, weights: Array, options: BunchingOptions
) -> pd.DataFrame:
    """The mass within the window below over that above. Its error takes rows as independent."""
    window = options.window or options.below * options.width
    sides = np.floor((distances - _slack(options.width)) / window)

    def total(side: int, power: int) -> Array:
        rows = sides == side
        return np.bincount(groups.codes[rows], weights[rows] ** power, len(groups.names))

    below, above = total(-1, 1), total(0, 1)
    with np.errstate(all="ignore"):
        ratio = np.where(above > 0, below / above, np.nan)
        error = ratio * np.sqrt(total(-1, 2) / below**2 + total(0, 2) / above**2)
    return pd.DataFrame(
        {"count_below": below, "count_above": above, "count_ratio": ratio, "std_error": error}
    )


def _line(ratios: pd.DataFrame) -> pd.DataFrame:
    """Least squares of the ratio on the other variable, with each group as one point."""
    from scipy.stats import linregress

    points = ratios[["against", "count_ratio"]].dropna()
    if len(points) < 3 or np.ptp(points["against"]) == 0:
        raise InputError(
            "--against needs three groups or more that have a count ratio, and that differ in its "
            "variable. Name the groups with --by."
        )
    fit = linregress(*points.to_numpy().T)
    found = {"groups": len(points), "intercept": fit.intercept, "slope": fit.slope}
    found |= {"slope_std_error": fit.stderr, "correlation": fit.rvalue}
    return statistics_table(found)


def excess_mass(
    table: Table,
    income: str,
    threshold: Threshold,
    options: BunchingOptions,
    *,
    by: Sequence[str],
    weight: str | None,
    against: str | None,
    conditions: Sequence[str],
) -> dict[str, pd.DataFrame]:
    """`bunching` and `count_ratio`, by group; `bins`; and perhaps `count_ratio_fit`."""
    money = options.bins * options.width > 1000  # the bins could not hold 35,000 read as 35
    incomes, terms = table.numbers(income, money=money), Terms(table)
    limits, needed = thresholds(table, threshold, money)
    sample = Sample(terms, conditions)
    labels = {name: table.labels(name) for name in by if table.has(name)}
    weights = table.numbers(weight) if weight else np.broadcast_to(1.0, len(table))
    if weight:
        table.refuse(weights < 0, weight, "is a negative weight")
        needed[weight] = weights
    sample.keep &= table.complete({income: incomes, **needed, **labels})  # type: ignore[dict-item]
    labels = {name: labels[name] if name in labels else sample.categories(name) for name in by}

    distances, count = incomes - limits, 2 * options.bins
    position = bin_numbers(distances, options.width) + options.bins
    keep = sample.keep & (position >= 0) & (position < count)
    if not keep.any():
        raise InputError(
            f"{table.source}: no {income} is within {options.bins * options.width:,g} of the "
            "threshold. Check the threshold and the width of the bins."
        )
    groups, weights = grouped(labels, keep), weights[keep]
    people = np.bincount(groups.codes)
    cells = groups.codes * count + position[keep].astype(int)
    mass = np.bincount(cells, weights, len(people) * count).reshape(-1, count)
    shares = 100 * mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)

    estimator = Estimator(options)
    estimates, curves = zip(*map(estimator, shares), strict=True)
    summary = pd.DataFrame(estimates, columns=_ESTIMATES).assign(observations=people)
    if (thin := (mass == 0).any(axis=1)).any():
        first = table.where(np.flatnonzero(keep)[thin[groups.codes].argmax()], None)
        note(
            f"{thin.sum()} of {len(people)} groups have empty bins, among them that of {first}. "
            "Their estimates may be poor or absent. Use wider bins, or fewer bins or groups."
        )
    bins = {
        "distance": np.tile((estimator.bins + 0.5) * options.width, len(people)),
        "share": shares.ravel(),
        "counterfactual": np.ravel(curves),
    }
    ratios, tables = _count_ratios(groups, distances[keep], weights, options), {}
    if against:
        values = terms.numbers(against)
        table.note_rows(np.isnan(values) & keep, None, f"left out of the mean of {against}")
        known = weights * ~np.isnan(values[keep])
        sums = np.bincount(groups.codes, known * np.nan_to_num(values[keep]))
        ratios["against"] = sums / pd.Series(np.bincount(groups.codes, known)).replace(0, np.nan)
        tables["count_ratio_fit"] = _line(ratios)
    return {
        "bunching": groups.beside(summary),
        "bins": groups.beside(pd.DataFrame(bins), np.arange(len(people)).repeat(count)),
        "count_ratio": groups.beside(ratios),
        **tables,
    }
