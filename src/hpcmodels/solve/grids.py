"""Grids, and finding a point's cell in constant time."""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline
from hpcmodels.compiled.simd import any_lane
from hpcmodels.compiled.vector_math import bits_of

_DROPPED_BITS = 44  # leaves a float's exponent and 8 bits: 256 bins for each doubling


def power_grid(low: float, high: float, points: int, curvature: float) -> Array:
    """low + (high - low) (i / (N - 1))^(1/k): dense near `low` when k is below 1."""
    return np.asarray(low + (high - low) * np.linspace(0, 1, points) ** (1 / curvature))


def two_sided_grid(centre: float, radius: float, points: int, curvature: float) -> Array:
    """A power grid mirrored about its centre."""
    steps = (2 * np.arange(points) - (points - 1)) / (points - 1)
    return np.asarray(centre + radius * np.sign(steps) * np.abs(steps) ** (1 / curvature))


class Axis(NamedTuple):
    """Increasing nodes, with a guide from the leading bits of a number to its cell."""

    nodes: Array
    inverse_gaps: Array
    tops: Array  # of each cell; the last has none
    guide: Array
    origin: float
    first_bin: int


def make_axis(nodes: Array) -> Axis:
    """Index `nodes`. A single node gives an axis on which everything has weight zero."""
    nodes = np.array(nodes, dtype=np.float64)
    origin = nodes[0] - max(nodes[-1] - nodes[0], 1e-6) / 256
    first, last = (nodes[[0, -1]] - origin).view(np.int64) >> _DROPPED_BITS
    bin_starts = (np.arange(first, last + 1) << _DROPPED_BITS).view(np.float64) + origin
    tops = np.append(nodes[1:-1], np.inf)
    # The margin keeps the guide at or below the true cell, whichever way `x - origin` rounds.
    guide = np.searchsorted(tops, bin_starts - 1e-12 * (1 + np.abs(bin_starts))).astype(np.uint16)
    inverse_gaps = 1 / np.diff(nodes) if len(nodes) > 1 else np.zeros(1)
    return Axis(nodes, inverse_gaps, tops, guide, float(origin), int(first))


@inline
def cell_of(axis: Axis, x: float) -> int:
    """The i with nodes[i] < x <= nodes[i + 1]; the end cells run on for ever."""
    bin_number = (bits_of(max(x - axis.origin, 0.0)) >> _DROPPED_BITS) - axis.first_bin
    cell: int = at(axis.guide, min(max(bin_number, 0), len(axis.guide) - 1)) + np.int64(0)
    while any_lane(x > at(axis.tops, cell)):
        cell += x > at(axis.tops, cell)
    return cell


@inline
def locate(axis: Axis, x: float) -> tuple[int, float]:
    """The cell of x and the weight of its upper node, which leaves [0, 1] beyond the ends."""
    cell = cell_of(axis, x)
    return cell, (x - at(axis.nodes, cell)) * at(axis.inverse_gaps, cell)


@inline
def blend(low: float, high: float, weight: float) -> float:
    return low + weight * (high - low)


@inline
def count_below(rising: Array, x: float) -> int:
    """`np.searchsorted` for one number, without a branch that the processor could guess wrong."""
    count, remaining = 0, len(rising) + 1
    while remaining > 1:
        half = remaining // 2
        count += half * (at(rising, count + half - 1) < x)
        remaining -= half
    return count


def brackets(nodes: Array, points: Array) -> tuple[Array, Array]:
    """`locate` for an array of points, outside a kernel."""
    cells = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
    return cells, (points - nodes[cells]) / (nodes[cells + 1] - nodes[cells])
