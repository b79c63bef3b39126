"""Labour, and Φ(θ, R): a period's utility when labour is chosen with net resources R.

With a labour choice, Φ is a cubic Hermite table whose slopes are the exact 1/c. With fixed labour
it is CRRA utility itself. Both go on in a straight line below the least resources that can be
lived on, which keeps Φ concave.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.models.fund.settings import Parameters

TABLE_POINTS = 1024
_MOST_GIVEN_UP = 0.9  # of full-time output, at the foot of the table
_LEAST_CONSUMED = 1e-6  # of output, when labour is fixed


class Budget(NamedTuple):
    """Φ at each level of productivity. `cubics` is empty if labour is fixed."""

    levels: Array
    least: Array
    inverse_step: Array
    cubics: Array  # by level, cell and power; the first and last cells are straight lines
    risk_aversion: float
    labour_share: float


def leisure_utility(log_leisure: Array, p: Parameters) -> Array:
    """γ((1 - n)^(1-σ) - 1)/(1 - σ), from log(1 - n)."""
    bend = 1 - p.leisure_curvature
    return p.leisure_weight * (np.expm1(bend * log_leisure) / bend if bend else log_leisure)


def labour_given_resources(levels: Array, resources: Array, p: Parameters) -> Array:
    """The n at which γ(1 - n)^-σ (θn^α + R) = αθn^(α-1), by bisection."""
    alpha = p.labour_share
    labour = np.full(np.broadcast(levels, resources).shape, 0.5)
    for halving in range(2, 52):
        output = levels * labour**alpha
        cost = p.leisure_weight * (1 - labour) ** -p.leisure_curvature * (output + resources)
        labour += np.where(cost * labour < alpha * output, 0.5**halving, -(0.5**halving))
    return labour


def allocation_at_weight(levels: Array, log_weights: Array, p: Parameters) -> tuple[Array, Array]:
    """Labour and utility when c = z. Newton's method runs in log((1 - n)/n), as n → 1 with z → 0.

    In that variable the labour condition is monotone and bends one way, so it converges.
    """
    shape = np.broadcast(levels, log_weights).shape
    if p.leisure_weight == 0:
        return np.ones(shape), np.broadcast_to(log_weights, shape).copy()
    sigma, rest = p.leisure_curvature, 1 - p.labour_share
    target = np.log(p.leisure_weight / (p.labour_share * levels)) + log_weights
    odds = np.zeros(shape)
    for _ in range(100):
        log_labour = -np.logaddexp(0, odds)
        labour = np.exp(log_labour)
        gap = sigma * (odds + log_labour) - rest * log_labour - target
        if np.all(np.abs(gap) < 1e-13 * (1 + np.abs(target))):
            break
        odds -= gap / (sigma * labour + rest * (1 - labour))
    return labour, log_weights + leisure_utility(odds + log_labour, p)


def make_budget(levels: Array, most_resources: float, p: Parameters) -> Budget:
    if p.leisure_weight == 0:
        least, none = (_LEAST_CONSUMED - 1) * levels, np.empty((len(levels), 0, 4))
        return Budget(levels, least, np.zeros(len(levels)), none, p.risk_aversion, p.labour_share)
    least = -_MOST_GIVEN_UP * levels
    step = (most_resources - least) / (TABLE_POINTS - 1)
    resources = least[:, None] + step[:, None] * np.arange(TABLE_POINTS)
    labour = labour_given_resources(levels[:, None], resources, p)
    consumption = levels[:, None] * labour**p.labour_share + resources
    value = np.log(consumption) + leisure_utility(np.log1p(-labour), p)
    slope, rise = step[:, None] / consumption, np.diff(value)
    cubics = np.zeros((len(levels), TABLE_POINTS + 1, 4))
    cubics[:, 1:, 0], cubics[:, 1:, 1] = value, slope
    cubics[:, 1:-1, 2] = 3 * rise - 2 * slope[:, :-1] - slope[:, 1:]
    cubics[:, 1:-1, 3] = slope[:, :-1] + slope[:, 1:] - 2 * rise
    cubics[:, 0, 0], cubics[:, 0, 1] = value[:, 0] - slope[:, 0], slope[:, 0]
    return Budget(levels, least, 1 / step, cubics, p.risk_aversion, p.labour_share)


@inline
def _cubic(budget: Budget, level: int, resources: float) -> tuple[float, ...]:
    """How far across its cell R lies, and then the cell's coefficients."""
    position = (resources - at(budget.least, level)) * at(budget.inverse_step, level) + 1
    cell = min(max(int(position), 0), TABLE_POINTS)
    cubic = budget.cubics[np.uint64(level), np.uint64(cell)]
    return position - cell, cubic[0], cubic[1], cubic[2], cubic[3]


@inline
def tabulated_utility(budget: Budget, level: int, resources: float) -> float:
    t, a, b, c, d = _cubic(budget, level, resources)
    return a + t * (b + t * (c + t * d))


@inline
def crra_utility(budget: Budget, level: int, resources: float) -> float:
    feasible = max(resources, at(budget.least, level))
    c, aversion = at(budget.levels, level) + feasible, budget.risk_aversion
    if aversion == 2:  # the usual case needs no power
        value = -1 / c
    else:
        value = math.log(c) if aversion == 1 else c ** (1 - aversion) / (1 - aversion)
    return float(value + 1e12 * (1 + abs(value)) * (resources - feasible))


@inline
def has_labour(budget: Budget) -> bool:
    return bool(budget.cubics.shape[1] > 0)


@inline
def utility(budget: Budget, level: int, resources: float) -> float:
    if has_labour(budget):
        return tabulated_utility(budget, level, resources)
    return crra_utility(budget, level, resources)


@inline
def consumption(budget: Budget, level: int, resources: float) -> float:
    """From the envelope condition ∂Φ/∂R = 1/c."""
    if not has_labour(budget):
        return float(budget.levels[level] + resources)
    t, _, b, c, d = _cubic(budget, level, resources)
    return float(1 / ((b + t * (2 * c + 3 * t * d)) * budget.inverse_step[level]))


@kernel
def _evaluate(budget: Budget, levels: Array, resources: Array, out: Array) -> None:
    for i in range(len(levels)):
        out[0, i] = utility(budget, levels[i], resources[i])
        out[1, i] = consumption(budget, levels[i], resources[i])


def utility_and_consumption(budget: Budget, levels: Array | int, resources: Array) -> Array:
    """Φ and c, stacked, for level numbers and resources that broadcast together."""
    numbers, amounts = np.broadcast_arrays(levels, resources)
    out = np.empty((2, amounts.size))
    _evaluate(budget, numbers.flatten(), amounts.flatten(), out)
    return out.reshape(2, *amounts.shape)
