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
from hpcmodels.models.loans.lookup import Stage, level, square_at, square_between
from hpcmodels.models.loans.policies import stage_at
from hpcmodels.parallel.jit import Array, inline, kernel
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
    consumption: Array
    saving: Array
    next_debt: Array


class Scratch(NamedTuple):
    untaxed_hours: Array
    effort: Array
    found: Array


@inline
def _best_conceivable(cost: float, segment: int, worker: Worker, year: Year, stage: Stage) -> float:
    """A bound on the value of changing hours: the most resources, no payment and the best habit.

    It holds if paying early is never a gain in itself.
    """
    resources = max(static_line(segment, worker, year).peak, CASH_FLOOR) - cost
    place = place_after(resources, worker.means.owed, worker, year, stage)
    return if_feasible(level(square_at(stage.ceiling, 1, 0, place, stage), place), resources, year)


@inline
def _record(
    i: int, hours: float, saving: float, outcome: Outcome, worker: Worker, out: Choices
) -> None:
    out.hours[i], out.saving[i], out.consumption[i] = hours, saving, outcome.cash - saving
    out.income[i] = worker.wage * hours + worker.means.capital_income
    out.payment[i], out.next_debt[i] = outcome.payment, outcome.next_debt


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
    """Fill `out`. `waiting_is_free` says that debt grows no faster than savings do."""
    width = len(year.hours.nodes)
    for i in range(len(states.wage)):
        scratch.untaxed_hours[i] = power(states.wage[i] / year.effort_scale, year.frisch)
    for i in range(len(states.wage)):
        scratch.effort[i] = effort_of(states.last_hours[i], year)

    for i in range(len(states.wage)):
        means = means_of(states.wealth[i], states.debt[i], year.budget)
        where = locate(productivity, states.productivity_level[i])
        worker = Worker(means, states.wage[i], scratch.untaxed_hours[i], where)
        hours, cost = states.last_hours[i], states.cost[i]

        outcome = settle(worker.wage * hours, means, year.budget)
        resources = outcome.cash - scratch.effort[i]
        place = place_after(resources, outcome.next_debt, worker, year, stage)
        habit = locate(year.hours, hours)
        stay = level(square_between(stage.value, width, habit, place, stage), place)
        stay = if_feasible(stay, resources, year)

        if (
            cost <= year.low_cost
            or not waiting_is_free
            or _best_conceivable(cost, outcome.segment, worker, year, stage) > stay
        ):
            best, _, _ = best_hours(cost, outcome.segment, worker, year, stage, scratch.found)
            if best.value > stay:
                hours, resources = best.hours, best.resources - cost
                outcome = settle(worker.wage * hours, means, year.budget)
                place = place_after(resources, outcome.next_debt, worker, year, stage)
                habit = locate(year.hours, hours)

        saving = level(square_between(stage.saving, width, habit, place, stage), place)
        # Beyond the grids, an extrapolated rule could leave nothing to consume.
        saving = max(min(saving, year.limit + 0.999 * (resources - year.limit)), year.limit)
        _record(i, hours, saving, outcome, worker, out)


class Chooser:
    """Applies a solution to batches of at most `capacity` states, on one thread."""

    def __init__(self, economy: Economy, policies: Arrays, capacity: int) -> None:
        self._economy, self._policies = economy, policies
        self._work = np.empty((2, capacity))

    def __call__(self, age: int, regime: int, borrower: bool, states: States, out: Choices) -> None:
        economy = self._economy
        year = economy.year(age, regime, borrower)
        budget = year.budget
        # An uncapped contract can end sooner if more is paid, and that saves more than it costs.
        waiting_is_free = not borrower or (
            budget.interest <= economy.parameters.gross_return and budget.cap_share < math.inf
        )
        scratch = Scratch(self._work[0], self._work[1], np.empty(most_maxima(year)))
        stage = stage_at(self._policies, age, regime, borrower)
        choose(states, economy.productivity_axis, year, stage, waiting_is_free, scratch, out)
