"""The choice of next period's debt by a country that repays, at every debt of one state.

    v_j = Φ(θ, q_j (b_j - δb) - pb - g) + W_j,    V^r = ε log Σ_j exp(v_j/ε)

Three short cuts make the cost about n log n in the number of debts:

- More debt today means more tomorrow, so a debt's choices lie between those of its solved
  neighbours (Gordon and Qiu 2018).
- V^r falls with debt, so nothing above a debt that is surely defaulted on is needed.
- The logit spreads a choice over a fixed range of debt, which holds more points as the grid gets
  finer. But it also makes V^r smooth, so on a fine grid most debts follow from their neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline
from hpcmodels.compiled.vector_math import exp
from hpcmodels.models.fund import budget
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.solver.utility_table import (
    UtilityTable,
    crra_utility,
    has_labour,
    tabulated_utility,
)

NEGLIGIBLE = 25.0  # a choice this many ε below the best has a chance under 1.4e-11
_WIDE = 64  # choices; a shorter scan costs no more than interpolating


def _midpoint_weights(pairs: int) -> Array:
    """Lagrange's weights at 0 for values at ±1, ±3, ..., one for each pair."""
    squares = np.arange(1.0, 2 * pairs, 2) ** 2
    return np.array([np.prod([s / (s - own) for s in squares if s != own]) / 2 for own in squares])


_PAIRS = 8
_WEIGHTS = _midpoint_weights(_PAIRS)
# The error is judged by the highest even and odd differences. The even one alone is blind to a jump
# next to the midpoint, which moves the two sides by opposite amounts.
_EVEN = _WEIGHTS - np.append(_midpoint_weights(_PAIRS - 1), 0)
_ODD = _WEIGHTS[-1] * np.array(
    [(-1) ** k * math.comb(2 * _PAIRS - 1, _PAIRS + k) for k in range(_PAIRS)]
)


class Menu(NamedTuple):
    """The bonds on offer in one state: their amounts, prices q and continuation values W."""

    level: int
    debts: Array
    prices: Array
    continuation: Array


class Repayment(NamedTuple):
    """By end of the iid spending range and by debt: V^r, the price of b', and the likely b'."""

    value: Array
    next_price: Array
    lowest: Array
    highest: Array


def bisection_order(count: int) -> Array:
    """The ends and then ever finer midpoints, each with its distance to its solved neighbours."""
    inner = np.arange(1, count - 1)
    gaps = inner & -inner
    order = np.argsort(-gaps, kind="stable")
    return np.array([(0, count), (count - 1, count), *zip(inner[order], gaps[order], strict=True)])


@inline
def resources_after(terms: Terms, menu: Menu, debt: float, spending: float, choice: int) -> float:
    next_debt, price = at(menu.debts, choice), at(menu.prices, choice)
    return float(budget.resources(terms, debt, next_debt, price, spending))


@inline
def _score(
    table: UtilityTable,
    terms: Terms,
    menu: Menu,
    debt: float,
    spending: float,
    first: int,
    out: Array,
) -> None:
    """v_j for the choices from `first` on. The test is outside the loops, which run faster so."""
    if has_labour(table):
        for k in range(len(out)):
            left = resources_after(terms, menu, debt, spending, first + k)
            out[k] = tabulated_utility(table, menu.level, left) + at(menu.continuation, first + k)
    else:
        for k in range(len(out)):
            left = resources_after(terms, menu, debt, spending, first + k)
            out[k] = crra_utility(table, menu.level, left) + at(menu.continuation, first + k)


@inline
def _logit(scores: Array, prices: Array, scale: float) -> tuple[float, float, int, int]:
    """V^r, the mean price, and the first and last choice that matter. It overwrites `scores`."""
    best, low = scores[0], 0
    for k in range(1, len(scores)):
        if at(scores, k) > best:
            best, low = at(scores, k), k
    if scale == 0:
        return best, at(prices, low), low, low
    low, high = 0, len(scores) - 1
    while at(scores, low) < best - NEGLIGIBLE * scale:
        low += 1
    while at(scores, high) < best - NEGLIGIBLE * scale:
        high -= 1
    odds, inverse = scores[low : high + 1], 1 / scale
    for k in range(len(odds)):
        odds[k] = exp((odds[k] - best) * inverse)
    total = priced = 0.0
    for k in range(len(odds)):
        total += odds[k]
        priced += odds[k] * at(prices, low + k)
    return best + scale * math.log(total), priced / total, low, high


@inline
def _interpolate(values: Array, node: int, gap: int, tolerance: float) -> bool:
    """Fill in a midpoint, and say whether its 16 neighbours lie on a smooth enough curve."""
    value = even = odd = 0.0
    for k in range(_PAIRS):
        left, right = at(values, node - (2 * k + 1) * gap), at(values, node + (2 * k + 1) * gap)
        value += _WEIGHTS[k] * (left + right)
        even += _EVEN[k] * (left + right)
        odd += _ODD[k] * (right - left)
    values[node] = value
    return abs(even) + abs(odd) < tolerance


@inline
def repay(
    table: UtilityTable,
    terms: Terms,
    menu: Menu,
    spending: Array,
    default_values: Array,
    order: Array,
    slack: float,
    scores: Array,
    out: Repayment,
) -> int:
    """Fill `out` up to the debt that is returned, above which default is sure.

    `spending` and `default_values` are by end. `slack` is the error that interpolation may make;
    at zero no short cut is taken at all.
    """
    count = len(menu.debts)
    top = count - 1
    for turn in range(count):
        node, gap = order[turn, 0], order[turn, 1]
        if turn > 0 and node >= top + (turn == 1):
            continue
        reach = (2 * _PAIRS - 1) * gap
        defaults = slack > 0
        for end in range(len(spending)):
            value, next_price = out.value[end], out.next_price[end]
            first, last = 0, count - 1
            if slack > 0 and turn > 1:
                first = at(out.lowest[end], node - gap)
                last = max(at(out.highest[end], min(node + gap, top)), first)
            if not (
                last - first > _WIDE
                and slack > 0
                and terms.taste_shock > 0
                and reach <= node <= top - reach
                and _interpolate(next_price, node, gap, slack)
                and _interpolate(value, node, gap, slack)
            ):
                scored = scores[: last - first + 1]
                _score(table, terms, menu, at(menu.debts, node), spending[end], first, scored)
                value[node], next_price[node], low, high = _logit(
                    scored, menu.prices[first:], terms.taste_shock
                )
                first, last = first + low, first + high
            out.lowest[end, node], out.highest[end, node] = first, last
            defaults &= value[node] < default_values[end]
        if defaults:
            top = node
    return top
