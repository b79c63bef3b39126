"""Control variates for the moments of earnings.

Each path has a *shadow*, whose log earnings are linear in the path's wage shocks. The shadow's
tally is subtracted from the real one, and its exact expectation is added back. That changes no
mean, and leaves only the noise of the small difference between the two.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.compiled.vector_math import power
from hpcmodels.models.loans.calibration import MOST_HOURS, UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.moments.tally import (
    GRAIN,
    LAGS,
    LEAST_EARNINGS,
    History,
    Observed,
    Tally,
    count_earnings,
    growth_edges,
)
from hpcmodels.models.loans.preferences import distaste_of, hours_at
from hpcmodels.models.loans.transitions import wage_covariances

# Guesses, on which only the noise depends: the share of a wage that is kept at the margin, and the
# share of the frictionless response of hours that takes place.
_KEPT, _RESPONSE = 0.7, 0.6
_LEAST_SD = 0.01  # growth must spread over several bins


class Shadow(NamedTuple):
    """At one age, earnings are `scale` times the wage to the power of `exponent`."""

    scale: float
    exponent: float


class Shadows:
    """Those of one type of person."""

    def __init__(self, economy: Economy, borrower: bool) -> None:
        p, self._borrower = economy.parameters, borrower
        log_wages = np.array([economy.log_wage(age, borrower) for age in WORKING_AGES])
        hours = [
            hours_at(_KEPT * math.exp(log_wage), distaste_of(p, economy.household[age]))
            for age, log_wage in zip(WORKING_AGES, log_wages, strict=True)
        ]
        exponent = 1 + _RESPONSE * p.frisch
        self._means = log_wages + np.log(UNIT * np.clip(hours, 1e-3, MOST_HOURS))
        self._covariances = exponent**2 * wage_covariances(len(WORKING_AGES), p)
        scales = np.exp(self._means - exponent * log_wages)
        self.by_age = [Shadow(scale, exponent) for scale in scales.tolist()]
        self.useful = math.hypot(p.sd_persistent, p.sd_transitory) > _LEAST_SD

    def expect(self, weights: Array, out: Tally) -> None:
        """Add the expected tally of shadows with these total weights, by age and kind of cohort."""
        mean, variance, least = self._means, self._covariances.diagonal(), math.log(LEAST_EARNINGS)
        sd = np.sqrt(np.maximum(variance, 1e-18))
        z = (mean - least) / sd
        counted, edge = ndtr(z), sd * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        squares = (mean**2 + variance) * counted + (mean + least) * edge
        sums = np.column_stack([counted, mean * counted + edge, squares])
        out.earnings[:, int(self._borrower)] += weights[:, :, None] * sums[:, None]

        edges = growth_edges()
        middles = (edges[1:] + edges[:-1]) / 2
        for lag, counts in zip(LAGS, out.growth, strict=True):
            now, trend = variance[lag:, None], (mean[lag:] - mean[:-lag])[:, None]
            shared = now - self._covariances.diagonal(lag)[:, None]  # of growth with this year
            spread = 2 * shared - now + variance[:-lag, None]  # the variance of growth
            chances = np.diff(ndtr((edges - trend) / np.sqrt(spread)))
            # Given growth, both years count if this year's earnings pass the higher of two limits.
            level = mean[lag:, None] + shared / spread * (middles - trend)
            left = np.sqrt(np.maximum(now - shared**2 / spread, 1e-18))
            chances *= ndtr((level - least - np.maximum(middles, 0)) / left)
            counts[lag:] += np.rint(GRAIN * weights[lag:].sum(axis=1)[:, None] * chances).astype(
                int
            )


@kernel
def count_shadows(
    age: int,
    borrower: bool,
    wages: Array,
    shadow: Shadow,
    seen: Observed,
    samples: Array,
    past: History,
    out: Tally,
) -> None:
    for i in range(len(wages)):
        seen.earnings[i] = shadow.scale * power(wages[i], shadow.exponent)
    count_earnings(age, borrower, seen, samples, past, out)
