"""Discrete distributions: some to offer, and the check of what a user's function returns."""

import functools
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.solve.chains import Chain
from hpcmodels.solve.shocks import gauss_hermite

_MOST_DRAWS = 2**20


class Distribution(NamedTuple):
    values: Array
    chances: Array


def normal(sd: float, points: int) -> Distribution:
    """N(0, sd²), by Gauss-Hermite quadrature."""
    return Distribution(*gauss_hermite(int(points), sd))


@functools.lru_cache(64)
def _bin_means(sd: float, points: int) -> Array:
    unit = NormalDist()
    below = [unit.cdf(unit.inv_cdf(k / points) - sd) for k in range(1, points)]
    return np.asarray(points * np.diff([0.0, *below, 1.0]))


def lognormal(sd: float, points: int) -> Distribution:
    """A lognormal with mean one and log s.d. `sd`, as the means of equally likely bins."""
    return Distribution(_bin_means(float(sd), int(points)).copy(), np.full(int(points), 1 / points))


class Sample(Distribution):
    """Sobol points. `half` is the same distribution on half as many."""

    half: Distribution


@functools.lru_cache(16)
def _sobol_scores(dimensions: int, points: int) -> Array:
    """Each column has the middles of equally likely bins of N(0, 1), stretched to variance one."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    scores = ndtri(qmc.Sobol(dimensions, scramble=False).random(points) + 0.5 / points)
    return np.asarray(scores / scores.std(axis=0))


def _square_root(covariance: Any) -> Array:
    """Cholesky's factor, which here allows a variance of zero and a correlation of one."""
    rest = np.array(covariance, float)
    if rest.ndim != 2 or rest.shape != rest.T.shape or not np.allclose(rest, rest.T, atol=0):
        raise ValueError("a covariance matrix must be square and symmetric")
    root, sds = np.zeros_like(rest), np.sqrt(np.abs(rest.diagonal()))
    for k, sd in enumerate(sds):
        if rest[k, k] > 1e-12 * sd**2:
            root[k:, k] = rest[k:, k] / np.sqrt(rest[k, k])
            rest -= np.outer(root[:, k], root[:, k])
    if (np.abs(rest) > 1e-5 * np.outer(sds, sds)).any():
        raise ValueError("no shocks have this covariance matrix: it is not positive semi-definite")
    return root


def multivariate_normal(covariance: Any, points: int, *, quadrature: bool = False) -> Distribution:
    """Normal shocks with mean zero, as a row of values for each of `points` Sobol points.

    With `quadrature`, the rows are all combinations of `points` Gauss-Hermite nodes for each shock.
    """
    root, points = _square_root(covariance), int(points)

    def mixed(scores: Array) -> Array:
        return np.asarray(np.einsum("pk,sk->ps", scores, root))

    if quadrature:
        if points ** len(root) > _MOST_DRAWS:
            raise ValueError(f"{points}^{len(root)} nodes are over {_MOST_DRAWS:,}")
        nodes, weights = gauss_hermite(points, 1.0)
        positions = np.indices([points] * len(root)).reshape(len(root), -1).T
        return Distribution(mixed(nodes[positions]), weights[positions].prod(axis=1))
    if not 4 <= points <= _MOST_DRAWS or points & (points - 1):
        raise ValueError(
            f"Sobol points come in powers of 2 from 4 to {_MOST_DRAWS:,}, not {points}"
        )
    whole, half = (
        (mixed(_sobol_scores(len(root), n)), np.full(n, 1 / n)) for n in (points, points // 2)
    )
    sample = Sample(*whole)
    sample.half = Distribution(*half)
    return sample


def _pair(result: Any, source: str, form: str, dimensions: int, group: int = 0) -> Distribution:
    try:
        values, chances = (np.array(part, dtype=float) for part in result)
    except (TypeError, ValueError):
        raise InputError(f"{source} must return {form}, not {result!r:.60}.") from None
    if group == 1 and values.ndim == 1:
        values = values[:, None]
    fits = values.ndim == 1 + bool(group) and values.shape[1:] in ((), (group,))
    if not (fits and len(values) and chances.shape == values.shape[:1] * dimensions):
        raise InputError(
            f"{source} must return {form}, but their shapes are {values.shape} and {chances.shape}."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{source} returns a value that is not finite.")
    if not chances.min() >= 0:
        raise InputError(f"{source} returns a chance of {chances.min():g}.")
    for total in chances.sum(axis=-1).ravel().tolist():
        if abs(total - 1) > 1e-8:
            raise InputError(f"{source} returns chances that add up to {total:.10g}, not 1.")
    return Distribution(values, chances)


def as_distribution(result: Any, source: str) -> Distribution:
    if isinstance(result, int | float | np.number):
        result = [result], [1.0]
    return Distribution(*_pair(result, source, "a number, or values and their chances", 1))


def as_joint(result: Any, source: str, shocks: int) -> Distribution:
    """With a column of values for each shock."""
    if shocks == 1 and isinstance(result, int | float | np.number):
        result = [result], [1.0]
    form = "a number, or values" if shocks == 1 else f"rows of {shocks} values"
    return _pair(result, source, f"{form} and their chances", 1, shocks)


def as_chain(result: Any, source: str) -> Chain:
    return Chain(*_pair(result, source, "values and a square matrix of chances", 2))
