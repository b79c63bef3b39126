"""What a worker does at any state, on or off the grids: keep or change hours, and then save."""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.io.layout import Arrays
from hpcmodels.models.loans.budget import Outcome, means_of, settle
from hpcmodels.models.loans.calibration import CASH_FLOOR
from hpcmodels.models.loans.economy import Economy, Year
from hpcmodels.models.loans.hours import (
    Worker,
    best_hours,
    effort_of,
    if_feasible,
    most_maxima,
    place_after,
    static_line,
)
from hpcmodels.models.loans.lookup import Place, Stage, level, square_at, square_between
from hpcmodels.models.loans.policies import stage_at
from hpcmodels.parallel.jit import Array, at, inline, kernel
from hpcmodels.parallel.vector_math import power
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
    resources: Array  # if hours stay as they are
    most_resources: Array  # if they change
    owed: Array
    productivity_weight: Array
    productivity_cell: Array
    segment: Array
    tempted: Array
    found: Array


@inline
def _worker(i: int, states: States, year: Year, scratch: Scratch) -> Worker:
    return Worker(
        means_of(at(states.wealth, i), at(states.debt, i), year.budget),
        at(states.wage, i),
        at(scratch.untaxed_hours, i),
        (at(scratch.productivity_cell, i), at(scratch.productivity_weight, i)),
    )


@inline
def _record(i: int, hours: float, outcome: Outcome, worker: Worker, out: Choices) -> None:
    out.hours[i], out.income[i] = hours, worker.wage * hours + worker.means.capital_income
    out.cash[i], out.payment[i], out.next_debt[i] = outcome.cash, outcome.payment, outcome.next_debt


@inline
def _saving(
    habit: tuple[int, float], resources: float, place: Place, year: Year, stage: Stage
) -> float:
    saving = level(square_between(stage.saving, len(year.hours.nodes), habit, place, stage), place)
    # Beyond the grids, an extrapolated rule could leave nothing to consume.
    return max(min(saving, year.limit + 0.999 * (resources - year.limit)), year.limit)


@inline
def _keep_hours(states: States, year: Year, stage: Stage, scratch: Scratch, out: Choices) -> None:
    """Fill `out` as if nobody changed hours."""
    for i in range(len(states.wage)):
        scratch.resources[i] = -effort_of(states.last_hours[i], year)
    for i in range(len(states.wage)):
        worker, hours = _worker(i, states, year, scratch), states.last_hours[i]
        outcome = settle(worker.wage * hours, worker.means, year.budget)
        _record(i, hours, outcome, worker, out)
        scratch.resources[i] += outcome.cash
        scratch.segment[i], scratch.owed[i] = outcome.segment, worker.means.owed
    for i in range(len(states.wage)):
        worker, resources = _worker(i, states, year, scratch), scratch.resources[i]
        place = place_after(resources, out.next_debt[i], worker, year, stage)
        habit = locate(year.hours, states.last_hours[i])
        stay = level(square_between(stage.value, len(year.hours.nodes), habit, place, stage), place)
        out.value[i] = if_feasible(stay, resources, year)
        out.saving[i] = _saving(habit, resources, place, year, stage)


@inline
def _list_tempted(
    states: States, year: Year, stage: Stage, waiting_is_free: bool, scratch: Scratch, stay: Array
) -> int:
    """List those who might gain by changing hours: about one in six.

    Nobody can do better than with the most resources, no payment and the best habit, provided that
    paying early is never a gain in itself.
    """
    for i in range(len(states.wage)):
        peak = static_line(scratch.segment[i], _worker(i, states, year, scratch), year).peak
        scratch.most_resources[i] = max(peak, CASH_FLOOR) - states.cost[i]
    count = 0
    for i in range(len(states.wage)):
        worker, resources = _worker(i, states, year, scratch), scratch.most_resources[i]
        place = place_after(resources, scratch.owed[i], worker, year, stage)
        bound = level(square_at(stage.ceiling, 1, 0, place, stage), place)
        scratch.tempted[count] = i
        count += (if_feasible(bound, resources, year) > stay[i]) | (not waiting_is_free)
    return count


@kernel
def choose(
    states: States,
    productivity: Axis,
    year: Year,
    stage: Stage,
    waiting_is_free: bool,
    scratch: Scratch,
    out: Choices,
) -> None:
    """Fill `out`. `waiting_is_free` says that debt grows no faster than savings do.

    The work is cut into short passes, so that the processor can overlap several workers' look-ups.
    """
    for i in range(len(states.wage)):
        scratch.untaxed_hours[i] = power(states.wage[i] / year.effort_scale, year.frisch)
    for i in range(len(states.wage)):
        where = locate(productivity, states.productivity_level[i])
        scratch.productivity_cell[i], scratch.productivity_weight[i] = where
    _keep_hours(states, year, stage, scratch, out)
    count = _list_tempted(states, year, stage, waiting_is_free, scratch, out.value)
    for i in scratch.tempted[:count]:
        worker, cost = _worker(i, states, year, scratch), states.cost[i]
        best, _, _ = best_hours(cost, scratch.segment[i], worker, year, stage, scratch.found)
        if best.value > out.value[i]:
            outcome = settle(worker.wage * best.hours, worker.means, year.budget)
            _record(i, best.hours, outcome, worker, out)
            out.value[i], resources = best.value, best.resources - cost
            place = place_after(resources, outcome.next_debt, worker, year, stage)
            out.saving[i] = _saving(locate(year.hours, best.hours), resources, place, year, stage)


class Chooser:
    """Applies a solution to batches of at most `capacity` states, on one thread."""

    def __init__(self, economy: Economy, policies: Arrays, capacity: int) -> None:
        self._economy, self._policies = economy, policies
        self._work = (*np.empty((5, capacity)), *np.empty((3, capacity), np.int64))

    def __call__(self, age: int, regime: int, borrower: bool, states: States, out: Choices) -> None:
        economy = self._economy
        year = economy.year(age, regime, borrower)
        budget = year.budget
        # An uncapped contract can end sooner if more is paid, and that saves more than it costs.
        waiting_is_free = not borrower or (
            budget.interest <= economy.parameters.gross_return and budget.cap_share < math.inf
        )
        scratch = Scratch._make((*self._work, np.empty(most_maxima(year))))
        stage = stage_at(self._policies, age, regime, borrower)
        choose(states, economy.productivity_axis, year, stage, waiting_is_free, scratch, out)
