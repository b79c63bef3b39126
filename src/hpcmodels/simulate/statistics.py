"""Statistics that merge exactly, in any order.

A block of people yields named arrays of counts and sums. Counts are integers. Each block's sums
are rounded to a multiple of 2^-32 and then added as integers too, so the total has the same bits
however the blocks were shared out, and its size does not grow with the number of people.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError

_FRACTION = 2**32
_LARGEST_SUM = 2.0**48


class Totals:
    """The running total of blocks' statistics, held as one row of integers for each batch."""

    def __init__(self, empty: Mapping[str, Array], batches: int = 1) -> None:
        self._empty = dict(empty)
        self._parts: dict[str, slice] = {}
        size = 0
        for name, array in empty.items():
            length = array.size * (2 if array.dtype.kind == "f" else 1)
            self._parts[name] = slice(size, size + length)
            size += length
        self.integers = np.zeros((batches, size), np.int64)

    def add(self, block: Mapping[str, Array], batch: int = 0) -> None:
        for name, part in self._parts.items():
            values = block[name].ravel()
            if values.dtype.kind == "f":
                if not np.all(np.abs(values) < _LARGEST_SUM):
                    raise HpcmodelsError(
                        f'the simulated statistic "{name}" is not finite or is absurdly large. '
                        "The model has no sensible solution at these parameters."
                    )
                whole = np.floor(values)
                values = np.concatenate([whole, np.rint((values - whole) * _FRACTION)])
            self.integers[batch, part] += values.astype(np.int64, copy=False)

    def arrays(self) -> dict[str, Array]:
        return self._decoded(self.integers.sum(axis=0))

    def without_each_batch(self) -> Iterator[dict[str, Array]]:
        total = self.integers.sum(axis=0)
        return (self._decoded(total - batch) for batch in self.integers)

    def _decoded(self, integers: Array) -> dict[str, Array]:
        result = {}
        for name, like in self._empty.items():
            values: Array = integers[self._parts[name]]
            if like.dtype.kind == "f":
                values = values[: like.size] + values[like.size :] / _FRACTION
            result[name] = values.reshape(like.shape)
        return result


class Statistics(dict[str, Array]):
    """A whole population's statistics by name, which also know how much they owe to the draws."""

    def __init__(self, totals: Totals) -> None:
        super().__init__(totals.arrays())
        self._totals = totals

    def noise(self, moments: Callable[[dict[str, Array]], Mapping[str, float]]) -> Array:
        """See `jackknife`. The columns follow the order of the names that `moments` gives."""
        return jackknife([[*moments(rest).values()] for rest in self._totals.without_each_batch()])


def jackknife(without_each_batch: ArrayLike) -> Array:
    """The simulation noise in moments, from their values with one independent batch left out.

    The result N has a row for each batch and a column for each moment, and N'N estimates the
    moments' covariance over seeds. With a single batch it is NaN.
    """
    values = np.asarray(without_each_batch, dtype=float)
    batches = len(values)
    if batches < 2:
        return np.full_like(values, np.nan)
    return np.asarray((values - values.mean(axis=0)) * np.sqrt((batches - 1) / batches))


def pooled_quantile(counts: Array, edges: Array, shifts: Array, share: float) -> float:
    """A quantile of x - shifts[group], from each group's histogram of x (a row of `counts`).

    Observations count as spread evenly within a bin.
    """
    below = np.zeros((len(counts), len(edges)))
    np.cumsum(counts, axis=1, out=below[:, 1:])
    target = share * below[:, -1].sum()
    if not (target > 0 and np.isfinite(shifts).all()):
        return float("nan")
    groups, low, high = np.arange(len(counts)), edges[0] - shifts.max(), edges[-1] - shifts.min()
    for _ in range(45):
        middle = (low + high) / 2
        x = np.clip(middle + shifts, edges[0], edges[-1])
        i = np.minimum(np.searchsorted(edges, x, "right") - 1, len(edges) - 2)
        slope = (below[groups, i + 1] - below[groups, i]) / (edges[i + 1] - edges[i])
        reached = np.cumsum(slope * (x - edges[i]) + below[groups, i])[-1]
        low, high = (middle, high) if reached < target else (low, middle)
    return float((low + high) / 2)
