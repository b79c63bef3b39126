"""Finite Markov chains that stand in for an AR(1), with or without switching regimes."""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError


class Moments(NamedTuple):
    mean: float
    sd: float
    autocorrelation: float


class Chain(NamedTuple):
    """`transitions[i, j]` is the chance of moving from `nodes[i]` to `nodes[j]`."""

    nodes: Array
    transitions: Array


class Regimes(NamedTuple):
    """x = (1 - ρ_k) μ_k + ρ_k x₋₁ + σ_k ε in regime k, which follows `transitions`."""

    means: Array
    persistence: Array
    shock_sds: Array
    transitions: Array


def stationary(transitions: Array) -> Array:
    """The chain's long-run distribution, which must be unique."""
    count = len(transitions)
    system = np.vstack([transitions.T - np.eye(count), np.ones(count)])
    shares, _, rank, _ = np.linalg.lstsq(system, np.append(np.zeros(count), 1.0), rcond=1e-13)
    if rank < count:
        raise InputError(
            "the transition matrix has no single long-run distribution: some of its states "
            "never lead to one another."
        )
    shares = np.maximum(shares, 0.0)
    return np.asarray(shares / shares.sum())


def chain_moments(chain: Chain) -> Moments:
    shares = stationary(chain.transitions)
    mean = shares @ chain.nodes
    gaps = chain.nodes - mean
    variance = shares @ gaps**2
    covariance = (shares * gaps) @ chain.transitions @ gaps
    return Moments(float(mean), math.sqrt(variance), float(covariance / variance))


def tauchen(count: int, persistence: float, shock_sd: float, width: float = 3.0) -> Chain:
    """Even nodes over ±`width` unconditional s.d. about zero. The end nodes take the tails."""
    nodes = np.linspace(-width, width, count) * shock_sd / math.sqrt(1 - persistence**2)
    edges = np.concatenate([[-np.inf], (nodes[1:] + nodes[:-1]) / 2, [np.inf]])
    scores = (edges - persistence * nodes[:, None]) / shock_sd
    below = np.vectorize(math.erfc)(-scores / math.sqrt(2)) / 2
    return Chain(nodes, np.diff(below))


def _rouwenhorst_matrix(count: int, persistence: float) -> Array:
    """Row i is the law of Bin(i, p) + Bin(N - 1 - i, 1 - p), with p = (1 + ρ)/2."""
    stay = (1 + persistence) / 2
    binomial = [np.ones(1)]
    for _ in range(count - 1):
        binomial.append(np.convolve(binomial[-1], [1 - stay, stay]))
    return np.array([np.convolve(binomial[i], binomial[-1 - i][::-1]) for i in range(count)])


def _unit_nodes(count: int) -> Array:
    """Even nodes that have variance one under Bin(N - 1, 1/2)."""
    return np.linspace(-1, 1, count) * math.sqrt(count - 1)


def rouwenhorst(count: int, persistence: float, shock_sd: float) -> Chain:
    """A chain about zero with the AR(1)'s exact variance and autocorrelation."""
    sd = shock_sd / math.sqrt(1 - persistence**2)
    return Chain(sd * _unit_nodes(count), _rouwenhorst_matrix(count, persistence))


class _Within(NamedTuple):
    """Each regime's long-run share, and moments of x given today's regime."""

    shares: Array
    means: Array
    variances: Array
    previous_means: Array
    previous_variances: Array


def _within_regimes(regimes: Regimes) -> _Within:
    """With B_kj = Pr(j yesterday | k today), the means solve m = (1 - ρ)μ + ρ·Bm.

    The variances solve s² = σ² + ρ²·(Bs² + the variance of m under B). Unlike the same equation
    in second moments, this loses no digits when the mean is large.
    """
    means, persistence, shock_sds, transitions = (np.asarray(x, float) for x in regimes)
    shares = stationary(transitions)
    if shares.min() < 1e-12:
        raise InputError(
            f"regime {shares.argmin()} (counting from 0) is never visited in the long run. "
            "Drop it, or give it a chance of being entered."
        )
    back = transitions.T * shares / shares[:, None]
    identity = np.eye(len(shares))
    m = np.linalg.solve(identity - persistence[:, None] * back, (1 - persistence) * means)
    between = (back * (m - (back @ m)[:, None]) ** 2).sum(axis=1)
    variances = np.linalg.solve(
        identity - persistence[:, None] ** 2 * back, shock_sds**2 + persistence**2 * between
    )
    return _Within(shares, m, variances, back @ m, back @ variances + between)


def regime_moments(regimes: Regimes) -> Moments:
    """The exact long-run moments of the regime-switching process."""
    within = _within_regimes(regimes)
    mean = within.shares @ within.means
    variance = within.shares @ (within.variances + (within.means - mean) ** 2)
    covariance = within.shares @ (
        regimes.persistence * within.previous_variances
        + (within.means - mean) * (within.previous_means - mean)
    )
    return Moments(float(mean), math.sqrt(variance), float(covariance / variance))


def discretise(regimes: Regimes, count: int, sd_over_mean: float | None = None) -> Chain:
    """A Rouwenhorst chain of `count` nodes for each regime, which keeps the mean and variance.

    State k·count + i is node i of regime k, so the nodes are not sorted. A move from regime j to
    k has persistence ρ_k s_j / √(ρ_k² s_j² + σ_k²), where s_j is the s.d. of x in regime j.
    `sd_over_mean` stretches the nodes about their mean until they have that ratio.
    """
    within = _within_regimes(regimes)
    sds = np.sqrt(within.variances)
    nodes = (within.means[:, None] + sds[:, None] * _unit_nodes(count)).ravel()
    carried = sds[:, None] * regimes.persistence
    persistence = carried / np.hypot(carried, regimes.shock_sds)
    transitions = np.block(
        [
            [chance * _rouwenhorst_matrix(count, rho) for chance, rho in zip(*row, strict=True)]
            for row in zip(regimes.transitions, persistence, strict=True)
        ]
    )
    if sd_over_mean is not None:
        mean, sd, _ = chain_moments(Chain(nodes, transitions))
        nodes = mean + (nodes - mean) * abs(sd_over_mean * mean) / sd
    return Chain(nodes, transitions)


def productivity_levels(nodes: Array) -> Array:
    """θ = (e²/50)(3 exp(x - min x) - 2), the rule of Ábrahám et al. for log productivity x."""
    return np.asarray(math.e**2 / 50 * (3 * np.exp(nodes - nodes.min()) - 2))
