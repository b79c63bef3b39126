"""From the worth of saving to a curve of consumption and value (Carroll 2006).

At each saving a with worth W(a), the first-order condition u'(c) = W'(a) gives consumption, and so
resources a + c. Below the first of those, saving is at its limit.
"""

import math

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.own.compiling.kernels import fill_bends
from hpcmodels.own.compiling.loops import OF_INVERSE, OF_MARGINAL, OF_UTILITY, evaluate
from hpcmodels.own.solving.envelope import Curve, upper_envelope
from hpcmodels.own.solving.expectation import set_point

_NOISE = 1e-7  # of consumption: closer candidates are one, or rounding would fold the curve
SCRATCH_ROWS = 7
INVERTED, SPENT = 0, 1  # rows of the scratch: the arguments at which the user's functions were read


@inline
def _part(curves: Curve, start: int, stop: int) -> Curve:
    m, c, value, slope = curves
    return Curve(m[start:stop], c[start:stop], value[start:stop], slope[start:stop])


@inline
def _finish(curve: Curve, bends: Array, knots: int) -> None:
    fill_bends(curve.resources[:knots], curve.consumption[:knots], bends)
    for i in range(knots, len(curve.resources)):
        curve.resources[i] = curve.consumption[i] = curve.value[i] = curve.slope[i] = math.nan
        bends[i] = math.nan


@kernel
def close(grid: Array, places: Array, out: Curve, bends: Array) -> None:
    """Write the curves at `places` as those of an option that is nowhere open."""
    for place in places:
        start = place * 2 * len(grid)
        curve = _part(out, start, start + 2 * len(grid))
        for i in range(2):
            curve.resources[i], curve.value[i] = grid[-i], -math.inf
            curve.consumption[i] = curve.slope[i] = 0.0
        _finish(curve, bends[start:], 2)


@kernel
def _candidates(
    saving: Array, worth: Array, wanted: Array, free: Array, m: Array, c: Array, later: Array
) -> int:
    """Those at the limit, and then those that meet the first-order condition. Gives their count."""
    points, count, floor = len(worth), 0, 0
    # Saving below the floor may leave nothing to live on: this is the natural borrowing limit.
    while floor < points - 1 and worth[floor] == -math.inf:
        floor += 1
    kink = saving[floor] + max(free[floor], 0.0) if wanted[floor] > 0 else math.inf
    for i in range(floor, points):
        if worth[i] > -math.inf and saving[i] < kink:
            m[count], c[count], later[count] = saving[i], saving[i] - saving[floor], worth[floor]
            count += 1
    bound = count
    for i in range(floor, points):
        solvable = worth[i] > -math.inf and wanted[i] > 0
        if solvable or count > bound:
            c[count], later[count] = max(free[i], 0.0), worth[i]
            m[count] = saving[i] + c[count] if solvable else math.inf
            count += count == 0 or not abs(m[count] - m[count - 1]) < _NOISE * c[count]
    return count


@inline
def _has_nan(values: Array) -> bool:
    found = False
    for value in values:
        found |= math.isnan(value)
    return found


@kernel
def invert(
    loops: int,
    period: int,
    templates: Array,
    rows: Array,
    option: int,
    savings: Array,
    worth: Array,
    wanted: Array,
    grid: Array,
    point: Array,
    scratch: Array,
    kept: Array,
    places: Array,
    out: Curve,
    bends: Array,
) -> tuple[int, int]:
    """Fill the curves at `places` in `out`, one for each of `rows`.

    It stops at a row where a user's function gives NaN, and returns its position and the number of
    arguments in the scratch. Otherwise the position is -1.
    """
    points = len(grid)
    inverted, free, later = scratch[INVERTED, :points], scratch[2, :points], scratch[3]
    found = Curve(scratch[4], scratch[SPENT], scratch[5], scratch[6])
    for r in range(len(rows)):
        set_point(point, templates[rows[r], option], period)
        for i in range(points):
            inverted[i] = wanted[r, i] if worth[r, i] > -math.inf and wanted[r, i] > 0 else 1.0
        evaluate(loops, OF_INVERSE, point, inverted, free)
        if _has_nan(free):
            return r, 0
        count = _candidates(
            savings[r], worth[r], wanted[r], free, found.resources, found.consumption, later
        )
        candidates = _part(found, 0, count)
        evaluate(loops, OF_UTILITY, point, candidates.consumption, candidates.value)
        evaluate(loops, OF_MARGINAL, point, candidates.consumption, candidates.slope)
        if _has_nan(candidates.value) or _has_nan(candidates.slope):
            return r, count
        for i in range(count):
            candidates.value[i] += later[i]
        start = places[r] * 2 * points
        curve = _part(out, start, start + 2 * points)
        knots = upper_envelope(candidates, kept, curve)
        _finish(curve, bends[start:], knots)
        if knots < 2:
            close(grid, places[r : r + 1], out, bends)
    return -1, 0
