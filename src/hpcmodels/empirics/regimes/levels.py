"""From a chain of log productivity x to the levels θ that the sovereign-debt model uses."""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.solve.chains import Chain, stationary


def stretched_levels(chain: Chain) -> Array:
    """θ = (e²/50)(3 exp(x - min x) - 2), the rule of Ábrahám et al. It about doubles each shock."""
    return np.asarray(math.e**2 / 50 * (3 * np.exp(chain.nodes - chain.nodes.min()) - 2))


def proportional_levels(chain: Chain, mean: float) -> Array:
    """θ in proportion to exp(x), with this long-run mean."""
    levels = np.exp(chain.nodes - chain.nodes.max())
    return np.asarray(levels * mean / (stationary(chain.transitions) * levels).sum())
