"""Maximising over continuous choices, at many points side by side.

A choice is first scanned at even steps between its limits, and then refined around the best step by
Brent's method. Several choices are searched one inside the other. Each point has its own course, so
its result does not depend on the others.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.own.compiling.scope import Scope, Values, dense
from hpcmodels.own.compiling.sums import shape_of
from hpcmodels.own.solving.policy import VALUE
from hpcmodels.own.solving.rows import slices

Found = dict[str, Array]  # the value, and the choices that give it

BATCH = 60_000  # evaluations: enough to hide Python's cost, while their arrays stay in the cache
_GOLDEN = (3 - math.sqrt(5)) / 2
_PRECISION = 1e-6  # as a share of the range; the value's error is of the order of its square
# A point's state: its bracket, its three best shares and their values, and its last two steps.
_LOW, _HIGH, _X, _W, _V, _AT_X, _AT_W, _AT_V, _STEP, _BEFORE = range(10)


@kernel
def begin(values: Array, best: Array, states: Array) -> None:
    """From each point's column of scanned values."""
    last = len(values) - 1
    for i in range(len(states)):
        top = 0
        for k in range(1, last + 1):
            top = k if values[k, i] > values[top, i] else top
        w, v = top - 1 if top else 2, top + 1 if top < last else last - 2
        w, v = (v, w) if values[v, i] > values[w, i] else (w, v)
        s, best[i] = states[i], top
        s[_LOW], s[_HIGH] = max(top - 1, 0) / last, min(top + 1, last) / last
        s[_X], s[_W], s[_V] = top / last, w / last, v / last
        s[_AT_X], s[_AT_W], s[_AT_V] = values[top, i], values[w, i], values[v, i]
        s[_STEP] = s[_BEFORE] = 2 / last


@kernel
def propose(states: Array, points: Array, shares: Array) -> int:
    """Keep the `points` that have not converged, with a share to try for each.

    Gives their count.
    """
    count = 0
    for i in points:
        s = states[i]
        low, high, x = s[_LOW], s[_HIGH], s[_X]
        if max(x - low, high - x) <= 2 * _PRECISION or s[_AT_X] == -math.inf:
            continue
        r, q = (x - s[_W]) * (s[_AT_X] - s[_AT_V]), (x - s[_V]) * (s[_AT_X] - s[_AT_W])
        step, far = ((x - s[_W]) * r - (x - s[_V]) * q) / (2 * (q - r)), low + high - 2 * x
        if not low < x < high:  # at a limit, one step inwards settles whether it binds
            step = 0.0
        elif abs(step) < abs(s[_BEFORE]) / 2 and low < x + step < high:
            if abs(step) < _PRECISION and max(abs(x - s[_W]), abs(x - s[_V])) < 1e-3:
                continue
            s[_BEFORE] = s[_STEP]
        else:
            s[_BEFORE] = high - x if far > 0 else low - x
            step = _GOLDEN * s[_BEFORE]
        if abs(step) < _PRECISION or min(x + step - low, high - x - step) < _PRECISION:
            step = math.copysign(_PRECISION, far)
        s[_STEP] = step if low < x < high else s[_STEP]
        points[count], shares[count] = i, x + step
        count += 1
    return count


@kernel
def accept(states: Array, points: Array, shares: Array, values: Array, better: Array) -> None:
    for k in range(len(points)):
        s, u, value = states[points[k]], shares[k], values[k]
        better[k] = value > s[_AT_X]
        if better[k]:
            s[_LOW if u > s[_X] else _HIGH] = s[_X]
            s[_V], s[_AT_V], s[_W], s[_AT_W] = s[_W], s[_AT_W], s[_X], s[_AT_X]
            s[_X], s[_AT_X] = u, value
            continue
        s[_HIGH if u > s[_X] else _LOW] = u
        if value >= s[_AT_W]:
            s[_V], s[_AT_V], s[_W], s[_AT_W] = s[_W], s[_AT_W], u, value
        elif value >= s[_AT_V]:
            s[_V], s[_AT_V] = u, value


class Maximiser:
    """`scope` gives the limits at a point, and `outcomes` is the work in one evaluation."""

    def __init__(
        self,
        objective: Callable[[Values], Array],
        scope: Callable[[Values], Scope],
        scan: int,
        outcomes: int,
    ) -> None:
        self._objective, self._scope, self._scan, self._outcomes = objective, scope, scan, outcomes

    def __call__(self, point: Values, names: Sequence[str]) -> Found:
        if not names:
            return {VALUE: self._objective(point)}
        (name, *inner), shape, scope = names, shape_of(point), self._scope(point)
        size, ends = (
            math.prod(shape),
            [scope.finite(f"the {end} {name}") for end in ("least", "most")],
        )

        def attempt(point: Values, low: Any, high: Any, share: Array) -> Found:
            amount = (1 - share) * low + share * high
            return self({**point, name: amount}, inner) | {name: amount}

        scanned = {key: np.empty((self._scan, *shape)) for key in (VALUE, *names)}
        steps = (np.arange(self._scan) / (self._scan - 1)).reshape(-1, *[1] * len(shape))
        for part in slices(self._scan, BATCH // max(size * self._outcomes, 1)):
            for key, values in attempt(point, ends[0], ends[1], steps[part]).items():
                scanned[key][part] = values

        states, points, top = np.empty((size, 10)), np.arange(size), np.empty(size, np.int64)
        begin(scanned[VALUE].reshape(self._scan, size), top, states)
        best = {key: v.reshape(self._scan, size)[top, points] for key, v in scanned.items()}
        flat = {key: np.broadcast_to(v, shape).ravel() for key, v in point.items() if np.ndim(v)}
        low, high = (dense(end, shape).ravel() for end in ends)
        shares = np.empty(size)
        while len(points := points[: propose(states, points, shares)]):
            some = {**point, **{key: values[points] for key, values in flat.items()}}
            found = attempt(some, low[points], high[points], shares[: len(points)])
            better = np.empty(len(points), np.bool_)
            accept(states, points, shares, dense(found[VALUE], points.shape), better)
            improved = points[better]
            for key, values in found.items():
                best[key][improved] = values[better]
        return {key: values.reshape(shape) for key, values in best.items()}
