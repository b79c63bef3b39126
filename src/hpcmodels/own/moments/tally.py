"""Adding up observations, in a form that merges across blocks of people, and the statistics."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, kernel
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import dense
from hpcmodels.own.declaring.measurement import CONSTANT, RESIDUAL, Definition, Sample
from hpcmodels.own.economy import Economy
from hpcmodels.own.moments import histograms
from hpcmodels.own.moments.history import History

# A merged sum must be below 2^48 and is rounded to 2^-32, so each travels as three parts.
_SCALES = np.array([2.0**40, 1.0, 2.0**-32])
_MOST_NUMBERS = 5_000_000  # in one statistic's sums, of which each batch holds a copy
PEOPLE = Sample(())  # its one sum is the number of people at the start


@kernel
def _sums(values: Array) -> tuple[float, float]:
    """Four running sums of each kind, so that no addition waits for the one before."""
    a = b = c = d = aa = bb = cc = dd = 0.0
    whole = len(values) // 4 * 4
    for i in range(0, whole, 4):
        w, x, y, z = at(values, i), at(values, i + 1), at(values, i + 2), at(values, i + 3)
        a, b, c, d = a + w, b + x, c + y, d + z
        aa, bb, cc, dd = aa + w * w, bb + x * x, cc + y * y, dd + z * z
    for value in values[whole:]:
        a, aa = a + value, aa + value * value
    return (a + b) + (c + d), (aa + bb) + (cc + dd)


@kernel
def _add_products(columns: Array, groups: Array, weights: Array, out: Array) -> None:
    """The lower triangle of Σ w z z' in each group that is not negative, for z = (1, columns)."""
    for i in range(len(groups)):
        if groups[i] >= 0:
            sums = out[groups[i]]
            sums[0, 0] += weights[i]
            for j in range(len(columns)):
                weighted = weights[i] * columns[j, i]
                sums[j + 1, 0] += weighted
                for k in range(j + 1):
                    sums[j + 1, k + 1] += weighted * columns[k, i]


def warm_up() -> None:
    x, whole = np.empty(0), np.empty(0, np.int64)
    _sums(x)
    _add_products(np.empty((0, 0)), whole, x, np.empty((0, 0, 0)))
    histograms.count(x, whole, x, np.empty((0, 0, 0)))
    histograms.count_all(x, np.empty((0, 0)))


class Observations(NamedTuple):
    columns: Array  # a row for each quantity
    groups: Array  # -1 for those who do not count


def positions_among(x: Array, values: Array) -> Array:
    """Of each x among the values, or -1. A value may have been rounded in a file."""
    order = np.argsort(values)
    nearest = order[np.searchsorted((values[order][1:] + values[order][:-1]) / 2, x)]
    return np.where(
        np.abs(values[nearest] - x) <= 1e-9 + 1e-6 * np.abs(values[nearest]), nearest, -1
    )


def _split(sums: Array) -> Array:
    large = np.trunc(sums / _SCALES[0])
    fraction, whole = np.modf(sums - large * _SCALES[0])
    return np.stack([large, whole, fraction / _SCALES[2]])


def _least_squares(mean: Array, covariance: Array) -> Array:
    """The constant, the slopes and the residual's s.d. All are NaN if regressors are collinear."""
    sd = np.sqrt(covariance.diagonal()[1:])
    correlation = covariance[1:, 1:] / np.outer(sd, sd)
    varies = (sd > 1e-6 * np.abs(mean[1:])).all()
    if not (varies and np.linalg.eigvalsh(correlation)[0] > 1e-11):
        return np.full(len(mean) + 1, np.nan)
    slopes = np.linalg.solve(correlation, covariance[1:, 0] / sd) / sd
    residual = math.sqrt(max(covariance[0, 0] - slopes @ covariance[1:, 0], 0))
    return np.array([mean[0] - slopes @ mean[1:], *slopes, residual])


class Tally:
    """Some statistics. Their sums are a dict, by sample, with a first axis for its groups."""

    def __init__(self, economy: Economy, statistics: Mapping[str, Definition], periods: int):
        self.statistics = statistics
        samples = [PEOPLE, *dict.fromkeys(definition.sample for definition in statistics.values())]
        self.reads = [key for sample in samples for key in sample.reads]
        self._names = {s: f"{', '.join(s.quantities)} ({n})" for n, s in enumerate(samples, 1)}
        listed = economy.nodes | economy.option_values | {"period": np.arange(periods)}
        unshifted = economy.graph.measurement.unshifted
        self.groups = {
            sample: {n: np.array(values or listed[unshifted(n)]) for n, values in sample.by}
            for sample in samples
        }
        looks_along = economy.graph.measurement.looks_along
        self._everyones = {s for s in samples if s.profile and not looks_along(s.quantities)}
        for name, (_, sample, _) in statistics.items():
            size = math.prod(self._shape(sample)) * (1 if sample.ranked else 2 * len(_SCALES))
            if not sample.profile and size > _MOST_NUMBERS:
                groups = self._shape(sample)[0]
                raise InputError(
                    f"the statistic {name} has {groups:,} groups, and the limit for it is "
                    f"{groups * _MOST_NUMBERS // size:,}."
                )

    def _shape(self, sample: Sample) -> tuple[int, ...]:
        groups, size = math.prod(map(len, self.groups[sample].values())), len(sample.quantities) + 1
        if sample.ranked:
            return groups, 1 if sample.profile else 3, histograms.BINS
        return groups, size, size

    def empty(self, people: float = 0) -> dict[Sample, Array]:
        sums = {sample: np.zeros(self._shape(sample)) for sample in self.groups}
        sums[PEOPLE][...] = people
        return sums

    @property
    def samples(self) -> list[Sample]:
        return list(self.groups)[1:]

    def observe(self, sample: Sample, history: History, period: int) -> Observations:
        columns = np.array([history.get(key, period) for key in sample.quantities])
        counts, groups = np.isfinite(columns).all(axis=0), np.zeros(history.people, np.int64)
        if sample.among:
            among = history.get(sample.among, period)
            counts &= np.isfinite(among) & (among != 0)
        for name, values in self.groups[sample].items():
            x = np.array(period) if name == "period" else history.get(name, period)
            positions = positions_among(x, values)
            counts &= positions >= 0
            groups = groups * len(values) + positions
        return Observations(columns, np.where(counts, groups, -1))

    @staticmethod
    def enter(sample: Sample, observations: Observations, weights: Array, out: Array) -> None:
        if sample.ranked:
            histograms.count(observations.columns[0], observations.groups, weights, out)
        else:
            _add_products(*observations, weights, out)

    def add(
        self,
        sums: Mapping[Sample, Array],
        history: History,
        period: int,
        weights: Array | None = None,
        *,
        pooled: bool = True,
    ) -> None:
        """Enter a period of the model's people. Without `weights`, each counts once.

        Without `pooled`, it goes only into the statistics that are by period.
        """
        _, present, _, scope = history.frames[period]
        assert scope is not None
        for sample in (s for s in self.samples if pooled or "period" in dict(s.by)):
            if sample in self._everyones:
                # Everyone has this quantity, so a NaN is a mistake, and a quicker way applies.
                key, count = (
                    sample.quantities[0],
                    history.people if present is None else len(present),
                )
                total, squares = _sums(values := dense(scope[key], (count,)))
                if not math.isfinite(total):
                    scope.finite(key)
                if weights is None:
                    if sample.ranked:
                        histograms.count_all(values, sums[sample][period])
                    else:
                        sums[sample][period] = (count, 0), (total, squares)
                    continue
            each = np.ones(history.people) if weights is None else weights
            self.enter(sample, self.observe(sample, history, period), each, sums[sample])

    def packed(self, sums: Mapping[Sample, Array]) -> dict[str, Array]:
        """Unweighted sums, as the simulation's driver merges them."""
        return {
            name: sums[sample].astype(np.int64) if sample.ranked else _split(sums[sample])
            for sample, name in self._names.items()
        }

    def unpacked(self, merged: Mapping[str, Array]) -> dict[Sample, Array]:
        return {
            sample: merged[name] if sample.ranked else sum(map(np.multiply, _SCALES, merged[name]))
            for sample, name in self._names.items()
        }

    def _shaped(self, sample: Sample, values: Any) -> Any:
        return np.reshape(values, [len(v) for v in self.groups[sample].values()])[()]

    def results(self, sums: Mapping[Sample, Array]) -> dict[str, Any]:
        """Each statistic: a number or an array, or for a regression a dict of those."""
        with np.errstate(all="ignore"):
            return {name: self._result(d, sums) for name, d in self.statistics.items()}

    def _result(self, definition: Definition, all_sums: Mapping[Sample, Array]) -> Any:
        kind, sample, share = definition
        sums = all_sums[sample]
        if kind == "total":
            return self._shaped(sample, sums[:, 1, 0] / all_sums[PEOPLE].item())
        if sample.ranked:
            return self._shaped(sample, [histograms.quantile(each, share) for each in sums])
        lower = sums / sums[:, :1, :1]
        means, products = lower[:, 1:, 0], lower[:, 1:, 1:]
        products = products + np.tril(products, -1).swapaxes(1, 2)
        covariances = products - means[:, :, None] * means[:, None]
        if kind == "regression":
            found = np.array(list(map(_least_squares, means, covariances))).T
            names = CONSTANT, *sample.quantities[1:], RESIDUAL
            return {n: self._shaped(sample, row) for n, row in zip(names, found, strict=True)}
        sds = np.sqrt(np.maximum(covariances.diagonal(axis1=1, axis2=2), 0))
        found = {
            "mean": means[:, 0],
            "sd": sds[:, 0],
            "covariance": covariances[:, 0, -1],
            "correlation": covariances[:, 0, -1] / (sds[:, 0] * sds[:, -1]),
        }[kind]
        return self._shaped(sample, found)
