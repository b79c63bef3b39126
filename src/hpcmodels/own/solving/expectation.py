"""The worth of saving and its slope, in one kernel, for a model with one continuous state.

`Bellman.worth_of_saving` is its plain twin, which serves any model.
"""

import math

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.own.compiling.kernels import BELOW_GRID, hermite, parabola
from hpcmodels.own.compiling.loops import OF_MARGINAL, OF_NEXT, evaluate
from hpcmodels.own.solving.envelope import Curve

SCRATCH_ROWS = 7


@inline
def set_point(point: Array, template: Array, period: int) -> None:
    for slot in range(len(template)):
        point[slot] = template[slot]
    point[0] = period


@kernel
def _read(
    curves: Curve, bends: Array, first: int, last: int, x: Array, spent: Array, value: Array
) -> None:
    """Read the curve whose cells are `first` to `last`. Each x is usually just above the last."""
    knots, consumption, walker = curves.resources, curves.consumption, first
    for i in range(len(x)):
        while walker < last and at(knots, walker + 1) <= x[i]:
            walker += 1
        while walker > first and at(knots, walker) > x[i]:
            walker -= 1
        cell = walker - math.isnan(at(knots, walker + 1))
        t = (x[i] - at(knots, cell)) / (at(knots, cell + 1) - at(knots, cell))
        spent[i] = max(parabola(consumption, bends, cell, t), 0.0)
        value[i] = (
            hermite(knots, curves.value, curves.slope, cell, t) if t >= BELOW_GRID else -math.inf
        )


@kernel
def _admit(
    value: Array, slope: Array, taste_shock: float, best: Array, odds: Array, slopes: Array
) -> None:
    """Add an option to the best value, to the odds relative to that, and to the odds × slopes."""
    for i in range(len(best)):
        gap = value[i] - best[i]
        ratio = math.exp(-abs(gap) / taste_shock) if taste_shock and abs(gap) < math.inf else 0.0
        if gap > 0:
            best[i], odds[i] = value[i], 1 + ratio * odds[i]
            slopes[i] = slope[i] + (ratio * slopes[i] if ratio else 0.0)
        elif ratio:
            odds[i], slopes[i] = odds[i] + ratio, slopes[i] + ratio * slope[i]


@kernel
def expect(
    loops: int,
    period: int,
    templates: Array,
    rows: Array,
    option: int,
    drawn: Array,
    weights: Array,
    next_rows: Array,
    following: Curve,
    bends: Array,
    taste_shock: float,
    savings: Array,
    points: Array,
    scratch: Array,
    worth: Array,
    wanted: Array,
) -> bool:
    """Fill `worth` and `wanted`, (rows, savings), and say whether every quantity was a number.

    Args:
        templates: A point for each row of the grid and option, without the period and the draws.
        drawn: The draws of each outcome.
        weights: The discounted chances, (outcomes, rows); `next_rows` is where each leads.
        savings: Each row's savings, and then the same a small step higher.
        points: Room for two.
    """
    count, options, sound = worth.shape[1], templates.shape[1], True
    now, later, resources = points[0], points[1], scratch[0]
    spent, value, slope = scratch[1, :count], scratch[2, :count], scratch[3, :count]
    best, odds, slopes = value, scratch[4, :count], slope
    if options > 1:
        best, slopes = scratch[5, :count], scratch[6, :count]
    for r in range(len(rows)):
        set_point(now, templates[rows[r], option], period)
        saving, level, gain = savings[r], worth[r], wanted[r]
        for i in range(count):
            level[i], gain[i] = 0.0, 0.0
        for k in range(len(drawn)):
            weight, row = weights[k, r], next_rows[k, r]
            if weight == 0:
                continue
            for slot in range(drawn.shape[1]):
                now[templates.shape[2] + slot] = drawn[k, slot]
            evaluate(loops, OF_NEXT, now, saving, resources)
            for i in range(count if options > 1 else 0):
                best[i], odds[i], slopes[i] = -math.inf, 1.0, 0.0
            for other in range(options):
                first = (row * options + other) * 2 * count
                last = first + 2 * count - 2
                _read(following, bends, first, last, resources[:count], spent, value)
                set_point(later, templates[row, other], period + 1)
                evaluate(loops, OF_MARGINAL, later, spent, slope)
                if options > 1:
                    _admit(value, slope, taste_shock, best, odds, slopes)
            for i in range(count if options > 1 and taste_shock else 0):
                best[i], slopes[i] = best[i] + taste_shock * math.log(odds[i]), slopes[i] / odds[i]
            higher = resources[count:]
            for i in range(count):
                rise = higher[i] - resources[i]
                sound &= math.isfinite(rise) & (slopes[i] == slopes[i])
                level[i] += weight * best[i]
                gain[i] += weight * rise * slopes[i] if rise else 0.0
        for i in range(count):
            gain[i] /= saving[count + i] - saving[i]
    return sound
