"""Standard errors, the over-identification test and sensitivity, from the Jacobian G of g.

    Var = (1 + 1/S) Λ Ω Λ'        Λ = -(G'G)⁻¹ G'

Ω is the covariance of g from the data, S is the simulation's size over the data's, and Λ is the
sensitivity matrix of Andrews, Gentzkow and Shapiro (2017).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.slopes import Slopes
from hpcmodels.smm.weighting import Weighting

_NEAR_SINGULAR = 1e-4  # the smallest singular value of G, once its columns have length 1
_MOSTLY_NOISE = 0.5


@dataclass(frozen=True)
class Inference:
    covariance: Array
    sensitivity: Array  # (parameter, moment)
    noise_shares: Array
    statistic: float
    degrees_of_freedom: int
    p_value: float
    warnings: list[str]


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


def _noise_shares(jacobian: Array, noise: Array, sensitivity: Array) -> Array:
    """The share of noise in the part of each column of G that the other columns cannot mimic.

    That part sets the standard error. It can be all noise while the whole column looks clean.
    """
    known = np.nan_to_num(sensitivity)
    moves = known @ known.T  # column k moves parameter k at the least cost in fit
    effects = np.square(jacobian @ moves)
    with np.errstate(invalid="ignore"):
        leverage = -(jacobian * known.T).sum(axis=1, keepdims=True)
        exposure = np.maximum(1 - leverage, 0) + effects / effects.sum(axis=0)
        shares = np.sqrt((exposure * (noise**2 @ moves**2)).sum(axis=0) / effects.sum(axis=0))
    return np.asarray(np.minimum(shares, 1))


def infer(
    names: Sequence[str], weighting: Weighting, centre: Array, slopes: Slopes, size_ratio: float
) -> Inference:
    """From the moments at the estimate, and their slopes."""
    g, chain = weighting.residuals(centre), weighting.residual_slopes(centre)
    jacobian, noise = chain @ slopes.values, np.sqrt(chain**2 @ slopes.noise**2)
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
    noise_shares = _noise_shares(jacobian, noise, sensitivity)
    if (noisy := noise_shares > _MOSTLY_NOISE).any():
        warnings.append(
            f"The Jacobian is mostly simulation noise for {_listed(names, noisy)}, so standard "
            "errors are too small. Raise inference.pairs or inference.step, or simulate "
            "more people."
        )
    return Inference(
        sensitivity @ omega @ sensitivity.T,
        sensitivity,
        noise_shares,
        *_over_identification(g, omega, left[:, rank:]),
        warnings,
    )
