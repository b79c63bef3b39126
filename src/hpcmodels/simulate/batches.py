"""Simulation noise from batches that cut across blocks, so that a single block is enough.

People are dealt into batches by their number. A model adds each batch's sums to its statistics,
beside the totals, and the totals keep their bits.
"""

from collections.abc import Callable, Mapping

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.simulate.statistics import jackknife

BATCHES = 40  # an error is then known to within about 11% of itself


def batch_of(numbers: range) -> Array:
    return np.arange(numbers.start, numbers.stop) % BATCHES


def by_batch(by_person: Array, numbers: range) -> Array:
    """Sums over each batch's people, who are on the first axis."""
    sums = np.zeros((BATCHES, *by_person.shape[1:]))
    np.add.at(sums, batch_of(numbers), by_person)
    return sums


def noise(
    batches: Mapping[str, Array],
    people: int,
    moments: Callable[[Mapping[str, Array]], Mapping[str, float]],
) -> Array:
    """The `jackknife` of moments, from their sums by batch. It is exactly 0 for a constant."""
    totals = {name: sums.sum(axis=0) for name, sums in batches.items()}
    rests = (
        {name: total - batches[name][batch] for name, total in totals.items()}
        for batch in range(min(BATCHES, people))
    )
    values = np.array([[*moments(rest).values()] for rest in rests])
    return jackknife(values - values[0])
