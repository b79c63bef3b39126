"""Gauss-Newton steps on slopes that are measured along the objective's valley.

A wide secant in one parameter climbs the valley's steep sides. A moment that bends or ripples there
gets a false slope, which drowns the small true slope of the floor, and the search stalls. Pairs of
points that move far only where the objective is flat do not have that fault.
"""

import functools

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.secants import HALVINGS, PROGRESS, SETBACK, STEPS, Residuals, objective_at
from hpcmodels.smm.slopes import wide_moves

_OVER_MISFIT = 2  # how far a pair shifts the residuals on each axis, in units of their length
_MEMORY = 0.03  # earlier slopes count as secants across this share of the width
_WORTH_A_STEP = 0.99  # the slopes must promise to multiply the objective by less


def fitted_slopes(points: Array, values: Array) -> Array:
    """The plane through earlier evaluations, without those that failed."""
    sound = np.isfinite(values).all(axis=1)
    points, values = (table[sound] - table[sound].mean(axis=0) for table in (points, values))
    return np.asarray(np.linalg.lstsq(points, values)[0].T)


def _renewed(residuals: Residuals, point: Array, slopes: Array, width: float, room: Array) -> Array:
    """`slopes`, corrected by pairs of points around `point`. A pair that fails is left out."""
    count, misfit = len(point), float(np.linalg.norm(residuals([point])[0]))
    moves = wide_moves(count, slopes, _OVER_MISFIT * misfit, np.full(count, width), room)
    ahead, behind = np.reshape(residuals([*(point + moves), *(point - moves)]), (2, count, -1))
    sound = np.isfinite([ahead, behind]).all(axis=(0, 2))
    moves = moves[sound]
    surprises = (ahead[sound] - behind[sound]) / 2 - moves @ slopes.T
    precision = moves.T @ moves + (_MEMORY * width) ** 2 * np.eye(count)
    return np.asarray(slopes + np.linalg.solve(precision, moves.T @ surprises).T)


def _corrected(slopes: Array, step: Array, before: Array, after: Array, width: float) -> Array:
    """Broyden's update, damped after a step so short that the surprise may be only roughness."""
    if not np.isfinite(after).all():
        return slopes
    lean = slopes.T @ (slopes @ step) / (before @ before) + step / width**2
    return np.asarray(slopes + np.outer(after - before - slopes @ step, lean) / (1 + step @ lean))


def follow(
    residuals: Residuals, point: Array, slopes: Array, lower: Array, upper: Array, width: float
) -> None:
    """Try points, with steps and pairs up to `width`. `residuals` must remember them."""
    from scipy.optimize import lsq_linear

    objective = functools.partial(objective_at, residuals)
    narrowest = width / 2**HALVINGS
    while width >= narrowest:
        slopes = _renewed(residuals, point, slopes, width, np.minimum(point - lower, upper - point))
        reach, walk = width, [point]
        for _ in range(STEPS):
            low, high = np.maximum(point - reach, lower), np.minimum(point + reach, upper)
            fit = lsq_linear(slopes, -residuals([point])[0], (low - point, high - point), "bvls")
            if 2 * fit.cost >= _WORTH_A_STEP * objective(point):
                break
            trial = np.clip(point + fit.x, low, high)
            before, after = residuals([point, trial])
            slopes = _corrected(slopes, trial - point, before, after, width)
            improved = objective(trial) < objective(point)
            reach = min(2 * reach, width) if improved else np.abs(fit.x).max() / 2
            if objective(trial) < SETBACK * min(map(objective, walk)):
                walk.append(point := trial)
        point = min(walk, key=objective)
        if objective(point) >= PROGRESS * objective(walk[0]):
            width /= 2
