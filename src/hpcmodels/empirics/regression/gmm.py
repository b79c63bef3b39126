"""Linear GMM in one or two steps, with Windmeijer's (2005) correction and the usual tests.

With regressors X, instruments Z and a weight W, β = (X'Z W Z'X)⁻¹ X'Z W Z'y. The second step's
weight is the inverse of G'G, where each row of G sums one cluster's moments Z'e from the first.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError


class Equations(NamedTuple):
    """The rows in differences, and then any in levels."""

    y: Array
    x: Array
    z: Any  # sparse, with independent columns
    covariance: Array  # Z'HZ: that of the moments, if the errors in levels were white noise
    clusters: Array


class Step(NamedTuple):
    slopes: Array
    variance: Array
    residuals: Array
    moments: Array  # G
    response: Array  # of the slopes to the moments: (X'Z W Z'X)⁻¹ X'Z W


def cluster_sums(equations: Equations, values: Array, matrix: Any) -> Array:
    """Each cluster's sum of the `matrix`'s rows, times their `values`."""
    sums = scipy.sparse.csr_array((values, (equations.clusters, np.arange(len(values))))) @ matrix
    return np.asarray(sums.toarray() if scipy.sparse.issparse(sums) else sums)


def spanning_columns(gram: Array) -> Array:
    """The places of as many independent columns as there are, from their cross products."""
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    _, order, rank, _ = scipy.linalg.lapack.dpstrf(gram / np.outer(lengths, lengths), tol=1e-12)
    return np.asarray(np.sort(order[:rank] - 1))


def _step(equations: Equations, covariance: Array) -> Step:
    """Weighted by the inverse of this covariance. The variance holds if that is the true one."""
    y, x, z, *_ = equations
    root = np.linalg.cholesky(covariance)
    whitened = scipy.linalg.solve_triangular(root, z.T @ x, lower=True)
    lengths = np.linalg.norm(whitened, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(whitened / lengths, 1e-9) < x.shape[1]:
        raise InputError(
            "the instruments do not identify every coefficient. Allow more lags as instruments, "
            "or leave out a regressor."
        )
    inverse = np.linalg.pinv(whitened / lengths) / lengths[:, None]
    response = scipy.linalg.solve_triangular(root.T, inverse.T).T
    slopes = response @ (z.T @ y)
    residuals = y - x @ slopes
    moments = cluster_sums(equations, residuals, z)
    return Step(slopes, inverse @ inverse.T, residuals, moments, response)


def first_step(equations: Equations) -> Step:
    """With the sandwich variance."""
    step = _step(equations, equations.covariance)
    influence = step.moments @ step.response.T
    return step._replace(variance=influence.T @ influence)


def second_step(equations: Equations, first: Step) -> tuple[Step, float] | None:
    """With the corrected variance, and Hansen's J. None if the clusters are too few for a weight.

    The correction is V + DV + VD' + D V₁ D', where D is the slope of β₂ in β₁ through the weight.
    """
    covariance = first.moments.T @ first.moments
    if len(spanning_columns(covariance)) < len(covariance) or len(first.moments) <= len(covariance):
        return None
    step, x, z = _step(equations, covariance), equations.x, equations.z
    total = step.moments.sum(axis=0)
    weighted = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance), total)
    change = z.T @ (x * (first.moments @ weighted)[equations.clusters, None])
    change += first.moments.T @ cluster_sums(equations, z @ weighted, x)
    d, v = step.response @ change, step.variance
    corrected = v + d @ v + v @ d.T + d @ first.variance @ d.T
    return step._replace(variance=corrected), float(total @ weighted)


def autocorrelation(equations: Equations, step: Step, earlier: Array) -> float:
    """Arellano and Bond's z. `earlier` is each row's partner some waves before, or -1."""
    lagged = np.append(step.residuals, 0.0)[earlier]
    products, slope = np.bincount(equations.clusters, lagged * step.residuals), lagged @ equations.x
    variance = products @ products + slope @ step.variance @ slope
    variance -= 2 * slope @ step.response @ (products @ step.moments)
    return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan
