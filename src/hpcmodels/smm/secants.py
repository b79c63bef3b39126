"""Gauss-Newton steps on slopes taken across a wide stencil, as in implicit filtering (Kelley 2011).

Simulated moments are rough on a small scale, even with common random numbers. A trust region that
shrinks after each bad step ends up seeing only the roughness, and stalls along the directions that
the moments pin down weakly. Wide secants still see those.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array

Residuals = Callable[[Sequence[Array]], Sequence[Array]]  # infinite where an evaluation failed

STEPS = 8  # on one set of slopes
HALVINGS = 2  # of the stencil
SETBACK = 2.0  # a step may raise the objective this much: the next ones follow a curved valley
PROGRESS = 0.9  # the stencil keeps its width while a round multiplies the objective by less


def objective_at(residuals: Residuals, point: Array) -> float:
    return float(np.square(residuals([point])[0]).sum())


def _slopes(residuals: Residuals, point: Array, lower: Array, upper: Array) -> Array:
    """Secants from `lower` to `upper` along each axis. `point` stands in for an end that fails."""
    axes = np.eye(len(point), dtype=bool)
    ends = np.array([np.where(axes, side, point) for side in (lower, upper)])
    values = np.reshape(residuals(list(np.concatenate(ends))), (*ends.shape[:2], -1))
    failed = ~np.isfinite(values).all(axis=2)
    values[failed], ends[failed] = residuals([point])[0], point
    spans = (ends[1] - ends[0]).diagonal()
    return np.asarray((values[1] - values[0]).T / np.where(spans > 0, spans, np.inf))


def descend(
    residuals: Residuals, point: Array, lower: Array, upper: Array, width: float, tolerance: float
) -> None:
    """Try points, starting with a stencil of half-width `width`. `residuals` must remember them."""
    from scipy.optimize import lsq_linear

    def box(reach: float) -> tuple[Array, Array]:
        return np.maximum(point - reach, lower), np.minimum(point + reach, upper)

    narrowest = width / 2**HALVINGS
    while width >= narrowest:
        slopes, reach, walk = _slopes(residuals, point, *box(width)), width, [point]
        for _ in range(STEPS):
            low, high = box(reach)
            step = lsq_linear(slopes, -residuals([point])[0], (low - point, high - point), "bvls").x
            if np.abs(step).max() < tolerance:
                break
            trial = np.clip(point + step, low, high)
            least = min(objective_at(residuals, visited) for visited in walk)
            if objective_at(residuals, trial) >= objective_at(residuals, point):
                reach = np.abs(step).max() / 2
            if objective_at(residuals, trial) < SETBACK * least:
                walk.append(point := trial)
        point = min(walk, key=lambda visited: objective_at(residuals, visited))
        if objective_at(residuals, point) >= PROGRESS * objective_at(residuals, walk[0]):
            width /= 2
