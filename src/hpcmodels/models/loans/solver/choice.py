"""What a worker does at any state, on or off the grids: keep or change hours, and then save."""

import functools
import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.lanes import span
from hpcmodels.compiled.simd import WIDTH, lane_numbers, where
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.budget import holdings_of, settle
from hpcmodels.models.loans.calibration import CASH_FLOOR
from hpcmodels.models.loans.economy import Economy, Year
from hpcmodels.models.loans.preferences import disutility, hours_at
from hpcmodels.models.loans.solver.hours import (
    Worker,
    best_hours,
    if_feasible,
    most_maxima,
    place_after,
    static_line,
)
from hpcmodels.models.loans.solver.lookup import (
    Plans,
    flat_square,
    level,
    square_between,
    value_between,
)
from hpcmodels.models.loans.solver.policies import plans_at
from hpcmodels.parallel.team import Team
from hpcmodels.solve.grids import Axis, locate


class States(NamedTuple):
    """Workers of one age, regime and type, once they have seen their wage and their cost."""

    wealth: Array
    debt: Array
    productivity_level: Array  # exp θ
    last_hours: Array
    wage: Array
    cost: Array  # of changing hours, in money


class Choices(NamedTuple):
    hours: Array
    income: Array
    payment: Array
    cash: Array
    saving: Array
    next_debt: Array
    value: Array


def empty_choices(count: int) -> Choices:
    return Choices(*np.empty((len(Choices._fields), count)))


class Scratch(NamedTuple):
    """What one pass over the workers leaves for the next."""

    untaxed_hours: Array
    resources: Array
    most_value: Array  # if hours change
    productivity_weight: Array
    productivity_cell: Array
    segment: Array
    tempted: Array
    found: Array


@inline
def _worker(i: int, states: States, year: Year, scratch: Scratch) -> Worker:
    return Worker(
        holdings_of(at(states.wealth, i), at(states.debt, i), year.budget),
        at(states.wage, i),
        at(scratch.untaxed_hours, i),
        (at(scratch.productivity_cell, i), at(scratch.productivity_weight, i)),
    )


@inline
def _earn(i: int, paid: float, states: States, year: Year, scratch: Scratch, out: Choices) -> None:
    """Settle the budget at `out.hours`, which cost `paid` to adopt."""
    worker, hours = _worker(i, states, year, scratch), out.hours[i]
    outcome = settle(worker.wage * hours, worker.holdings, year.budget)
    out.income[i] = worker.wage * hours + worker.holdings.capital_income
    out.cash[i], out.payment[i], out.next_debt[i] = outcome.cash, outcome.payment, outcome.next_debt
    scratch.resources[i] = outcome.cash - disutility(hours, year.distaste) - paid
    scratch.segment[i] = outcome.segment


@inline
def _save(i: int, states: States, year: Year, plans: Plans, scratch: Scratch, out: Choices) -> None:
    worker, resources = _worker(i, states, year, scratch), scratch.resources[i]
    place = place_after(resources, out.next_debt[i], worker, year, plans)
    width, habit = len(year.hours.nodes), locate(year.hours, out.hours[i])
    value = value_between(habit, width, year.cubic, place, plans)
    saving = level(square_between(plans.saving, width, habit, place, plans), place)
    out.value[i] = if_feasible(value, resources, year)
    # Beyond the grids, an extrapolated rule could leave nothing to consume.
    out.saving[i] = max(min(saving, year.limit + 0.999 * (resources - year.limit)), year.limit)


@inline
def _most_value(i: int, states: States, year: Year, plans: Plans, scratch: Scratch) -> float:
    """The value with the most resources, no payment and the best habit. No change of hours does
    better, provided that paying early is never a gain in itself."""
    worker = _worker(i, states, year, scratch)
    resources = max(static_line(scratch.segment[i], worker, year).peak, CASH_FLOOR) - states.cost[i]
    place = place_after(resources, worker.holdings.owed, worker, year, plans)
    return if_feasible(level(flat_square(plans.ceiling, place, plans), place), resources, year)


@inline
def _group(start: int, count: int) -> int:
    """The workers from `start` on. The last group reaches back, to fill its lanes."""
    return span(min(start, count - WIDTH))


@kernel
def choose(
    states: States,
    productivity: Axis,
    year: Year,
    plans: Plans,
    waiting_is_free: bool,
    scratch: Scratch,
    out: Choices,
) -> None:
    """Fill `out`. `waiting_is_free` says that debt grows no faster than savings do.

    Everyone first keeps their hours, and then the one in six who might gain from a change search.
    The work is cut into short passes, so that the processor can overlap several groups' look-ups.
    """
    count = len(states.wage)
    for n in range(count):
        scratch.untaxed_hours[n] = hours_at(states.wage[n], year.distaste)
        out.hours[n] = states.last_hours[n]
    for start in range(0, count, WIDTH):
        i = _group(start, count)
        cell, weight = locate(productivity, states.productivity_level[i])
        scratch.productivity_cell[i], scratch.productivity_weight[i] = cell, weight
    for start in range(0, count, WIDTH):
        _earn(_group(start, count), 0.0, states, year, scratch, out)
    for start in range(0, count, WIDTH):
        _save(_group(start, count), states, year, plans, scratch, out)
    for start in range(0, count, WIDTH):
        i = _group(start, count)
        scratch.most_value[i] = _most_value(i, states, year, plans, scratch)

    tempted = 0
    for n in range(count):
        scratch.tempted[tempted] = n
        tempted += (scratch.most_value[n] > out.value[n]) | (not waiting_is_free)
    for start in range(0, tempted, WIDTH):
        j = scratch.tempted[min(start + lane_numbers(), tempted - 1)]
        worker, cost = _worker(j, states, year, scratch), states.cost[j]
        best, _, _ = best_hours(cost, scratch.segment[j], worker, year, plans, scratch.found)
        out.hours[j], paid = where(
            best.value > out.value[j], (best.hours, cost), (out.hours[j], 0.0)
        )
        _earn(j, paid, states, year, scratch, out)
        _save(j, states, year, plans, scratch, out)


class Chooser:
    """Applies a solution to batches of at most `capacity` states, on one thread.

    The ranks of a `group` all give the same batch. Each chooses for a part of it.
    """

    def __init__(
        self, economy: Economy, policies: Arrays, capacity: int, group: Team | None = None
    ) -> None:
        self._economy, self._group = economy, group
        self._plans = functools.lru_cache(2)(functools.partial(plans_at, policies))
        capacity = max(capacity, WIDTH)
        self._work = (*np.empty((4, capacity)), *np.empty((3, capacity), np.int64))

    def __call__(self, age: int, regime: int, borrower: bool, states: States, out: Choices) -> None:
        group, count = self._group, len(states.wage)
        if group is None or group.size == 1:
            self._choose(age, regime, borrower, states, out)
            return
        each = -(-count // group.size)
        parts = np.empty((group.size, len(out), each))
        mine = States(*(column[group.rank * each :][:each] for column in states))
        with group.together():
            ours = Choices(*parts[group.rank, :, : len(mine.wage)])
            self._choose(age, regime, borrower, mine, ours)
        group.gather_rows(parts)
        for column, found in zip(out, parts.swapaxes(0, 1), strict=True):
            column[:] = found.reshape(-1)[:count]

    def _choose(self, age: int, regime: int, borrower: bool, states: States, out: Choices) -> None:
        economy, count = self._economy, len(states.wage)
        if 0 < count < WIDTH:  # too few to fill the lanes
            padded = empty_choices(WIDTH)
            repeated = States(*(np.resize(s, WIDTH) for s in states))
            self._choose(age, regime, borrower, repeated, padded)
            for column, result in zip(out, padded, strict=True):
                column[:] = result[:count]
            return
        year = economy.year(age, regime, borrower)
        budget = year.budget
        # An uncapped contract can end sooner if more is paid, and that saves more than it costs.
        waiting_is_free = not borrower or (
            budget.interest <= economy.parameters.gross_return and budget.cap_share < math.inf
        )
        scratch = Scratch._make((*self._work, np.empty(most_maxima(year))))
        plans = self._plans(age, regime, borrower)
        choose(states, economy.productivity_axis, year, plans, waiting_is_free, scratch, out)
