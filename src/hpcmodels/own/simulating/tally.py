"""Statistics by period that merge across blocks of people: sums, squares and histograms."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, kernel
from hpcmodels.compiled.vector_math import bits_of
from hpcmodels.own.declaring.graph import Graph

_SPLIT = 2.0**40  # a sum of squared dollars is too large for one merged statistic
_DROPPED_BITS = 46  # leaves a float's exponent and 6 bits: 64 bins for each doubling
_FIRST_BIN, _LAST_BIN = ((1023 + exponent) << 52 - _DROPPED_BITS for exponent in (-16, 32))
_SIDE = _LAST_BIN - _FIRST_BIN  # bins of each sign, around one for what is nearly zero


@kernel
def _sums(values: Array, low: float, high: float) -> tuple[float, float, int]:
    """Four running sums of each kind, so that no addition waits for the one before."""
    a = b = c = d = aa = bb = cc = dd = 0.0
    whole, outside = len(values) // 4 * 4, 0
    for i in range(0, whole, 4):
        w, x, y, z = at(values, i), at(values, i + 1), at(values, i + 2), at(values, i + 3)
        a, b, c, d = a + w, b + x, c + y, d + z
        aa, bb, cc, dd = aa + w * w, bb + x * x, cc + y * y, dd + z * z
    for value in values[whole:]:
        a, aa = a + value, aa + value * value
    for i in range(len(values) if low > -math.inf else 0):
        outside += (values[i] < low) | (values[i] > high)
    return (a + b) + (c + d), (aa + bb) + (cc + dd), outside


@kernel
def _count(values: Array, counts: Array) -> None:
    for value in values:
        size = min(max((bits_of(abs(value)) >> _DROPPED_BITS) - _FIRST_BIN + 1, 0), _SIDE)
        counts[_SIDE + (size if value > 0 else -size)] += 1


def ranked(graph: Graph) -> set[str]:
    """The quantities of which the moments read a quantile."""
    return {name for kind, name in graph.statistics.values() if kind not in ("mean", "sd")}


def empty(periods: int, names: Sequence[str], ranked: Collection[str]) -> dict[str, Array]:
    sums = {name: np.zeros((periods, 5)) for name in names}
    return sums | {f"{name} bins": np.zeros((periods, 2 * _SIDE + 1), np.int64) for name in ranked}


def add(
    statistics: Mapping[str, Array], name: str, period: int, values: Array, grid: Array | None
) -> bool:
    """Enter a block's values, and say whether all were finite."""
    low, high = (-math.inf, math.inf) if grid is None else (grid[0], grid[-1])
    total, squares, outside = _sums(values, low, high)
    statistics[name][period] = len(values), total, *divmod(squares, _SPLIT), outside
    if f"{name} bins" in statistics:
        _count(values, statistics[f"{name} bins"][period])
    return math.isfinite(total)


def _quantile(counts: Array, share: float) -> float:
    """Values count as spread evenly within a bin."""
    above = (np.arange(_FIRST_BIN, _LAST_BIN + 1) << _DROPPED_BITS).view(np.float64)
    edges, below = np.r_[-above[::-1], above], np.r_[0, np.cumsum(counts)]
    cell = int(np.searchsorted(below, share * below[-1])) - 1
    weight = (share * below[-1] - below[cell]) / counts[cell]
    return 0.0 if cell == _SIDE else float(edges[cell] + weight * (edges[cell + 1] - edges[cell]))


def by_period(statistics: Mapping[str, Array], kind: str, name: str) -> Array:
    """`kind` is mean, sd, median, a percentile such as p90, or outside: the share off the grid."""
    people, *sums = statistics[name].T
    mean, high, low, outside = sums / people
    if kind in ("mean", "outside"):
        return np.asarray(mean if kind == "mean" else outside)
    if kind == "sd":
        return np.asarray(np.sqrt(np.maximum(high * _SPLIT + low - mean**2, 0)))
    share = 0.5 if kind == "median" else int(kind[1:]) / 100
    return np.array([_quantile(counts, share) for counts in statistics[f"{name} bins"]])
