"""Finite Markov chains that stand in for an AR(1), with or without switching regimes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.solve.entropy import matching_chances

# For a regime's long-run density, from a normal one that already has its mean and variance.
_FINE_POINTS, _SETTLING_PERIODS = 161, 100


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


def _rouwenhorst_blocks(regimes: Regimes, count: int) -> Chain:
    """A Rouwenhorst chain for each regime, which keeps the mean and variance.

    A move from regime j to k has persistence ρ_k s_j / √(ρ_k² s_j² + σ_k²), where s_j is the s.d.
    of x in regime j. It starts from the same node's number in k, and so jumps in level.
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
    return Chain(nodes, transitions)


def _next_means(regimes: Regimes, x: Array) -> Array:
    """By tomorrow's regime and today's x."""
    return np.asarray(x + (1 - regimes.persistence[:, None]) * (regimes.means[:, None] - x))


def _placed_nodes(regimes: Regimes, count: int) -> Array:
    """By regime, nodes whose density is the cube root of that of x in the long run.

    That makes the least variance of rounding to them. A regime's x has a long tail towards the
    others, which even nodes would miss. With one regime, Rouwenhorst's nodes allow both moments.
    """
    within = _within_regimes(regimes)
    centres, sds = within.means[:, None], np.sqrt(within.variances)[:, None]
    if len(centres) == 1:
        return np.asarray(centres + sds * _unit_nodes(count))
    scores = np.linspace(-6, 6, _FINE_POINTS)
    fine = centres + sds * scores
    widths = np.maximum(regimes.shock_sds, (fine[:, 1] - fine[:, 0]) / 2)[:, None, None]
    logs = -(((fine[:, None] - _next_means(regimes, fine.ravel())[..., None]) / widths) ** 2) / 2
    moves = np.exp(logs - logs.max(axis=2, keepdims=True))  # by regime, today's x and tomorrow's
    moves *= regimes.transitions.T.repeat(_FINE_POINTS, 1)[..., None] / moves.sum(2, keepdims=True)
    density = within.shares[:, None] * np.exp(-(scores**2) / 2)
    for _ in range(_SETTLING_PERIODS):
        density = np.einsum("s,ksx->kx", density.ravel(), moves)
    roots, places = np.cbrt(density), (np.arange(count) + 0.5) / count
    below = (roots.cumsum(axis=1) - roots / 2) / roots.sum(axis=1, keepdims=True)
    return np.array([np.interp(places, *row) for row in zip(below, fine, strict=True)])


def _matched_blocks(regimes: Regimes, count: int) -> Chain:
    """Moves from each node's own level, with the mean and variance that the next regime gives."""
    nodes = _placed_nodes(regimes, count)
    blocks = map(matching_chances, nodes, _next_means(regimes, nodes.ravel()), regimes.shock_sds)
    switches = regimes.transitions.repeat(count, axis=0).repeat(count, axis=1)
    return Chain(nodes.ravel(), switches * np.hstack(list(blocks)))


DISCRETISATIONS = {"rouwenhorst": _rouwenhorst_blocks, "conditional_moments": _matched_blocks}


def discretise(
    regimes: Regimes, count: int, sd_over_mean: float | None = None, method: str = "rouwenhorst"
) -> Chain:
    """A chain with `count` nodes for each regime, by one of the `DISCRETISATIONS`.

    State k·count + i is node i of regime k, so the nodes are not sorted. `sd_over_mean` stretches
    them about their mean until they have that ratio.
    """
    chain = DISCRETISATIONS[method](regimes, count)
    if sd_over_mean is None:
        return chain
    mean, sd, _ = chain_moments(chain)
    return chain._replace(nodes=mean + (chain.nodes - mean) * abs(sd_over_mean * mean) / sd)


def conditional_moments(
    count: int,
    persistence: ArrayLike,
    shock_sd: ArrayLike,
    *,
    means: ArrayLike = 0.0,
    transitions: ArrayLike = 1.0,
) -> Chain:
    """A chain that keeps an AR(1)'s mean and variance from each node (Farmer and Toda 2017).

    Args:
        count: The number of nodes, for each regime if there are several.
        persistence: ρ in x' = (1 - ρ) μ + ρ x + σ ε: a number, or one for each regime.
        shock_sd: σ, likewise.
        means: μ, likewise.
        transitions: The chances of moving between regimes, as a square matrix.
    """
    switches = np.atleast_2d(np.asarray(transitions, float))
    mu, rho, sigma = by_regime = [np.asarray(x, float) for x in (means, persistence, shock_sd)]
    size = len(switches)
    if switches.shape != (size, size) or any(x.shape not in ((), (size,)) for x in by_regime):
        raise InputError(
            "conditional_moments needs a square matrix of transitions, with a row for each regime "
            "that persistence, shock_sd or means lists."
        )
    if switches.min() < 0 or not np.allclose(switches.sum(axis=1), 1, rtol=0, atol=1e-8):
        raise InputError(
            "each row of conditional_moments' transitions must be chances that add to 1."
        )
    if not (count >= 2 and np.abs(rho).max() < 1 and sigma.min() > 0 and np.isfinite(mu).all()):
        raise InputError(
            "conditional_moments needs at least 2 nodes, a persistence between -1 and 1, a "
            "positive shock_sd and finite means."
        )
    mu, rho, sigma = (np.broadcast_to(x, size) for x in by_regime)
    return _matched_blocks(Regimes(mu, rho, sigma, switches), int(count))
