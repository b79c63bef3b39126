"""The loops that every user's model shares: interpolation, expectations and draws.

A table holds one curve after another, each on its own increasing knots and padded with NaN.
"""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.vector_math import bits_of
from hpcmodels.own.compiling.arithmetic import exp, log
from hpcmodels.simulate.draws import uniform

# Below an endogenous grid there is nothing to consume. This margin, in cells, is for rounding.
BELOW_GRID = -1e-6
BUCKETS = 1024
_FEW_OUTCOMES = 12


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


@inline
def _cell_near(knots: Array, first: int, length: int, x: float, hint: int) -> int:
    """The cell of x in the curve that starts at `first`. It is usually at or just after `hint`."""
    cell, last = first + hint, first + length - 2
    if at(knots, cell) <= x:
        for _ in range(3):
            if cell == last or not at(knots, cell + 1) <= x:
                return cell - math.isnan(at(knots, cell + 1))
            cell += 1
    cell, remaining = first, length - 1
    while remaining > 1:
        half = remaining // 2
        cell += half * (at(knots, cell + half) <= x)
        remaining -= half
    return cell - math.isnan(at(knots, cell + 1))


@kernel
def read_curves(
    knots: Array,
    values: Array,
    slopes: Array,
    spending: Array,
    bends: Array,
    length: int,
    least_weight: float,
    rows: Array,
    shares: Array,
    x: Array,
    value: Array,
    spent: Array,
) -> None:
    """Fill `value`, and `spent` unless it is empty, by option and point.

    A point lies between some `rows`, by corner, which have these `shares`. A run of points may
    have one column of those.
    """
    options, run, spends = len(value), len(x) // max(rows.shape[1], 1), spent.shape[1] > 0
    for option in range(options):
        worth, used = value[option], spent[option]
        for corner in range(len(rows)):
            hint = 0
            for line in range(rows.shape[1]):
                first, share = (
                    (rows[corner, line] * options + option) * length,
                    shares[corner, line],
                )
                for i in range(np.uint64(line * run), np.uint64((line + 1) * run)):
                    level = amount = 0.0
                    if share != 0:
                        cell = _cell_near(knots, first, length, x[i], hint)
                        low, hint = at(knots, cell), cell - first
                        t = (x[i] - low) / (at(knots, cell + 1) - low)
                        level = hermite(knots, values, slopes, cell, t)
                        level = share * level if t >= least_weight else -math.inf
                        if spends:
                            amount = share * max(parabola(spending, bends, cell, t), 0.0)
                    worth[i] = worth[i] + level if corner else level
                    if spends:
                        used[i] = used[i] + amount if corner else amount


@kernel
def soft_max(values: Array, scale: float, best: Array, chances: Array, totals: Array) -> None:
    """The best of the options' values before taste shocks of this scale, and each one's chance."""
    for i in range(len(best)):
        best[i], totals[i] = -math.inf, 0.0
    for value in values:
        for i in range(len(best)):
            best[i] = value[i] if not value[i] <= best[i] else best[i]
    for option in range(len(values)):
        value, chance = values[option], chances[option]
        for i in range(len(best) if scale else 0):
            chance[i] = 1.0 if value[i] == best[i] else exp((value[i] - best[i]) / scale)
            totals[i] += chance[i]
        for i in range(0 if scale else len(best)):  # the first wins a tie
            chance[i] = (value[i] == best[i]) & (totals[i] == 0)
            totals[i] += chance[i]
    for i in range(len(best) if scale else 0):
        best[i], totals[i] = best[i] + scale * log(totals[i]), 1 / totals[i]
    for option in range(len(values) if scale else 0):
        chance = chances[option]
        for i in range(len(best)):
            chance[i] *= totals[i]


@kernel
def mean_of_best(
    values: Array, owners: Array, chances: Array, scale: float, room: Array, out: Array
) -> None:
    """`soft_max` over the rows of `values` that have one owner, averaged over the columns."""
    best, totals, start = room[0], room[1], 0
    while start < len(owners):
        stop = start + 1
        while stop < len(owners) and owners[stop] == owners[start]:
            stop += 1
        if scale:
            soft_max(values[start:stop], scale, best, room[2:], totals)
        else:
            for i in range(len(best)):
                best[i] = values[start, i]
            for line in range(start + 1, stop):
                value = values[line]
                for i in range(len(best)):
                    best[i] = value[i] if value[i] > best[i] else best[i]
        chance, count = chances[start if len(chances) > 1 else 0], len(best)
        for i in range(count):
            best[i] = chance[i] * best[i] if chance[i] != 0 else 0.0
        while count > 1:  # in pairs, which vectorises and has a fixed order
            half = (count + 1) // 2
            upper = best[half:]
            for i in range(count - half):
                best[i] += upper[i]
            count = half
        out[owners[start]], start = best[0], stop


@kernel
def weighted_sum(weights: Array, terms: Array, out: Array) -> None:
    """out[i] = Σ_k weights[k, i] terms[k, i], where a run of i may share a column of weights.

    A term without weight may be infinite.
    """
    run = len(out) // max(weights.shape[1], 1)
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(terms)):
        weight, term = weights[k], terms[k]
        if run == 1:
            for i in range(len(out)):
                product = weight[i] * term[i] if weight[i] != 0 else 0.0
                out[i] += product
            continue
        for line in range(len(weight)):
            share, total, part = weight[line], out[line * run :], term[line * run :]
            if share != 0:
                for i in range(run):
                    total[i] += share * part[i]


@kernel
def along_chain(chances: Array, terms: Array, out: Array) -> None:
    """out[a, i, b] = Σ_j chances[i, j] terms[a, j, b]. A term without a chance may be infinite."""
    for outer in range(len(out)):
        for i in range(len(chances)):
            total = out[outer, i]
            for b in range(len(total)):
                total[b] = 0.0
            for j in range(len(chances)):
                chance, term = chances[i, j], terms[outer, j]
                for b in range(len(total) if chance != 0 else 0):
                    total[b] += chance * term[b]


@kernel
def draw_positions(
    keys: Array, period: int, stream: int, cumulative: Array, columns: Array, out: Array
) -> None:
    """For each person, a position drawn by their own one of the `columns` of `cumulative` chances.

    With no `columns`, all have the first.
    """
    for i in range(len(out)):
        out[i] = 0
    if not len(columns) and len(cumulative) <= _FEW_OUTCOMES:  # this vectorises
        for outcome in range(len(cumulative) - 1):
            reached = cumulative[outcome, 0]
            for i in range(len(out)):
                out[i] += uniform(keys[i], period, stream) > reached
        return
    remaining = len(cumulative)
    while remaining > 1:  # side by side, as in `locate`
        half = remaining // 2
        for i in range(len(out)):
            column = columns[i] if len(columns) else 0
            reached = cumulative[np.uint64(out[i] + half - 1), np.uint64(column)]
            out[i] += half * (uniform(keys[i], period, stream) > reached)
        remaining -= half


@kernel
def first_best(values: Array, best: Array, picked: Array) -> None:
    """The best of the options' values, and the first option that has it."""
    for i in range(len(best)):
        best[i], picked[i] = values[0, i], 0
    for option in range(1, len(values)):
        value = values[option]
        for i in range(len(best)):
            better = not value[i] <= best[i]
            best[i], picked[i] = value[i] if better else best[i], option if better else picked[i]


@kernel
def take_own(values: Array, picked: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = values[np.uint64(picked[i]), np.uint64(i)]


@kernel
def find_among(rising: Array, order: Array, x: Array, positions: Array, among: Array) -> None:
    """The nearest of some values to each x, as its entry in `order`, and whether it is x itself."""
    for i in range(len(x)):
        positions[i] = 0
    remaining = len(rising)
    while remaining > 1:
        half = remaining // 2
        for i in range(len(x)):
            middle = (at(rising, positions[i] + half) + at(rising, positions[i] + half - 1)) / 2
            positions[i] += half * (middle < x[i])
        remaining -= half
    for i in range(len(x)):
        nearest = positions[i]
        positions[i], among[i] = at(order, nearest), abs(at(rising, nearest) - x[i]) < 1e-9
