"""The plain twin: exhaustive search over hours and saving, straight on the Bellman equation.

It shares the budget with the fast solver, and nothing else: no saving stage, no bounds, no guide
tables, and the C library's powers. Every trial interpolates next year's V at each shock.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.budget import Budget, means_of, settle
from hpcmodels.models.loans.calibration import MOST_HOURS, RETIRED_AGES, UNIT, VALUE_FLOOR
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.solver.policies import stored
from hpcmodels.solve.shocks import gauss_hermite

_HOURS_STEP, _SAVING_STEPS, _ZOOMS = 0.01, 24, 5


class Bellman(NamedTuple):
    """One age's problem."""

    following: Array  # next year's V, over the next four grids
    productivity_levels: Array
    debt: Array
    wealth: Array
    hours: Array
    shocks: Array
    chances: Array
    budget: Budget
    limit: float
    household: float
    survival: float
    beta: float
    gamma: float
    sigma: float
    frisch: float
    disutility: float
    persistence: float
    gross_return: float
    borrowing_return: float


class State(NamedTuple):
    wealth: float
    debt: float
    productivity: float
    last_hours: float
    wage: float
    cost: float  # f


@inline
def _weights(nodes: Array, x: float) -> tuple[tuple[int, float], tuple[int, float]]:
    if len(nodes) == 1:
        return (0, 1.0), (0, 0.0)
    i = min(max(int(np.searchsorted(nodes, x)) - 1, 0), len(nodes) - 2)
    weight = (x - nodes[i]) / (nodes[i + 1] - nodes[i])
    return (i, 1 - weight), (i + 1, weight)


@kernel
def objective(hours: float, saving: float, state: State, b: Bellman) -> float:
    """The right-hand side of the Bellman equation, or zero for a choice that is not allowed."""
    outcome = settle(state.wage * hours, means_of(state.wealth, state.debt, b.budget), b.budget)
    u = (outcome.cash - saving) / b.household - state.cost * (hours != state.last_hours)
    u -= b.disutility * hours ** (1 + 1 / b.frisch) / (1 + 1 / b.frisch)
    if u <= 0 or saving < b.limit - 1e-12:
        return 0.0
    wealth = saving * (b.gross_return if saving >= 0 else b.borrowing_return)
    debts, wealths = _weights(b.debt, outcome.next_debt), _weights(b.wealth, wealth)
    habits = _weights(b.hours, hours)
    expectation = 0.0
    for n in range(len(b.shocks)):
        value = 0.0
        for i, wi in _weights(
            b.productivity_levels, math.exp(b.persistence * state.productivity + b.shocks[n])
        ):
            for j, wj in debts:
                for k, wk in wealths:
                    for m, wm in habits:
                        value += wi * wj * wk * wm * b.following[i, j, k, m]
        expectation += b.chances[n] * max(value, VALUE_FLOOR) ** (1 - b.gamma)
    today = (1 - b.beta) * b.household * u ** (1 - b.sigma)
    future = b.beta * (b.survival * expectation) ** ((1 - b.sigma) / (1 - b.gamma))
    result: float = (today + future) ** (1 / (1 - b.sigma))
    return result


@kernel
def _best_at(hours: float, state: State, b: Bellman) -> float:
    """Scan all saving, then scan ever more closely around the best."""
    cash = settle(state.wage * hours, means_of(state.wealth, state.debt, b.budget), b.budget).cash
    best, choice = objective(hours, b.limit, state, b), b.limit
    if best == 0:
        return 0.0
    low, high, steps = b.limit, cash, _SAVING_STEPS
    for _ in range(_ZOOMS + 3):
        step = (high - low) / steps
        for i in range(1, steps):
            value = objective(hours, low + i * step, state, b)
            if value > best:
                best, choice = value, low + i * step
        low, high, steps = max(choice - step, b.limit), choice + step, 6
    return max(best, objective(hours, 0.0, state, b))


@kernel
def search(state: State, b: Bellman) -> float:
    """The best value over last year's hours, both sides of each break, and a scan of all hours."""
    best = _best_at(state.last_hours, state, b)
    capital_income = means_of(state.wealth, state.debt, b.budget).capital_income
    for income in b.budget.incomes.nodes:
        for cent in (-0.01 / UNIT, 0.01 / UNIT):
            hours = (income + cent - capital_income) / state.wage
            if 0 <= hours <= MOST_HOURS:
                best = max(best, _best_at(hours, state, b))
    free, choice = 0.0, 0.0
    low, high, steps = 0.0, MOST_HOURS, round(MOST_HOURS / _HOURS_STEP)
    for _ in range(_ZOOMS):
        step = (high - low) / steps
        for i in range(steps + 1):
            hours = low + i * step
            value = _best_at(hours, state, b) if hours != state.last_hours else 0.0
            if value > free:
                free, choice = value, hours
        low, high, steps = max(choice - step, 0.0), min(choice + step, MOST_HOURS), 8
    return max(best, free)


def bellman(economy: Economy, policies: Arrays, age: int, regime: int, borrower: bool) -> Bellman:
    p, year = economy.parameters, economy.year(age, regime, borrower)
    levels, debt, hours = (
        np.exp(economy.productivity),
        economy.debt(age + 1, regime, borrower),
        economy.hours.nodes,
    )
    if age + 1 == RETIRED_AGES[0]:
        following = policies.chunk("retired_value", 0)[0].reshape(1, 1, -1, 1)
        levels = debt = hours = np.zeros(1)
    else:
        following = stored(policies, "value", age + 1, regime, borrower)
    return Bellman(
        np.array(following, dtype=np.float64),
        levels,
        debt,
        economy.wealth(age + 1),
        hours,
        *gauss_hermite(economy.grid.persistent_nodes, p.sd_persistent),
        budget=year.budget,
        limit=year.limit,
        household=economy.household[age],
        survival=economy.survival[age],
        beta=p.discount,
        gamma=p.risk_aversion,
        sigma=p.sigma,
        frisch=p.frisch,
        disutility=10**p.log10_disutility,
        persistence=p.persistence,
        gross_return=p.gross_return,
        borrowing_return=economy.borrowing_return,
    )


def grid_value(economy: Economy, b: Bellman, age: int, borrower: bool, point: State) -> float:
    """V before this year's shocks, which replace the wage and the cost in `point`."""
    p, expectation = economy.parameters, 0.0
    costs = (0.0, 0.0) if age == 22 else (p.low_cost, p.high_cost)
    for shock, chance in zip(
        *gauss_hermite(economy.grid.transitory_nodes, p.sd_transitory), strict=True
    ):
        wage = math.exp(economy.log_wage(age, borrower) + point.productivity + shock)
        for cost, share in zip(
            costs, (p.low_cost_probability, 1 - p.low_cost_probability), strict=True
        ):
            value = max(search(point._replace(wage=wage, cost=cost), b), VALUE_FLOOR)
            expectation += chance * share * value ** (1 - p.risk_aversion)
    return float(expectation ** (1 / (1 - p.risk_aversion)))
