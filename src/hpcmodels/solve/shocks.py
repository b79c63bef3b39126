"""Quadrature, and expectations under constant relative risk aversion."""

import functools

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.compiled.vector_math import raise_all


@functools.cache
def _standard_normal_nodes(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def gauss_hermite(count: int, sd: float) -> tuple[Array, Array]:
    """Nodes and probabilities for N(0, sd²)."""
    nodes, weights = _standard_normal_nodes(count)
    return sd * nodes, weights.copy()


@kernel
def certainty_equivalent(outcomes: Array, chances: Array, risk_aversion: float, out: Array) -> None:
    """out[i] = (Σ_k chances[k] outcomes[k, i]^(1-γ))^(1/(1-γ)), for positive outcomes.

    `outcomes` is used up as scratch space.
    """
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(chances)):
        chance, outcome = chances[k], outcomes[k]
        raise_all(outcome, 1 - risk_aversion)
        for i in range(len(out)):
            out[i] += chance * outcome[i]
    raise_all(out, 1 / (1 - risk_aversion))
