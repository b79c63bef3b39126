"""Standard errors, the over-identification test and sensitivity.

    Var = Λ Ω Λ'        Λ = -(G'G)⁻¹ G'

G is the Jacobian of the residuals g. Ω is their covariance, from the data and from the simulation.
Λ ∂g/∂m is the sensitivity of Andrews, Gentzkow and Shapiro (2017) to the moments m.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.slopes import Slopes
from hpcmodels.smm.weighting import Weighting

_SINGULAR, _NEAR_SINGULAR = 1e-10, 1e-4  # a singular value of G, once its columns have length 1
_NO_VARIANCE = 1e-5  # an eigenvalue of a correlation matrix that was saved with six digits
_MOSTLY_NOISE = 0.5


class Noise(NamedTuple):
    """The moments' covariance over seeds.

    Attributes:
        batches: The number from which it was measured.
        ratio: 1/S, if it was not measured but is taken to be that multiple of the data's.
    """

    covariance: Array
    batches: float = math.inf
    ratio: float = 0.0


class Test(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True)
class Inference:
    covariance: Array
    from_simulation: Array  # its part of the covariance
    sensitivity: Array  # (parameter, moment)
    noise_shares: Array
    test: Test
    warnings: list[str]


def _listed(names: Sequence[str], chosen: Array) -> str:
    return ", ".join(name for name, yes in zip(names, chosen, strict=True) if yes)


def _unit_columns(matrix: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    return matrix / lengths, lengths


def over_identification(gaps: Array, slopes: Array, data: Array, noise: Noise) -> Test:
    """Whether the gaps m - d are mere error, in the directions that the parameters cannot move.

    A direction without variance, such as the sum of shares, does not count. The simulation's
    covariance is itself an estimate, so the p-value is from an F distribution, as in the test of
    two means by Krishnamoorthy and Yu (2004). With many batches that is the usual χ².
    """
    from scipy import stats

    covariance = data + noise.covariance
    if not np.isfinite(covariance).all():
        return Test(math.nan, len(gaps) - np.linalg.matrix_rank(_unit_columns(slopes)[0]), math.nan)
    scale = np.sqrt(covariance.diagonal())
    scale[scale == 0] = 1
    left, singular, _ = np.linalg.svd(_unit_columns(slopes / scale[:, None])[0])
    free = left[:, (singular > _SINGULAR).sum() :] / scale[:, None]
    variances, axes = np.linalg.eigh(free.T @ covariance @ free)
    varies = variances > _NO_VARIANCE
    free = free @ axes[:, varies] / np.sqrt(variances[varies])
    count, statistic = int(varies.sum()), float(np.square(gaps @ free).sum())
    if not count:
        return Test(math.nan, 0, math.nan)
    share = free.T @ noise.covariance @ free
    doubt = (np.square(share).sum() + share.trace() ** 2) / (noise.batches - 1)
    if doubt < 1e-9:
        return Test(statistic, count, float(stats.chi2.sf(statistic, count)))
    freedom = count * (count + 1) / doubt
    spare = freedom - count + 1
    return Test(
        statistic, count, float(stats.f.sf(statistic * spare / freedom / count, count, spare))
    )


def _inverse(jacobian: Array) -> tuple[Array, Array]:
    """Λ, with NaN for a parameter that is not identified at all, and which ones hardly are."""
    scaled, lengths = _unit_columns(jacobian)
    left, singular, right = np.linalg.svd(scaled)
    rank = int((singular > _SINGULAR).sum())
    inverse = -(right[:rank].T / singular[:rank]) @ left[:, :rank].T / lengths[:, None]
    inverse[np.linalg.norm(right[rank:], axis=0) > 1e-6] = np.nan
    return inverse, np.linalg.norm(right[int((singular > _NEAR_SINGULAR).sum()) :], axis=0) > 0.1


def noise_shares(slopes: Slopes, chain: Array) -> Array:
    """The share of error in the part of each column of G that the other columns cannot mimic.

    That part sets the standard error. It can be all noise while the whole column looks clean.
    `chain` is ∂g/∂m.
    """
    jacobian, errors = chain @ slopes.jacobian, chain @ slopes.errors.T
    inverse = np.nan_to_num(_inverse(jacobian)[0])
    directions = inverse @ inverse.T  # column k moves parameter k at the least cost in fit
    effects, lengths = _unit_columns(jacobian @ directions)
    outside = np.square(errors + jacobian @ inverse @ errors).sum(axis=0)
    harm = outside[:, None] + np.square(errors.T @ effects)
    variances = (np.square(np.linalg.solve(slopes.moves.T, directions)) * harm).sum(axis=0)
    return np.where(effects.any(axis=0), np.minimum(np.sqrt(variances) / lengths, 1), np.nan)


def infer(
    names: Sequence[str], weighting: Weighting, moments: Array, slopes: Slopes, noise: Noise
) -> Inference:
    """From the moments at the estimate, and their slopes."""
    chain = weighting.residual_slopes(moments)
    inverse, weak = _inverse(chain @ slopes.jacobian)
    sensitivity, shares = inverse @ chain, noise_shares(slopes, chain)
    from_data = inverse @ weighting.residual_covariance(moments) @ inverse.T
    from_simulation = (
        noise.ratio * from_data if noise.ratio else sensitivity @ noise.covariance @ sensitivity.T
    )
    used = chain.any(axis=0)
    among = np.ix_(used, used)
    test = over_identification(
        (moments - weighting.data)[used],
        slopes.jacobian[used],
        weighting.covariance[among],
        Noise(noise.covariance[among], noise.batches),
    )

    warnings = []
    if weak.any():
        warnings.append(
            f"The Jacobian is near singular: the moments hardly identify {_listed(names, weak)}. "
            "Fix a parameter, or add a moment."
        )
    if (noisy := shares > _MOSTLY_NOISE).any():
        warnings.append(
            f"The Jacobian is mostly simulation noise for {_listed(names, noisy)}, so standard "
            "errors are too small. Simulate more people, raise inference.width, or use `profile`."
        )
    if math.isfinite(test.statistic) and math.isnan(test.p_value):
        warnings.append(
            f"The test has no p-value: {noise.batches:.0f} batches cannot measure the simulation "
            f"noise in {test.degrees_of_freedom} directions. Simulate more people."
        )
    return Inference(
        from_data + from_simulation, from_simulation, sensitivity, shares, test, warnings
    )
