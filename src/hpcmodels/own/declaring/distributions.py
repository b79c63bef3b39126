"""Discrete distributions: two to offer, and the check of what a user's function returns."""

import functools
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.solve.chains import Chain
from hpcmodels.solve.shocks import gauss_hermite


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


def _pair(result: Any, source: str, form: str, dimensions: int) -> tuple[Array, Array]:
    try:
        values, chances = (np.array(part, dtype=float) for part in result)
    except (TypeError, ValueError):
        raise InputError(f"{source} must return {form}, not {result!r:.60}.") from None
    if values.ndim != 1 or not len(values) or chances.shape != values.shape * dimensions:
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
    return values, chances


def as_distribution(result: Any, source: str) -> Distribution:
    if isinstance(result, int | float | np.number):
        result = [result], [1.0]
    return Distribution(*_pair(result, source, "a number, or values and their chances", 1))


def as_chain(result: Any, source: str) -> Chain:
    return Chain(*_pair(result, source, "values and a square matrix of chances", 2))
