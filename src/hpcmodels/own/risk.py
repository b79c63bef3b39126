"""Epstein-Zin preferences: f⁻¹(E f(z)) in place of E z, where z is a discounted value.

With risk aversion γ and an inverse EIS ρ, values are U^(1-ρ) / (1-ρ), so f(z) = |z|^((1-γ)/(1-ρ)).
At ρ = 1 they are ln U, and f(z) = exp((1-γ) z / β). At γ = 1, f is the log of |z|.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Scope
from hpcmodels.own.declaring.graph import DISCOUNT, INVERSE_EIS, RISK_AVERSION, Graph


class Risk(NamedTuple):
    sign: float  # of all values, or 0 if they are logs
    exponent: float

    def into(self, z: Any) -> Any:
        if not self.sign:
            return np.exp(self.exponent * z)
        size = np.maximum(self.sign * z, 0.0)
        return size**self.exponent if self.exponent else np.log(size)

    def slope(self, z: Any, f: Any) -> Any:
        """f'(z), given f(z)."""
        if not self.sign:
            return self.exponent * f
        return np.where(z != 0, (self.exponent * f if self.exponent else 1.0) / z, 0.0)

    def out_of(self, f: Any) -> Any:
        if not self.sign:
            return np.log(f) / self.exponent
        return self.sign * (f ** (1 / self.exponent) if self.exponent else np.exp(f))


def risk_of(graph: Graph, scope: Scope) -> Risk | None:
    """None for expected utility."""
    if not graph.model.risk:
        return None
    gamma, rho = (float(scope.finite(key)) for key in (RISK_AVERSION, INVERSE_EIS))
    if gamma == rho:
        return None
    if rho != 1:
        return Risk(float(np.sign(1 - rho)), (1 - gamma) / (1 - rho))
    for name in sorted(graph.reads(DISCOUNT) - graph.model.parameters.keys()):
        raise InputError(f'with an inverse EIS of 1, the discount cannot depend on "{name}".')
    return Risk(0.0, (1 - gamma) / float(scope[DISCOUNT]))
