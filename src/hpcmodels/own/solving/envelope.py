"""The upper envelope of the candidates that endogenous grid points give.

Candidates come in order of saving. Where the value of saving is not concave, their resources fold
back, and several rising runs cover the same resources. A candidate stays if no other run is higher
there. Where the best run changes, two knots a hair apart carry the jump in consumption.
"""

import math
from typing import NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.own.compiling.kernels import hermite

_HAIR = 1e-9  # as a share of the gap between two candidates


class Curve(NamedTuple):
    resources: Array  # infinite for a candidate that is none
    consumption: Array
    value: Array
    slope: Array


@inline
def _rises(curve: Curve, cell: int) -> bool:
    m = curve.resources
    return bool(0 <= cell < len(m) - 1 and m[cell] < m[cell + 1] < math.inf)


@inline
def _place(curve: Curve, cell: int, m: float) -> float:
    return float((m - curve.resources[cell]) / (curve.resources[cell + 1] - curve.resources[cell]))


@inline
def _value(curve: Curve, cell: int, m: float) -> float:
    return hermite(curve.resources, curve.value, curve.slope, cell, _place(curve, cell, m))


@kernel
def _mark_best(curve: Curve, kept: Array) -> int:
    m = curve.resources
    for i in range(len(m)):
        kept[i] = _rises(curve, i - 1) or _rises(curve, i)
    first = 0
    while first < len(m):
        last = first
        while _rises(curve, last):
            last += 1
        for i in range(len(m) if last > first else 0):
            if kept[i] and not first <= i <= last and m[first] <= m[i] <= m[last]:
                low, high = first, last
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if m[middle] <= m[i] else (low, middle)
                kept[i] = curve.value[i] >= _value(curve, low, m[i])
        first = last + 1
    # Saving rises with resources, which settles the stretch beyond the end of the last run.
    count, ceiling = 0, math.inf
    for i in range(len(m) - 1, -1, -1):
        kept[i] = kept[i] and m[i] < ceiling
        if kept[i]:
            count, ceiling = count + 1, m[i]
    return count


@kernel
def _write(curve: Curve, cell: int, m: float, out: Curve, knot: int) -> None:
    t, c, slope = _place(curve, cell, m), curve.consumption, curve.slope
    out.resources[knot], out.value[knot] = m, _value(curve, cell, m)
    out.consumption[knot] = max(c[cell] + t * (c[cell + 1] - c[cell]), 0.0)
    out.slope[knot] = slope[cell + 1]
    if slope[cell] < math.inf:
        out.slope[knot] = slope[cell] + min(max(t, 0.0), 1.0) * (slope[cell + 1] - slope[cell])


@kernel
def upper_envelope(curve: Curve, kept: Array, out: Curve) -> int:
    """Fill the start of `out`, which is no shorter than `curve`. Gives the number of knots."""
    m = curve.resources
    spare = len(out.resources) - _mark_best(curve, kept)
    knot, previous = 0, -1
    for i in range(len(m)):
        if not kept[i]:
            continue
        jumps = previous >= 0 and i > previous + 1
        if jumps and spare >= 2 and m[i] - m[previous] > 1e-5 * abs(m[i]):
            left = previous if _rises(curve, previous) else previous - 1
            right = i - 1 if _rises(curve, i - 1) else i
            hair = _HAIR * (m[i] - m[previous])
            low, high = m[previous] + hair, m[i] - 2 * hair
            for _ in range(40):
                middle = (low + high) / 2
                before = _value(curve, left, middle) > _value(curve, right, middle)
                low, high = (middle, high) if before else (low, middle)
            _write(curve, left, low, out, knot)
            _write(curve, right, low + hair, out, knot + 1)
            knot, spare = knot + 2, spare - 2
        out.resources[knot], out.consumption[knot] = m[i], curve.consumption[i]
        out.value[knot], out.slope[knot] = curve.value[i], curve.slope[i]
        knot, previous = knot + 1, i
    return knot
