"""Standard errors, the over-identification test and sensitivity, from the Jacobian G of g.

    Var = (1 + 1/S) Λ Ω Λ'        Λ = -(G'G)⁻¹ G'

Ω is the covariance of g from the data, S is the simulation's size over the data's, and Λ is the
sensitivity matrix of Andrews, Gentzkow and Shapiro (2017).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcmodels.io.layout import Array
from hpcmodels.smm.weighting import Weighting

_NEAR_SINGULAR = 1e-4  # the smallest singular value of G, once its columns have length 1
_MOSTLY_NOISE = 0.5


@dataclass(frozen=True)
class Inference:
    covariance: Array
    sensitivity: Array  # (parameter, moment)
    moment_slopes: Array  # (moment, parameter)
    noise_shares: Array
    statistic: float
    degrees_of_freedom: int
    p_value: float
    warnings: list[str]


def stencil(value: float, step: float, lower: float, upper: float) -> tuple[float, float]:
    """Two offsets from a parameter: one to each side, or two to one side at a bound."""
    if value - step < lower:
        return step, 2 * step
    return (-step, -2 * step) if value + step > upper else (step, -step)


def _differences(centre: Array, around: Array, offsets: Array) -> tuple[Array, Array]:
    """The slope in each parameter, and the noise in it that the bend over three points implies."""
    first, second = around[:, 0], around[:, 1]
    central = offsets[:, :1] * offsets[:, 1:] < 0
    span = 2 * offsets[:, :1]
    slope = np.where(central, first - second, second - centre) / span
    # With independent noise, a second difference has three times the variance of a first one.
    bend = np.where(central, first + second - 2 * centre, centre + second - 2 * first) / span
    return slope.T, bend.T / math.sqrt(3)


def _listed(names: Sequence[str], chosen: Array) -> str:
    return ", ".join(name for name, yes in zip(names, chosen, strict=True) if yes)


def _over_identification(
    g: Array, omega: Array, free_directions: Array
) -> tuple[float, int, float]:
    """g' (M Ω M')⁺ g, in the directions that the parameters cannot move."""
    from scipy.stats import chi2

    count = free_directions.shape[1]
    if count == 0 or not np.isfinite(omega).all():
        return math.nan, count, math.nan
    left = free_directions.T @ g
    spread = free_directions.T @ omega @ free_directions
    statistic = float(left @ np.linalg.pinv(spread, hermitian=True) @ left)
    return statistic, count, float(chi2.sf(statistic, count))


def infer(
    names: Sequence[str],
    weighting: Weighting,
    centre: Array,
    around: Array,
    offsets: Array,
    size_ratio: float,
) -> Inference:
    """From the moments at the estimate, and `around` it by (parameter, offset, moment)."""
    g = weighting.residuals(centre)
    jacobian, noise = _differences(g, np.apply_along_axis(weighting.residuals, 2, around), offsets)
    lengths = np.linalg.norm(jacobian, axis=0)
    scale = np.where(lengths > 0, lengths, 1.0)
    left, singular, right = np.linalg.svd(jacobian / scale)
    rank = int((singular > 1e-10).sum())
    sensitivity = -(right[:rank].T / singular[:rank]) @ left[:, :rank].T / scale[:, None]
    sensitivity[np.linalg.norm(right[rank:], axis=0) > 1e-6] = np.nan  # not identified at all
    omega = (1 + 1 / size_ratio) * weighting.residual_covariance(centre)

    warnings = []
    weak = np.linalg.norm(right[int((singular > _NEAR_SINGULAR).sum()) :], axis=0) > 0.1
    if weak.any():
        warnings.append(
            f"The Jacobian is near singular: the moments hardly identify {_listed(names, weak)}. "
            "Fix a parameter, or add a moment."
        )
    noise_shares = np.linalg.norm(noise, axis=0) / scale
    if (noisy := noise_shares > _MOSTLY_NOISE).any():
        warnings.append(
            f"The Jacobian is mostly simulation noise for {_listed(names, noisy)}, so standard "
            "errors are too small. Raise inference.step, or simulate more people."
        )
    return Inference(
        sensitivity @ omega @ sensitivity.T,
        sensitivity,
        _differences(centre, around, offsets)[0],
        noise_shares,
        *_over_identification(g, omega, left[:, rank:]),
        warnings,
    )
