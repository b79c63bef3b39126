"""A quadratic model of a sum of squares around a point, and its best steps within limits.

    |r + J p|² + p' S p        S = Σ r_i ∇²r_i

Gauss-Newton leaves out S. That is slow when the model does not fit the data exactly, because S can
then outweigh J'J along the directions that the moments pin down weakly.
"""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.slopes import Limits

_NULL = 1e-10  # a singular value below this share of the largest is rounding error
_LEAST_CURVATURE = 0.03  # the share that a negative S must leave


class Quadratic:
    """The model is held as |factor p + target|² plus a constant, so J is never squared."""

    def __init__(self, jacobian: Array, bend: Array, limits: Limits) -> None:
        """`bend` is S, and `limits` are those of a step."""
        self.jacobian, self.bend, self._limits = jacobian, bend, limits
        rows, count = jacobian.shape
        padded = np.vstack([jacobian, np.zeros((max(count - rows, 0), count))])
        left, singular, axes = np.linalg.svd(padded, full_matrices=False)
        singular[singular <= _NULL * singular[0]] = 0
        bend = axes @ bend @ axes.T
        scale = np.sqrt(singular**2 + np.abs(bend.diagonal()))
        inverse = np.divide(1, scale, out=np.zeros(count), where=singular > 0)
        values, vectors = np.linalg.eigh((np.diag(singular**2) + bend) * np.outer(inverse, inverse))
        root = np.sqrt(np.maximum(values, _LEAST_CURVATURE))[:, None]
        self.factor: Array = root * vectors.T * scale * (singular > 0) @ axes
        self._to_target = vectors.T / root * (singular * inverse) @ left[:rows].T

    def gain(self, residuals: Array, step: Array) -> float:
        """The fall in the objective that the model promises."""
        shift = self.factor @ step
        return float(-shift @ (shift + 2 * self._to_target @ residuals))

    def step(self, residuals: Array, damping: float = 0.0) -> Array:
        """The best step, with `damping` times its squared length added to the objective."""
        from scipy.optimize import lsq_linear

        count = len(self.factor)
        matrix = np.vstack([self.factor, np.sqrt(damping) * np.eye(count)])
        target = np.concatenate([-self._to_target @ residuals, np.zeros(count)])
        step = np.linalg.lstsq(matrix, target, _NULL)[0]
        if not self._limits.hold(step):
            size = np.linalg.norm(target)  # the solver's tolerance is an absolute one
            step = lsq_linear(matrix / size, target / size, self._limits, "bvls", tol=1e-14).x
        return self._limits.clip(step)

    def loose(self, step: Array) -> Array:
        """Which parameters a step leaves off their limits."""
        return np.asarray(self._limits.room(step) > 1e-12)

    def damping(self, residuals: Array, radius: float) -> float:
        """The least damping that keeps the step to about the length `radius`."""
        step = self.step(residuals)
        if np.linalg.norm(step) <= radius:
            return 0.0
        # Parameters that are already at a limit, and stay there, take up none of the length.
        moving = self.loose(step) | (np.abs(step) > 1e-12)
        left, singular, _ = np.linalg.svd(self.factor[:, moving], full_matrices=False)
        pull = singular * (left.T @ self._to_target @ residuals)
        dampings = np.linalg.norm(pull) / radius * 0.8 ** np.arange(200)
        lengths = np.linalg.norm(pull / (singular**2 + dampings[:, None]), axis=1)
        return float(dampings[max((lengths <= radius).sum() - 1, 0)])
