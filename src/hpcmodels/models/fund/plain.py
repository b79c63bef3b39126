"""The plain twins of both solvers: one iteration of each, written as the equations are.

They search every choice, solve for labour instead of reading a table, and bisect instead of taking
Newton's steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.fund.budget import labour_given_resources, leisure_utility
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.solver.contract import static_allocation
from hpcmodels.models.fund.solver.effort import LEAST_EFFORT, MOST_EFFORT

_RUIN = -1e30


class MarketValues(NamedTuple):
    value: Array
    default_value: Array
    payoff: Array
    price: Array


class ContractValues(NamedTuple):
    borrower: Array
    lender: Array
    effort: Array
    multiplier: Array


def period_utility(economy: Economy, level: Array, resources: Array) -> Array:
    """Φ(θ, R)."""
    p, feasible = economy.parameters, level + resources > 0
    resources = np.where(feasible, resources, 0.0)
    if p.leisure_weight:
        n = labour_given_resources(level, resources, p)
        value = np.log(level * n**p.labour_share + resources) + leisure_utility(np.log1p(-n), p)
    elif p.risk_aversion == 1:
        value = np.log(level + resources)
    else:
        value = (level + resources) ** (1 - p.risk_aversion) / (1 - p.risk_aversion)
    return np.where(feasible, value, _RUIN)


def _low_and_high(economy: Economy, values: Array) -> tuple[Array, Array]:
    """E^l and E^h."""
    shocks = economy.shocks
    ahead = np.tensordot(shocks.transitions, values, 1)
    matrices = shocks.high_effort - shocks.gain, shocks.high_effort
    low, high = (np.einsum("gh,ah...->ag...", matrix, ahead) for matrix in matrices)
    return low, high


def _expected(economy: Economy, values: Array, effort: Array) -> Array:
    low, high = _low_and_high(economy, values)
    return np.asarray((1 - effort) ** 2 * low + (1 - (1 - effort) ** 2) * high)


def effort_and_continuation(economy: Economy, values: Array) -> tuple[Array, Array]:
    beta, omega = economy.terms.discount, economy.terms.effort_cost
    low, high = _low_and_high(economy, values)
    gain = np.maximum(0, beta * (high - low))
    effort = gain / (omega + gain)
    return effort, -omega * effort**2 + beta * _expected(economy, values, effort)


def market_step(
    economy: Economy, old: MarketValues, some: Array | slice = slice(None)
) -> MarketValues:
    """Prices at every debt, and values and payoffs at `some`."""
    terms, debts, can_default = economy.terms, economy.debts, economy.variant.kind == "imd"
    effort, continuation = effort_and_continuation(economy, old.value)
    excluded = (
        terms.reentry * old.value[..., economy.no_debt] + (1 - terms.reentry) * old.default_value
    )
    fair = _expected(economy, old.payoff, effort) / (1 + terms.interest)
    price = old.price + economy.settings.solver.price_step * (fair - old.price)
    price = price if can_default else np.full_like(price, terms.safe_price)

    # The axes are the end of the iid range, θ, g^c, b and b'.
    spending = np.add.outer(economy.shocks.noise * np.array([-1, 1]), economy.shocks.spending)[
        :, None
    ]
    defaulting = period_utility(economy, economy.default_levels[:, None], -spending)
    defaulting += effort_and_continuation(economy, excluded)[1] - economy.parameters.default_stigma
    b, q = debts[some, None], price[:, :, None]
    resources = q * (debts - terms.unmatured * b) - terms.payment * b - spending[..., None, None]
    v = period_utility(economy, economy.levels[:, None, None, None], resources)
    v += continuation[:, :, None]
    if scale := terms.taste_shock:
        repaying, chances = scale * logsumexp(v / scale, axis=-1), softmax(v / scale, axis=-1)
    else:
        repaying, chances = v.max(axis=-1), v.argmax(axis=-1)[..., None] == np.arange(len(debts))
    payoff = terms.payment + terms.unmatured * (chances * q).sum(axis=-1)
    default_value = defaulting.mean(axis=0)
    if not can_default:
        return MarketValues(repaying.mean(axis=0), default_value, payoff.mean(axis=0), price)

    first, last = repaying - defaulting[..., None]
    root = first / np.where(first == last, 1, first - last)
    start = np.where(first >= 0, 0, np.where(last >= 0, root, 1))
    stop = np.where((first >= 0) & (last < 0), root, 1)
    share, middle = stop - start, (start + stop) / 2
    value = default_value[..., None] + share * (first + middle * (last - first))
    payoff = share * (payoff[0] + middle * (payoff[1] - payoff[0]))
    return MarketValues(value, default_value, payoff, price)


def _root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    for _ in range(40):
        middle = (low + high) / 2
        below = rising(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray((low + high) / 2)


def bounds(economy: Economy, outside: Array, borrower: Array, lender: Array) -> tuple[Array, Array]:
    """log x_lo and log x_hi."""
    logs, (low, high) = economy.log_weights, np.empty((2, *economy.shape))
    floor = -np.inf if economy.variant.kind == "one_sided" else economy.parameters.lender_outside
    for s in np.ndindex(economy.shape):
        low[s], high[s] = (
            np.interp(outside[s], borrower[s], logs),
            np.interp(-floor, -lender[s], logs),
        )
    return low, high


def contract_step(
    economy: Economy,
    outside: Array,
    borrower: Array,
    lender: Array,
    some: Array | slice = slice(None),
) -> ContractValues:
    """The next iterate at `some` weights. The axes are θ, g^c, z and g'."""
    terms, shocks, logs = economy.terms, economy.shocks, economy.log_weights
    low, high = bounds(economy, outside, borrower, lender)
    arriving = np.empty((2, *borrower.shape))
    for s in np.ndindex(economy.shape):
        clipped = logs.clip(low[s], max(low[s], high[s]))
        arriving[:, *s] = [np.interp(clipped, logs, side[s]) for side in (borrower, lender)]
    ahead = np.einsum("ab,sbgx->sagx", shocks.transitions, arriving)
    ahead *= np.reshape([terms.discount, 1 / (1 + terms.interest)], (2, 1, 1, 1))
    z = np.exp(logs[some]) + np.zeros((*economy.shape, 1))
    d, levels = shocks.gain[:, None], np.arange(economy.shape[0])[:, None, None, None]

    def means_and_gains(e: Array, xi: Array) -> tuple[Array, Array]:
        """Discounted E_e V and (E^h - E^l)V, each for the borrower and for the lender."""
        chances = shocks.high_effort[:, None] - (1 - e[..., None]) ** 2 * d
        reward = 2 * ((1 - e) * xi)[..., None] * d / np.maximum(chances, 1e-300)
        x = np.maximum(economy.impatience * (z[..., None] + reward), 1e-300)
        position = np.interp(np.log(x), logs, np.arange(len(logs)))
        cell = np.minimum(position.astype(int), len(logs) - 2)
        below, above = (ahead[:, levels, np.arange(economy.shape[1]), cell + k] for k in (0, 1))
        values = below + (position - cell) * (above - below)
        return (chances * values).sum(axis=-1), (d * values).sum(axis=-1)

    def own_effort(xi: Array) -> Array:
        def gap(e: Array) -> Array:
            return np.asarray(terms.effort_cost * e - (1 - e) * means_and_gains(e, xi)[1][0])

        return _root(gap, 0 * z + LEAST_EFFORT, 0 * z + MOST_EFFORT)

    def planner_gap(xi: Array) -> Array:
        e = own_effort(xi)
        return np.asarray(terms.effort_cost * xi - (1 - e) ** 2 * means_and_gains(e, xi)[1][1])

    if economy.variant.kind == "observable":
        xi = 0 * z
        gains = means_and_gains(xi, xi)[1]
        joint = np.maximum(0, gains[0] + gains[1] / z)
        effort = joint / (terms.effort_cost + joint)
    else:
        xi = _root(planner_gap, -z, z)
        effort = own_effort(xi)
    means = means_and_gains(effort, xi)[0]
    _, utility, surplus = static_allocation(economy, logs[some])
    return ContractValues(
        utility[:, None] - terms.effort_cost * effort**2 + means[0],
        surplus[:, None] - shocks.spending[:, None] + means[1],
        effort,
        xi,
    )
