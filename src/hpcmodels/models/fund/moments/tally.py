"""The statistics from sums that blocks of countries can add up, and their simulation noise."""

import functools
from collections.abc import Mapping

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.moments.definitions import INGREDIENTS, STATISTICS, Pooled, Sample
from hpcmodels.simulate import batches
from hpcmodels.simulate.statistics import pooled_quantile

_AVERAGED = INGREDIENTS | {name: s.averaged for name, s in STATISTICS.items() if s.averaged}
_BINS = 10_000  # of spending over output
_EDGES = np.linspace(0, 1, _BINS + 1)


def sum_and_count(values: Array, axis: int | None = None) -> Array:
    """Of the entries that are numbers."""
    known = np.isfinite(values)
    return np.array([np.where(known, values, 0.0).sum(axis), known.sum(axis)])


def mean_of(totals: Array) -> Array:
    return np.asarray(totals[0] / np.where(totals[1] > 0, totals[1], np.nan))


def tally(sample: Sample, numbers: range) -> dict[str, Array]:
    """A block's sums. Those of `imd`, which is set beside the data, are also kept by batch."""
    averaged = [of(sample) for of in _AVERAGED.values()]
    bins = np.clip(sample.spending_ratio * _BINS, 0, _BINS - 1).astype(np.int64)
    sums = {
        "means": np.array([sum_and_count(values) for values in averaged]),
        "spending": np.bincount(bins.ravel(), minlength=_BINS),
    }
    if sample.economy.name == "imd":
        by_country = np.array([sum_and_count(x.reshape(len(numbers), -1), 1) for x in averaged])
        sums["means_by_batch"] = batches.by_batch(by_country.transpose(2, 0, 1), numbers)
        bins += _BINS * batches.batch_of(numbers)[:, None]
        counts = np.bincount(bins.ravel(), minlength=batches.BATCHES * _BINS)
        sums["spending_by_batch"] = counts.reshape(-1, _BINS)
    return sums


def statistics(economy: Economy, totals: Mapping[str, Array]) -> dict[str, float]:
    means = dict(zip(_AVERAGED, mean_of(totals["means"].T).tolist(), strict=True))
    quantile = functools.partial(pooled_quantile, totals["spending"][None], _EDGES, np.zeros(1))
    pooled = Pooled(means, quantile, economy.parameters)
    return {
        name: float(statistic.derived(pooled)) if statistic.derived else means[name]
        for name, statistic in STATISTICS.items()
    }


def noise(economy: Economy, totals: Mapping[str, Array]) -> Array:
    sums = {name: totals[f"{name}_by_batch"] for name in ("means", "spending")}
    countries = economy.settings.simulation.countries
    return batches.noise(sums, countries, functools.partial(statistics, economy))
