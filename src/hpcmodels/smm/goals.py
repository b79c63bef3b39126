"""What a local search aims for, and how far roughness lets it see. The box is the unit cube."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.quadratic import Quadratic
from hpcmodels.smm.slopes import SHORTEST, Limits, principal_moves

Ending = Literal["converged", "slowed", "budget", "rough", "failures", "flat"]

_OVER_ROUGHNESS = 10  # how far a difference should shift the residuals, and the objective
_SLIGHT_ERROR = 0.5  # in standard errors


class Trial(NamedTuple):
    point: Array
    residuals: Array

    @property
    def objective(self) -> float:
        return float(np.square(self.residuals).sum())


class Guide(NamedTuple):
    """J and S, as in `quadratic`, from a nearby point or from a cheaper version of the model.

    Attributes:
        roughness: That of each residual, if it was enough to matter.
        hessians: Those of the residuals, if a `Surface` was fitted.
    """

    jacobian: Array
    bend: Array
    roughness: Array = np.zeros(1)
    hessians: Array = np.zeros((1, 1, 1))


@dataclass(frozen=True)
class Goal:
    """A search has converged once no parameter is more than `tolerance` from its slopes' optimum.

    Attributes:
        covariance: That of the residuals over samples. It may be NaN.
        precision: A distance of this many standard errors is also close enough.
        exploring: End when progress slows, with no proof of convergence.
        patience: The rounds to spend at the optimum, if roughness leaves its place in doubt.
    """

    limits: Limits
    tolerance: float
    evaluations: int
    covariance: Array
    precision: float = 0.0
    exploring: bool = False
    patience: int = 4

    def is_within(self, step: Array, model: Quadratic, errors: float) -> bool:
        """Whether each part of a step is within the tolerance, or so many standard errors."""
        inverse = np.linalg.pinv(model.jacobian, 1e-10)
        sampling = np.sqrt(np.abs((inverse @ self.covariance @ inverse.T).diagonal()))
        return bool((np.abs(step) <= np.fmax(self.tolerance, errors * sampling)).all())

    def is_sharp(self, doubt: Array, model: Quadratic) -> bool:
        """Whether so much doubt about the optimum's place is too little to matter."""
        return self.is_within(doubt, model, _SLIGHT_ERROR)


def allowance(residuals: Array, roughness: Array) -> float:
    """How much of a difference between two objectives may be roughness."""
    return float(6 * np.linalg.norm(residuals * roughness) + 2 * roughness @ roughness)


def long_moves(guide: Guide, here: Trial, longest: float, limits: Limits) -> Array:
    """A move along each principal axis, as long as the roughness demands."""
    change = max(
        _OVER_ROUGHNESS * float(np.linalg.norm(guide.roughness)),
        math.sqrt(_OVER_ROUGHNESS * allowance(here.residuals, guide.roughness)),
    )
    return principal_moves(guide.jacobian, change, (SHORTEST, longest), here.point, limits)


class Doubt(NamedTuple):
    """What roughness alone would give.

    Attributes:
        errors: The size of each part of a step.
        through_slopes: The part of that which comes from errors in the slopes, times the misfit.
        gain: The fall in the objective that such a step would promise.
    """

    errors: Array
    through_slopes: Array
    gain: float


def errors_of_step(model: Quadratic, residuals: Array, spreads: Array) -> Doubt:
    """`spreads` is, by residual, the covariance of the errors in its value and its slopes."""
    loose = model.loose(model.step(residuals))
    inverse = np.zeros_like(model.factor)
    inverse[loose] = np.linalg.pinv(model.factor[:, loose], 1e-10)
    direct = model.jacobian.T * spreads[:, 0, 0] @ model.jacobian
    slopes = np.einsum("r,rij->ij", np.square(residuals), spreads[:, 1:, 1:])
    whole, part = (inverse.T @ gradient @ inverse for gradient in (direct + slopes, slopes))
    errors = (np.sqrt(np.abs((inverse @ each @ inverse.T).diagonal())) for each in (whole, part))
    return Doubt(next(errors), next(errors), float(whole.trace()))
