"""A smooth surface through rough residuals, fitted to many evaluations at once.

Each residual is a plane, plus bends, plus noise. The bends are a Gaussian process whose kernel has
every power from the second on. Restricted maximum likelihood sets each residual's own balance
between bends and noise, so a quiet residual is interpolated and a rough one is averaged.
"""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.batches import Trials
from hpcmodels.smm.quadratic import Quadratic
from hpcmodels.smm.slopes import Limits

_CURL = 3.0  # over the whole box, cubic terms are as large as quadratic ones
_BALANCES = np.geomspace(1e-9, 1e3, 37)  # the noise's variance, over the mean of the bends'
_NEWTON_STEPS, _NO_STEP = 50, 1e-10


class Surface:
    """It raises `LinAlgError` if the points do not span the box.

    Attributes:
        slopes: The Jacobian at the centre.
        roughness: Each residual's standard deviation about the surface.
        spreads: By residual, the covariance of its value and its slopes at the centre.
    """

    def __init__(self, trials: Trials, centre: Array, expected: Array) -> None:
        """`expected` has a guess at each residual's Hessian. The bends are what it leaves."""
        self._expected = expected
        self._centre, self._offsets = centre, trials.points - centre
        plane = np.column_stack([np.ones(len(self._offsets)), self._offsets])
        spare = len(plane) - plane.shape[1]
        if spare < 1 or np.linalg.matrix_rank(plane) < plane.shape[1]:
            raise np.linalg.LinAlgError
        products = _CURL * self._offsets @ self._offsets.T
        sizes, axes = np.linalg.eigh(np.expm1(products) - products)
        noises = _BALANCES * sizes.mean()
        scales = 1 / np.sqrt(np.maximum(sizes, 0) + noises[:, None])[..., None]

        # Generalised least squares, for every balance and every residual.
        basis, factors = np.linalg.qr(scales * (axes.T @ plane))
        values = trials.values - ((self._offsets @ expected) * self._offsets).sum(axis=2).T / 2
        level = values.mean(axis=0)
        whitened = scales * (axes.T @ (values - level))
        explained = basis.swapaxes(1, 2) @ whitened
        left = whitened - basis @ explained
        variances = np.square(left).sum(axis=1) / spare
        volumes = np.log(np.abs(factors.diagonal(0, 1, 2))).sum(1) - np.log(scales).sum((1, 2))
        best = (spare * np.log(variances + 1e-300) + 2 * volumes[:, None]).argmin(axis=0)

        each, inverses = np.arange(len(best)), np.linalg.inv(factors)[best]
        self._plane = np.einsum("rij,rj->ri", inverses, explained[best, :, each])
        self._plane[:, 0] += level
        self.slopes: Array = self._plane[:, 1:]
        self._weights = (scales * left)[best, :, each] @ axes.T
        variances = variances[best, each]
        self.roughness: Array = np.sqrt(variances * noises[best])
        self.spreads: Array = variances[:, None, None] * inverses @ inverses.swapaxes(1, 2)

    def residuals(self, point: Array) -> Array:
        offset = point - self._centre
        products = _CURL * self._offsets @ offset
        bends = (
            self._weights @ (np.expm1(products) - products) + self._expected @ offset @ offset / 2
        )
        return np.asarray(self._plane @ np.append(1, offset) + bends)

    def _objective(self, point: Array) -> float:
        return float(np.square(self.residuals(point)).sum())

    def hessians(self, point: Array) -> Array:
        offsets = _CURL * self._offsets
        weights = self._weights * np.exp(offsets @ (point - self._centre))
        return np.asarray(self._expected + offsets.T * weights[:, None] @ offsets)

    def model(self, point: Array, limits: Limits) -> Quadratic:
        offsets, offset = _CURL * self._offsets, point - self._centre
        jacobian = self.slopes + self._expected @ offset
        jacobian += self._weights * np.expm1(offsets @ offset) @ offsets
        bend = np.tensordot(self.residuals(point), self.hessians(point), 1)
        return Quadratic(jacobian, bend, Limits(*(limit - point for limit in limits)))

    def lowest(self, limits: Limits) -> Array:
        """Where the sum of squares is least, by Newton's method from the centre."""
        point = self._centre
        for _ in range(_NEWTON_STEPS):
            step = self.model(point, limits).step(self.residuals(point))
            lowest = self._objective(point) * (1 + 1e-12)
            while np.abs(step).max() > _NO_STEP and self._objective(point + step) > lowest:
                step /= 2
            point = point + step
            if np.abs(step).max() <= _NO_STEP:
                break
        return limits.clip(point)
