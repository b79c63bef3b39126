"""The loops that every user's model shares: interpolation, expectations and draws.

A table holds one curve after another, each on its own increasing knots and padded with NaN.
"""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.vector_math import bits_of
from hpcmodels.simulate.draws import uniform

# Below an endogenous grid there is nothing to consume. This margin, in cells, is for rounding.
BELOW_GRID = -1e-6
BUCKETS = 1024


@kernel
def _place(knots: Array, x: Array, cells: Array, weights: Array) -> None:
    for i in range(len(x)):
        cell = cells[i] - math.isnan(at(knots, cells[i] + 1))
        low = at(knots, cell)
        cells[i], weights[i] = cell, (x[i] - low) / (at(knots, cell + 1) - low)


@kernel
def locate(knots: Array, length: int, x: Array, cells: Array, weights: Array) -> None:
    """Turn `cells` from the number of each point's curve into its cell, and give its place in that.

    The bisections advance side by side, so that none waits for a load or a mispredicted branch.
    """
    for i in range(len(x)):
        cells[i] *= length
    remaining = length - 1
    while remaining > 1:
        half = remaining // 2
        for i in range(len(x)):
            cells[i] += half * (at(knots, cells[i] + half) <= x[i])
        remaining -= half
    _place(knots, x, cells, weights)


@inline
def _bucket(x: float, low: float, high: float) -> int:
    """64 buckets for each doubling of x - low, which a float's leading bits give."""
    below_top = (bits_of(high - low) >> 46) - (bits_of(x - low) >> 46)
    return int(min(max(BUCKETS - 1 - below_top, 0), BUCKETS - 1))


@kernel
def locate_by_guide(
    knots: Array, length: int, x: Array, cells: Array, weights: Array, grid: Array, guide: Array
) -> None:
    """The same for many points on few curves. `guide` is room for (curves, BUCKETS) first cells."""
    low, high = grid[0], grid[-1]
    for curve in range(len(guide)):
        cell, last = curve * length, (curve + 1) * length - 2
        for bucket in range(BUCKETS):
            while cell < last and (
                knots[cell + 1] < math.inf and _bucket(knots[cell + 1], low, high) < bucket
            ):
                cell += 1
            guide[curve, bucket] = cell
    for i in range(len(x)):
        cell = guide[np.uint64(cells[i]), np.uint64(_bucket(x[i], low, high))]
        last = (cells[i] + 1) * length - 2
        cell += (cell < last) & (at(knots, cell + 1) <= x[i])
        while cell < last and at(knots, cell + 1) <= x[i]:
            cell += 1
        cells[i] = cell
    _place(knots, x, cells, weights)


@kernel
def linear(table: Array, cells: Array, weights: Array, out: Array) -> None:
    for i in range(len(out)):
        low = at(table, cells[i])
        out[i] = low + weights[i] * (at(table, cells[i] + 1) - low)


@inline
def parabola(table: Array, bends: Array, cell: int, t: float) -> float:
    """The line through a cell's ends, bent within the cell."""
    low = at(table, cell)
    return float(low + t * (at(table, cell + 1) - low) + max(t * (1 - t), 0.0) * at(bends, cell))


@kernel
def quadratic(table: Array, bends: Array, cells: Array, weights: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = parabola(table, bends, cells[i], weights[i])


@kernel
def fill_bends(x: Array, y: Array, out: Array) -> None:
    """A cell takes the milder of the curvatures at its ends, so a kink or a jump bends nothing."""
    before = 0.0
    for i in range(len(x) - 2):
        width, wider = x[i + 1] - x[i], x[i + 2] - x[i]
        change = (y[i + 2] - y[i + 1]) / (x[i + 2] - x[i + 1]) - (y[i + 1] - y[i]) / width
        after = change / wider
        milder = before if abs(before) < abs(after) else after
        out[i], before = -milder * width * width if before * after > 0 else 0.0, after
    for i in range(max(len(x) - 2, 0), len(x)):
        out[i] = 0.0


@inline
def hermite(knots: Array, values: Array, slopes: Array, cell: int, t: float) -> float:
    """The cubic through a cell's values and slopes, kept from overshooting.

    Beyond the cell, or next to an end with no finite value, it is the tangent.
    """
    low, high = at(values, cell), at(values, cell + 1)
    width = at(knots, cell + 1) - at(knots, cell)
    first, second = at(slopes, cell) * width, at(slopes, cell + 1) * width
    if t > 1 or (low == -math.inf and t >= 0):
        return float(high + (t - 1) * second)
    if t < 0 or high == -math.inf:
        return float(low + t * first)
    rise = high - low
    most = 3 * abs(rise)
    first, second = min(max(first, -most), most) - rise, min(max(second, -most), most) - rise
    return float(low + t * (rise + (1 - t) * ((1 - t) * first - t * second)))


@kernel
def cubic(
    knots: Array,
    values: Array,
    slopes: Array,
    cells: Array,
    weights: Array,
    least_weight: float,
    out: Array,
) -> None:
    for i in range(len(out)):
        value = hermite(knots, values, slopes, cells[i], weights[i])
        out[i] = value if weights[i] >= least_weight else -math.inf


@kernel
def weighted_sum(weights: Array, terms: Array, out: Array) -> None:
    """out[i] = Σ_k weights[k, i] terms[k, i]. A term without weight may be infinite."""
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(terms)):
        weight, term = weights[k], terms[k]
        for i in range(len(out)):
            out[i] += weight[i] * term[i] if weight[i] != 0 else 0.0


@kernel
def draw_positions(
    keys: Array, period: int, stream: int, cumulative: Array, rows: Array, room: Array, out: Array
) -> None:
    """For each person, a position drawn by their row of `cumulative` chances."""
    for i in range(len(out)):
        room[i], out[i] = uniform(keys[i], period, stream), 0
    if len(cumulative) == 1:
        for edge in cumulative[0, :-1]:
            for i in range(len(out)):
                out[i] += room[i] > edge
        return
    for i in range(len(out)):
        row, position = cumulative[rows[i]], 0
        for k in range(len(row) - 1):
            position += room[i] > row[k]
        out[i] = position
