"""From the worth of saving to a curve of consumption and value (Carroll 2006).

At each saving a with worth W(a), the first-order condition u'(c) = W'(a) gives consumption, and so
resources a + c. Below the first of those, saving is at its limit.
"""

import math

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.own.compiling.kernels import fill_bends
from hpcmodels.own.solving.envelope import Curve, upper_envelope

_NOISE = 1e-7  # of consumption: closer candidates are one, or rounding would fold the curve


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
    saving: Array, worth: Array, wanted: Array, free: Array, m: Array, c: Array, sources: Array
) -> int:
    """Those at the limit, and then those that meet the first-order condition. Gives their count.

    `sources` gets each one's point of saving.
    """
    points, count, floor = len(worth), 0, 0
    # Saving below the floor may leave nothing to live on: this is the natural borrowing limit.
    while floor < points - 1 and worth[floor] == -math.inf:
        floor += 1
    kink = saving[floor] + max(free[floor], 0.0) if wanted[floor] > 0 else math.inf
    for i in range(floor, points):
        if worth[i] > -math.inf and saving[i] < kink:
            m[count], c[count], sources[count] = saving[i], saving[i] - saving[floor], floor
            count += 1
    bound = count
    for i in range(floor, points):
        solvable = worth[i] > -math.inf and wanted[i] > 0
        if solvable or count > bound:
            c[count], sources[count] = max(free[i], 0.0), i
            m[count] = saving[i] + c[count] if solvable else math.inf
            count += count == 0 or not abs(m[count] - m[count - 1]) < _NOISE * c[count]
    return count


@kernel
def to_invert(worth: Array, wanted: Array, lines: Array, out: Array) -> None:
    """The marginal utilities of some `lines` of the tables, with 1 where there is no solution."""
    for k in range(len(lines)):
        level, slope, target = worth[lines[k]], wanted[lines[k]], out[k]
        for i in range(len(target)):
            target[i] = slope[i] if (level[i] > -math.inf) & (slope[i] > 0) else 1.0


@kernel
def find_candidates(
    savings: Array,
    worth: Array,
    wanted: Array,
    lines: Array,
    free: Array,
    m: Array,
    c: Array,
    sources: Array,
    counts: Array,
) -> int:
    """A row for each line, padded with a consumption that is safe to use. Gives the most in one."""
    most = 1
    for k in range(len(lines)):
        saving, line = savings[k if len(savings) > 1 else 0], lines[k]
        counts[k] = _candidates(saving, worth[line], wanted[line], free[k], m[k], c[k], sources[k])
        most = max(most, counts[k])
    for k in range(len(lines)):
        for i in range(counts[k], most):
            c[k, i], sources[k, i] = c[k, i - 1] if i else 1.0, 0
    return most


@kernel
def write_curves(
    worth: Array,
    lines: Array,
    found: Curve,
    sources: Array,
    counts: Array,
    grid: Array,
    places: Array,
    kept: Array,
    out: Curve,
    bends: Array,
) -> bool:
    """Fill the curves at `places` from the candidates, whose values are so far utility alone.

    Says whether all of those were numbers.
    """
    sound, length = True, 2 * len(grid)
    for k in range(len(lines)):
        count, later, source = counts[k], worth[lines[k]], sources[k]
        m, c, value, slope = found
        own = Curve(m[k, :count], c[k, :count], value[k, :count], slope[k, :count])
        for i in range(count):
            sound &= not (math.isnan(own.value[i]) | math.isnan(own.slope[i]))
            own.value[i] += later[source[i]]
        start = places[k] * length
        curve = _part(out, start, start + length)
        knots = upper_envelope(own, kept, curve)
        _finish(curve, bends[start:], knots)
        if knots < 2:
            close(grid, places[k : k + 1], out, bends)
    return sound


@kernel
def along_saving(
    savings: Array, table: Array, lines: Array, places: Array, curves: Curve, out: Array
) -> None:
    """Another choice at each knot, from its `table` by saving."""
    points = table.shape[1]
    for k in range(len(lines)):
        saving, amounts, cell = savings[k if len(savings) > 1 else 0], table[lines[k]], 0
        for i in range(2 * points * places[k], 2 * points * (places[k] + 1)):
            left = curves.resources[i] - curves.consumption[i]
            while cell < points - 2 and saving[cell + 1] <= left:
                cell += 1
            share = min(max((left - saving[cell]) / (saving[cell + 1] - saving[cell]), 0.0), 1.0)
            amount = amounts[cell] + share * (amounts[cell + 1] - amounts[cell])
            out[i] = math.nan if math.isnan(left) else amount
