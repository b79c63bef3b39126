"""Utility with constant relative risk aversion, in forms that vectorise."""

import math

from hpcmodels.compiled.jit import inline
from hpcmodels.compiled.vector_math import power


@inline
def utility(consumption: float, risk_aversion: float) -> float:
    """c^(1-γ) / (1-γ). The compiler lifts the test for γ = 1.5 out of a caller's loop."""
    if risk_aversion == 1.5:
        return -2 / math.sqrt(consumption)
    return power(consumption, 1 - risk_aversion) / (1 - risk_aversion)
