"""The plain twin: exhaustive search over hours and saving, straight on the Bellman equation.

It shares the model's equations with the fast solver, and the rule for reading between nodes. It
has no saving step, no bounds and no guide tables. Every trial reads next year's V at each shock.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.budget import Budget, holdings_of, settle
from hpcmodels.models.loans.calibration import (
    MOST_HOURS,
    RETIRED_AGES,
    UNIT,
    VALUE_FLOOR,
    borrowing_limit,
)
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.preferences import (
    Distaste,
    Patience,
    distaste_of,
    disutility,
    lifetime_value,
)
from hpcmodels.models.loans.schedules import retiree_cash
from hpcmodels.models.loans.solver.policies import stored
from hpcmodels.models.loans.transitions import Returns, next_productivity, next_wealth
from hpcmodels.solve.cubics import arc_in, height
from hpcmodels.solve.shocks import gauss_hermite

_HOURS_STEP, _SAVING_STEPS, _ZOOMS = 0.01, 24, 5


class Bellman(NamedTuple):
    """The problem at one age and one productivity."""

    following: Array  # next year's V, by shock to productivity and over the next three grids
    chances: Array
    debt: Array
    wealth: Array
    hours: Array
    cubic: Array | None
    budget: Budget
    limit: float
    returns: Returns
    distaste: Distaste
    patience: Patience


class State(NamedTuple):
    wealth: float
    debt: float
    productivity: float
    last_hours: float
    wage: float
    cost: float  # f


@inline
def _locate(nodes: Array, x: float) -> tuple[int, float]:
    i = min(max(int(np.searchsorted(nodes, x)) - 1, 0), len(nodes) - 2)
    return i, (x - nodes[i]) / (nodes[i + 1] - nodes[i])


@inline
def _weights(nodes: Array, x: float) -> tuple[tuple[int, float], tuple[int, float]]:
    if len(nodes) == 1:
        return (0, 1.0), (0, 0.0)
    i, weight = _locate(nodes, x)
    return (i, 1 - weight), (i + 1, weight)


@inline
def _read(values: Array, cell: int, weight: float, cubic: Array | None) -> float:
    if cubic is None:
        return float((1 - weight) * values[cell] + weight * values[cell + 1])
    return height(arc_in(values, cell, cubic), weight)


@kernel
def objective(hours: float, saving: float, state: State, b: Bellman) -> float:
    """The right-hand side of the Bellman equation, or zero for a choice that is not allowed."""
    outcome = settle(state.wage * hours, holdings_of(state.wealth, state.debt, b.budget), b.budget)
    u = (outcome.cash - saving) / b.patience.household - state.cost * (hours != state.last_hours)
    u -= disutility(hours, b.distaste)
    if u <= 0 or saving < b.limit - 1e-12:
        return 0.0
    debts = _weights(b.debt, outcome.next_debt)
    wealths = _weights(b.wealth, next_wealth(saving, b.returns))
    cell, weight = _locate(b.hours, hours)
    expectation = 0.0
    for shock in range(len(b.chances)):
        value = 0.0
        for i, wi in debts:
            for j, wj in wealths:
                value += wi * wj * _read(b.following[shock, i, j], cell, weight, b.cubic)
        expectation += b.chances[shock] * max(value, VALUE_FLOOR) ** (1 - b.patience.risk_aversion)
    result: float = lifetime_value(u, expectation, b.patience)
    return result


@kernel
def _best_at(hours: float, state: State, b: Bellman) -> float:
    """Scan all saving, then scan ever more closely around the best."""
    cash = settle(
        state.wage * hours, holdings_of(state.wealth, state.debt, b.budget), b.budget
    ).cash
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
    capital_income = holdings_of(state.wealth, state.debt, b.budget).capital_income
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


@kernel
def _read_each(rows: Array, levels: Array, level: float, cubic: Array | None, out: Array) -> None:
    cell, weight = _locate(levels, level)
    for i in range(len(out)):
        out[i] = _read(rows[i], cell, weight, cubic)


def _retired_choice(economy: Economy, age: int, cash: Array, following: Array) -> Array:
    """A retiree's best value at each cash: a scan of all saving, then ever closer ones."""
    patience, limit, nodes = (
        economy.patience(age),
        borrowing_limit(age + 1),
        economy.wealth(age + 1),
    )

    def value(saving: Array) -> Array:
        wealth = next_wealth(saving, economy.returns)
        i = np.clip(np.searchsorted(nodes, wealth) - 1, 0, len(nodes) - 2)
        later = following[i] + (wealth - nodes[i]) * (np.diff(following) / np.diff(nodes))[i]
        expectation = np.maximum(later, VALUE_FLOOR) ** (1 - patience.risk_aversion)
        u = np.maximum(cash - saving, 1e-12) / patience.household
        return np.asarray(lifetime_value(u, expectation, patience))

    low, high, points = np.full(len(cash), limit), np.maximum(cash, limit), 1000
    for _ in range(2 * _ZOOMS):
        trials = np.linspace(low, high, points)
        choice, step = trials[value(trials).argmax(axis=0), range(len(cash))], trials[1] - low
        low, high, points = np.maximum(choice - step, limit), choice + step, 21
    return value(choice)


def retirement(economy: Economy) -> Array:
    """A retiree's V, by age and wealth."""
    values: list[Array] = []
    for age in reversed(RETIRED_AGES):
        cash = retiree_cash(economy.wealth(age), economy.settings.policy, economy.parameters)
        if values:
            value = _retired_choice(economy, age, cash, values[-1])
        else:  # nobody lives longer, so all is consumed
            value = lifetime_value(cash / economy.household[age], 0.0, economy.patience(age))
        values.append(np.maximum(value, VALUE_FLOOR))
    return np.array(values[::-1])


class Plain:
    """The twin's problems. Next year's V is the stored one, but retirement is solved anew."""

    def __init__(self, economy: Economy, policies: Arrays) -> None:
        self._economy, self._policies = economy, policies
        self.retired = retirement(economy)

    def bellman(self, age: int, regime: int, borrower: bool, productivity: float) -> Bellman:
        economy = self._economy
        p, year = economy.parameters, economy.year(age, regime, borrower)
        shocks, chances = gauss_hermite(economy.grid.persistent_nodes, p.sd_persistent)
        debt, wealth = economy.debt(age + 1, regime, borrower), economy.wealth(age + 1)
        following = np.empty((len(shocks), len(debt), len(wealth), economy.grid.hours))
        if age + 1 == RETIRED_AGES[0]:
            following[:] = self.retired[0, :, None]
        else:
            value = stored(self._policies, "value", age + 1, regime, borrower)
            rows = np.array(value.reshape(len(value), -1).T, np.float64, order="C")
            for shock, out in zip(shocks, following, strict=True):
                level = math.exp(next_productivity(productivity, shock, p.persistence))
                levels, cubic = economy.productivity_axis.nodes, economy.productivity_cubic
                _read_each(rows, levels, level, cubic, out.ravel())
        return Bellman(
            following,
            chances,
            debt,
            wealth,
            economy.hours.nodes,
            economy.hours_cubic,
            year.budget,
            year.limit,
            economy.returns,
            distaste_of(p, 1.0),
            economy.patience(age),
        )

    def grid_value(self, age: int, regime: int, borrower: bool, point: State) -> float:
        """V before this year's shocks, which replace the wage and the cost in `point`."""
        economy, b = self._economy, self.bellman(age, regime, borrower, point.productivity)
        p, year, expectation = economy.parameters, economy.year(age, regime, borrower), 0.0
        costs = {year.low_cost: p.low_cost_probability}
        costs[year.high_cost] = costs.get(year.high_cost, 0.0) + 1 - p.low_cost_probability
        shocks, chances = gauss_hermite(economy.grid.transitory_nodes, p.sd_transitory)
        for shock, chance in zip(shocks, chances, strict=True):
            wage = math.exp(economy.log_wage(age, borrower) + point.productivity + shock)
            for cost, share in costs.items():
                state = point._replace(wage=wage, cost=cost / economy.household[age])
                value = max(search(state, b), VALUE_FLOOR)
                expectation += chance * share * value ** (1 - p.risk_aversion)
        return float(expectation ** (1 / (1 - p.risk_aversion)))
