"""The plain twins of both solvers: one iteration of each, written as the equations are.

They search every choice, solve for labour instead of reading a table, and bisect instead of taking
Newton's steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.fund import budget, preferences, transitions
from hpcmodels.models.fund.calibration import LEAST_EFFORT, MOST_EFFORT
from hpcmodels.models.fund.economy import Economy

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
        n = budget.labour_given_resources(level, resources, p)
        value = preferences.period_utility(budget.output(level, n, p) + resources, n, p)
    else:
        value = preferences.consumption_utility(level + resources, p.risk_aversion)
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
    zeta = transitions.low_effort_weight(effort)
    return np.asarray(zeta * low + (1 - zeta) * high)


def effort_and_continuation(economy: Economy, values: Array) -> tuple[Array, Array]:
    terms, (low, high) = economy.terms, _low_and_high(economy, values)
    effort = preferences.best_effort(terms, terms.discount * (high - low))
    later = terms.discount * _expected(economy, values, effort)
    return effort, later - preferences.effort_disutility(terms, effort)


def market_step(
    economy: Economy, old: MarketValues, some: Array | slice = slice(None)
) -> MarketValues:
    """Prices at every debt, and values and payoffs at `some`."""
    terms, debts, can_default = economy.terms, economy.debts, economy.variant.kind == "imd"
    effort, continuation = effort_and_continuation(economy, old.value)
    returning = old.value[..., economy.no_debt]
    excluded = transitions.after_exclusion(terms.reentry, returning, old.default_value)
    fair = _expected(economy, old.payoff, effort) / (1 + terms.interest)
    price = old.price + economy.settings.solver.price_step * (fair - old.price)
    price = price if can_default else np.full_like(price, terms.safe_price)

    # The axes are the end of the iid range, θ, g^c, b and b'.
    spending = economy.shocks.spending + economy.shocks.noise * np.array([-1, 1])[:, None, None]
    defaulting = period_utility(economy, economy.default_levels[:, None], -spending)
    defaulting += effort_and_continuation(economy, excluded)[1] - economy.parameters.default_stigma
    b, q = debts[some, None], price[:, :, None]
    resources = budget.net_borrowing(terms, b, debts, q) - spending[..., None, None]
    v = period_utility(economy, economy.levels[:, None, None, None], resources)
    v += continuation[:, :, None]
    if scale := terms.taste_shock:
        repaying, chances = scale * logsumexp(v / scale, axis=-1), softmax(v / scale, axis=-1)
    else:
        repaying, chances = v.max(axis=-1), v.argmax(axis=-1)[..., None] == np.arange(len(debts))
    payoff = budget.bond_payoff(terms, (chances * q).sum(axis=-1))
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
        chances = transitions.at_effort(e[..., None], shocks.high_effort[:, None], d)
        reward = (transitions.effort_effect(e) * xi)[..., None] * d / np.maximum(chances, 1e-300)
        x = np.maximum(transitions.next_weight(terms, z[..., None], reward), 1e-300)
        position = np.interp(np.log(x), logs, np.arange(len(logs)))
        cell = np.minimum(position.astype(int), len(logs) - 2)
        below, above = (ahead[:, levels, np.arange(economy.shape[1]), cell + k] for k in (0, 1))
        values = below + (position - cell) * (above - below)
        return (chances * values).sum(axis=-1), (d * values).sum(axis=-1)

    def own_effort(xi: Array) -> Array:
        def gap(e: Array) -> Array:
            return np.asarray(preferences.incentive_gap(terms, e, means_and_gains(e, xi)[1][0], 1))

        return _root(gap, 0 * z + LEAST_EFFORT, 0 * z + MOST_EFFORT)

    def planner_gap(xi: Array) -> Array:
        e = own_effort(xi)
        return np.asarray(preferences.planner_gap(terms, e, xi, means_and_gains(e, xi)[1][1], 1))

    if economy.variant.kind == "observable":
        xi = 0 * z
        gains = means_and_gains(xi, xi)[1]
        effort = preferences.best_effort(terms, gains[0] + gains[1] / z)
    else:
        xi = _root(planner_gap, -z, z)
        effort = own_effort(xi)
    means = means_and_gains(effort, xi)[0]
    now = economy.allocation(logs[some])
    return ContractValues(
        now.utility[:, None] - preferences.effort_disutility(terms, effort) + means[0],
        now.transfer + means[1],
        effort,
        xi,
    )
