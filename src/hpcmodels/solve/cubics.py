"""A local, shape-preserving cubic through values on uneven nodes.

In each cell it blends the parabola through the cell's ends and the node before with that through
its ends and the node after (Catmull and Rom). So its slope is continuous, and it is exact for a
parabola. The two end cells are straight, and run on beyond the nodes.

A cell stays monotone, unless both parabolas bend the same way. A cliff then causes no overshoot,
and yet a smooth peak between two nodes is not flattened, as it is by Fritsch and Carlson's rule.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline
from hpcmodels.compiled.simd import where

Four = tuple[float, float, float, float]
_STENCIL = np.dtype([(name, np.float64) for name in ("before", "left", "right", "after")], True)


class Arc(NamedTuple):
    """start + t rise + t (1 - t) ((1 - t) left + t right), for t from 0 to 1 across a cell."""

    start: float
    rise: float
    left: float
    right: float


def stencils(nodes: Array) -> Array | None:
    """Each cell's weights on the rises of itself and its neighbours. None under four nodes."""
    if len(nodes) < 4:
        return None
    gaps, table = np.diff(nodes), np.zeros(len(nodes) - 1, _STENCIL)
    inner, gap = table[1:-1], gaps[1:-1]
    for own, other, beside in (("left", "before", gaps[:-2]), ("right", "after", gaps[2:])):
        inner[own] = gap / (gap + beside)
        inner[other] = inner[own] * gap / beside
    return table


@inline
def first_of_four(cell: int, nodes: int) -> int:
    """The first of the four nodes that a cell's arc needs."""
    return min(max(cell - 1, 0), nodes - 4)


@inline
def inner_arc(four: Four, stencil: Four) -> Arc:
    """The arc between the middle two of four values."""
    (a, b, c, d), (before, left, right, after) = four, stencil
    rise = c - b
    left, right = before * (b - a) - left * rise, right * rise - after * (d - c)
    agreed = max(min(left, right), -max(left, right))
    most = max(abs(rise), 3 * agreed)
    return Arc(b, rise, max(min(left, most), -most), max(min(right, most), -most))


@inline
def arc_through(four: Four, cell: int, table: Array) -> Arc:
    """Any cell's arc, from the values at the nodes from `first_of_four` on."""
    (a, b, c, d), s = four, at(table, cell)
    b, c = where(cell == 0, (a, b), where(cell == len(table) - 1, (c, d), (b, c)))
    return inner_arc((a, b, c, d), (s.before, s.left, s.right, s.after))


@inline
def height(arc: Arc, t: float) -> float:
    return arc.start + t * (arc.rise + (1 - t) * (arc.left + t * (arc.right - arc.left)))


@inline
def slope_terms(arc: Arc) -> tuple[float, float, float]:
    """The slope is a + b t + c t²."""
    return arc.rise + arc.left, 2 * arc.right - 4 * arc.left, 3 * (arc.left - arc.right)


@inline
def summit(arc: Arc) -> float:
    """A tight upper bound on the arc within its cell."""
    bend = max(max(arc.left, arc.right), 1e-30)
    t = min(max(0.5 + arc.rise / (2 * bend), 0.0), 1.0)
    return arc.start + t * (arc.rise + (1 - t) * bend)


@inline
def arc_in(values: Array, cell: int, table: Array) -> Arc:
    """A cell's arc, from the values at all nodes."""
    i = first_of_four(cell, len(values))
    a, b = np.float64(at(values, i)), np.float64(at(values, i + 1))
    c, d = np.float64(at(values, i + 2)), np.float64(at(values, i + 3))
    return arc_through((a, b, c, d), cell, table)
