"""What people want.

    felt utility = κ c^(1-γ) / (1-γ)          κ = exp(η (1-γ)) at work, and 1 otherwise

Any κ will do. The fast solvers invert marginal utility in closed form, so they need this power of
c: for another form, replace the kernels that they call in `hpcmodels.solve.saving`.
"""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring.settings import Education, Parameters


def utility(consumption: Array, p: Parameters) -> Array:
    rho = 1 - p.risk_aversion
    return np.asarray(consumption**rho / rho)


def marginal_utility(consumption: Array, p: Parameters) -> Array:
    return np.asarray(consumption**-p.risk_aversion)


def work_weight(group: Education, p: Parameters) -> float:
    """κ at work."""
    return math.exp(group.work_disutility * (1 - p.risk_aversion))
