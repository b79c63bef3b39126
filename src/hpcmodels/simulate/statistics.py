"""Statistics that merge exactly, in any order.

A block of people yields named arrays of counts and sums. Counts are integers. Each block's sums
are rounded to a multiple of 2^-32 and then added as integers too, so the total has the same bits
however the blocks were shared out, and its size does not grow with the number of people.
"""

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.errors import HpcmodelsError
from hpcmodels.parallel.team import Team

_FRACTION = 2**32
_LARGEST_SUM = 2.0**48


class Totals:
    """The running total of blocks' statistics, as a row of integers for each batch that has any."""

    def __init__(self, empty: Mapping[str, Array], batches: int = 1) -> None:
        self._empty, self.batches, self.size = dict(empty), batches, 0
        self._parts: dict[str, slice] = {}
        for name, array in empty.items():
            length = array.size * (2 if array.dtype.kind == "f" else 1)
            self._parts[name] = slice(self.size, self.size + length)
            self.size += length
        self.rows: dict[int, Array] = defaultdict(functools.partial(np.zeros, self.size, np.int64))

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
            self.rows[batch][part] += values.astype(np.int64, copy=False)

    def gather(self, team: Team) -> None:
        """Add up the ranks' rows, so that each batch is on a single rank. They take turns."""
        for batch in range(self.batches):
            row = self.rows.pop(batch) if batch in self.rows else np.zeros(self.size, np.int64)
            team.add_up(row, to=batch % team.size)
            if batch % team.size == team.rank:
                self.rows[batch] = row

    def whole(self) -> Array:
        return functools.reduce(operator.iadd, self.rows.values(), np.zeros(self.size, np.int64))

    def decoded(self, integers: Array) -> dict[str, Array]:
        result = {}
        for name, like in self._empty.items():
            values: Array = integers[self._parts[name]]
            if like.dtype.kind == "f":
                values = values[: like.size] + values[like.size :] / _FRACTION
            result[name] = values.reshape(like.shape)
        return result


class Statistics(dict[str, Array]):
    """A whole population's statistics by name, which also know how much they owe to the draws."""

    def __init__(self, totals: Totals, team: Team) -> None:
        self._totals, self._team, self._whole = totals, team, team.total(totals.whole())
        super().__init__(totals.decoded(self._whole.copy()))

    def noise(self, moments: Callable[[dict[str, Array]], Mapping[str, float]]) -> Array:
        """See `jackknife`. The columns follow the order of the names that `moments` gives.

        Every rank calls this, and leaves out its own share of the batches.
        """
        totals, team = self._totals, self._team
        totals.gather(team)
        with team.together():
            mine = [
                (batch, [*map(float, moments(totals.decoded(self._whole - row)).values())])
                for batch, row in totals.rows.items()
            ]
        return jackknife([values for _, values in sorted(team.joined(mine))])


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


@kernel
def _bisect(counts: Array, edges: Array, shifts: Array, share: float, below: Array) -> float:
    """`below` is room for each group's count below each edge."""
    total, low, high = 0.0, math.inf, -math.inf
    for group in range(len(counts)):
        below[group, 0] = 0
        for i in range(len(edges) - 1):
            below[group, i + 1] = below[group, i] + counts[group, i]
        total += below[group, -1]
        low, high = min(low, edges[0] - shifts[group]), max(high, edges[-1] - shifts[group])
    for _ in range(45):
        middle, reached = (low + high) / 2, 0.0
        for group in range(len(counts)):
            x, i, stop = min(max(middle + shifts[group], edges[0]), edges[-1]), 0, len(edges) - 1
            while stop - i > 1:
                half = (i + stop) // 2
                i, stop = (half, stop) if edges[half] <= x else (i, half)
            slope = (below[group, i + 1] - below[group, i]) / (edges[i + 1] - edges[i])
            reached += slope * (x - edges[i]) + below[group, i]
        low, high = (middle, high) if reached < share * total else (low, middle)
    return (low + high) / 2


def pooled_quantile(counts: Array, edges: Array, shifts: Array, share: float) -> float:
    """A quantile of x - shifts[group], from each group's histogram of x (a row of `counts`).

    Observations count as spread evenly within a bin.
    """
    if not (share * counts.sum() > 0 and np.isfinite(shifts).all()):
        return math.nan
    return _bisect(counts, edges, shifts, share, np.empty((len(counts), len(edges))))
