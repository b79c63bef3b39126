"""Where a costly function of the unit cube is zero, found without going to the cube's faces."""

import contextlib
from collections.abc import Callable

import numpy as np

from hpcmodels.compiled.arrays import Array

_FIRST_STEP = 0.01  # wide enough to see a slope through the steps of a simulation
_EDGE = 1e-4  # as near as a search comes to a face
_NEAR = 1e-3  # in the cube: a search that ends further than this from a zero has failed


class _Found(Exception):
    pass


def _bracket(gap: Callable[[float], float], start: float) -> tuple[float, float] | None:
    """Secant steps that overshoot a little, and then each end in turn, until the sign changes."""
    a, b = start, start + (_FIRST_STEP if start < 0.9 else -_FIRST_STEP)
    for _ in range(12):
        if gap(a) * gap(b) < 0:
            return a, b
        if gap(a) == gap(b):
            break
        a, b = sorted((a, b), key=lambda x: -abs(gap(x)))
        aim = b - 1.02 * gap(b) * (b - a) / (gap(b) - gap(a))
        a, b = b, min(max(aim, b / 4, _EDGE), 1 - (1 - b) / 4, 1 - _EDGE)
    ends = (end for end in (0.1, 0.9, _EDGE, 1 - _EDGE) if gap(end) * gap(start) < 0)
    return next(((start, end) for end in ends), None)


def _one(function: Callable[[Array], Array], start: float, tolerance: float) -> Array | None:
    from scipy.optimize import brentq

    known: dict[float, float] = {}

    def gap(x: float) -> float:
        if x not in known:
            value = float(function(np.array([x]))[0])
            slopes = [abs((value - other) / (x - at)) for at, other in known.items()]
            known[x] = value
            if abs(value) <= tolerance * min(slopes, default=0):
                raise _Found
        return known[x]

    with contextlib.suppress(_Found):
        if (ends := _bracket(gap, start)) is None:
            return None
        return np.array([brentq(gap, *ends, xtol=tolerance)])
    return np.array([*known][-1:])


def _several(function: Callable[[Array], Array], start: Array, tolerance: float) -> Array | None:
    """Gauss-Newton steps in a trust region. Each condition counts relative to its first slopes."""
    from scipy.optimize import least_squares

    def slopes(x: Array) -> Array:
        steps = np.diag(np.where(x < 0.9, _FIRST_STEP, -_FIRST_STEP))
        there = function(x)
        return np.array([(function(x + step) - there) / step.sum() for step in steps]).T

    scale = np.linalg.norm(slopes(start), axis=1)
    if not scale.all():
        return None
    found = least_squares(
        lambda x: function(x) / scale,
        start,
        lambda x: slopes(x) / scale[:, None],
        (_EDGE, 1 - _EDGE),
        xtol=tolerance,
        ftol=None,
        gtol=None,
        max_nfev=100,
    )
    return np.asarray(found.x) if np.abs(found.fun).max() < _NEAR else None


def root(function: Callable[[Array], Array], start: Array, tolerance: float) -> Array | None:
    """A point at which `function` has been called, or None. It may be called twice at a point."""
    start = np.clip(start, _FIRST_STEP, 1 - _FIRST_STEP)
    if len(start) == 1:
        return _one(function, float(start[0]), tolerance)
    return _several(function, start, tolerance)
