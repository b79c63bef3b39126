"""The choice of hours, given the saving stage F.

    max over ℓ of F(m(ℓ) - cost; D'(ℓ), θ, ℓ)        m(ℓ) = cash(ℓ) - effort(ℓ)

The objective has notches and several local maxima. To list them, F is linearised in m and D' at an
*anchor* near the optimum, which puts a money price on debt and on each node of the hours grid. What
remains is linear between known break points, less the convex cost of effort, so each piece has its
maximum in closed form. Upper bounds rule out most pieces, and F itself ranks the local maxima.
"""

import math
from typing import NamedTuple

from hpcmodels.models.loans.budget import Means, Outcome, margin_at, settle
from hpcmodels.models.loans.calibration import CASH_FLOOR, MOST_HOURS, UNIT
from hpcmodels.models.loans.economy import Year
from hpcmodels.models.loans.lookup import (
    Place,
    Stage,
    level,
    place_of,
    slopes,
    square_at,
    square_between,
)
from hpcmodels.parallel.jit import Array, at, inline
from hpcmodels.parallel.vector_math import power
from hpcmodels.solve.grids import cell_of, locate

CENT = 0.01 / UNIT
_SAFETY = 1.25  # on bounds that rest on the linearisation
_NEARBY = (
    0.1  # the linearisation holds while resources above the limit move by less than this share
)


class Worker(NamedTuple):
    means: Means
    wage: float
    untaxed_hours: float  # the static optimum with no tax: (w / (n 10^κ))^φ
    productivity: tuple[int, float]  # its cell and weight


class Option(NamedTuple):
    hours: float
    effort: float
    resources: float  # before any adjustment cost
    next_debt: float
    value: float


class Line(NamedTuple):
    """cash = level + slope ℓ, with the hours and the resources at its static optimum."""

    level: float
    slope: float
    hours: float
    peak: float


class Anchor(NamedTuple):
    """F linearised at one option."""

    option: Option
    place: Place
    money_per_value: float
    debt_price: float  # the cash that is worth as much as one unit less of debt
    least_resources: float  # before any payment, below which no hours can beat this option


@inline
def effort_of(hours: float, year: Year) -> float:
    """n 10^κ ℓ^(1 + 1/φ) / (1 + 1/φ)."""
    exponent = 1 + 1 / year.frisch
    return year.effort_scale / exponent * power(hours, exponent)


@inline
def place_after(
    resources: float, next_debt: float, worker: Worker, year: Year, stage: Stage
) -> Place:
    return place_of(worker.productivity, next_debt, resources, year.debt, year.resources, stage)


@inline
def if_feasible(value: float, resources: float, year: Year) -> float:
    """With nothing left to consume, the shortfall stands in for the value: less is worse."""
    return max(value, 0.0) if resources > year.limit else resources - year.limit


@inline
def value_of(
    hours: float, resources: float, next_debt: float, worker: Worker, year: Year, stage: Stage
) -> float:
    place = place_after(resources, next_debt, worker, year, stage)
    square = square_between(
        stage.value, len(year.hours.nodes), locate(year.hours, hours), place, stage
    )
    return if_feasible(level(square, place), resources, year)


@inline
def _line(base: float, net_share: float, hours_share: float, worker: Worker, year: Year) -> Line:
    start = worker.means.principal + base + net_share * worker.means.capital_income
    slope, hours = net_share * worker.wage, hours_share * worker.untaxed_hours
    return Line(start, slope, hours, start + slope * hours / (1 + year.frisch))


@inline
def upper_lines(segment: int, worker: Worker, year: Year) -> tuple[Line, Line]:
    """Two lines whose maximum bounds cash before any payment. They are tight in `segment`."""
    rules = at(year.budget.segments, segment)
    aided_level = rules.aided_level if worker.means.eligible else -math.inf
    return (
        _line(rules.unaided_level, rules.unaided_slope, rules.unaided_hours, worker, year),
        _line(aided_level, rules.aided_slope, rules.aided_hours, worker, year),
    )


@inline
def static_line(segment: int, worker: Worker, year: Year) -> Line:
    unaided, aided = upper_lines(segment, worker, year)
    return aided if aided.peak > unaided.peak else unaided


@inline
def _anchor(
    hours: float,
    effort: float,
    outcome: Outcome,
    cost: float,
    worker: Worker,
    year: Year,
    stage: Stage,
) -> Anchor:
    resources = outcome.cash - effort
    place = place_after(
        max(resources - cost, year.limit + 1e-3), outcome.next_debt, worker, year, stage
    )
    square = square_between(
        stage.value, len(year.hours.nodes), locate(year.hours, hours), place, stage
    )
    value = level(square, place)
    by_resources, by_debt = slopes(square, place)
    money_per_value = 1 / max(by_resources, 1e-30)
    debt_price = -by_debt * money_per_value

    # What other hours could gain at most: the best habit, and paying nothing (or everything).
    habit = (level(square_at(stage.ceiling, 1, 0, place, stage), place) - value) * money_per_value
    repaid = worker.means.owed - outcome.next_debt
    repayable = worker.means.owed - year.budget.lowest_debt
    least = resources + debt_price * repaid - max(debt_price - 1, 0.0) * repayable
    least -= _SAFETY * max(habit, 0.0) + (_SAFETY - 1) * abs(1 - debt_price) * repaid + CENT
    value = if_feasible(value, resources - cost, year)
    option = Option(hours, effort, resources, outcome.next_debt, value)
    return Anchor(option, place, money_per_value, debt_price, least)


@inline
def _widen(first: int, last: int, line: Line, least: float, year: Year) -> tuple[int, int]:
    """Widen a range of stops to enclose all hours at which `line` leaves at least `least`."""
    if line.peak < least:
        return first, last
    low = cell_of(year.hours, line.hours)
    high = low + 1
    while low > 0 and line.level + line.slope * at(year.stops, low) - at(year.effort, low) >= least:
        low -= 1
    while high < len(year.stops) - 1 and (
        at(year.stops, high) < line.hours
        or line.level + line.slope * at(year.stops, high) - at(year.effort, high) >= least
    ):
        high += 1
    return min(first, low), max(last, high)


@inline
def within_reach(least: float, segment: int, worker: Worker, year: Year) -> tuple[int, int]:
    """The stops that enclose all hours whose resources, before any payment, could reach `least`."""
    unaided, aided = upper_lines(segment, worker, year)
    first, last = _widen(len(year.stops), 0, unaided, least, year)
    first, last = _widen(first, last, aided, least, year)
    return _widen(first, last, Line(CASH_FLOOR, 0.0, 0.0, CASH_FLOOR), least, year)


@inline
def _just_above(hours: float, worker: Worker) -> float:
    return (worker.wage * hours + worker.means.capital_income) * (1 + 1e-12) + 1e-10


@inline
def _stationary_hours(gain: float, cell: int, year: Year) -> float:
    """Where marginal effort equals `gain`; anything outside the cell stands for its side."""
    if gain >= at(year.marginal_effort, cell + 1):
        return math.inf
    if gain <= at(year.marginal_effort, cell):
        return -1.0
    return power(gain / year.effort_scale, year.frisch)


@inline
def _local_maxima(
    first: int, last: int, anchor: Anchor, worker: Worker, year: Year, stage: Stage, found: Array
) -> int:
    """Walk up the pieces between two stops, and list the hours at each local maximum."""
    width, per_wage = len(year.hours.nodes), 1 / worker.wage
    count, rising = 0, first == 0
    hours = at(year.stops, first)
    node = min(first, width - 2)  # past the grid, its last cell runs on
    habit = level(square_at(stage.value, width, node, anchor.place, stage), anchor.place)
    pull = 0.0
    for cell in range(node, last):
        if cell < width - 1:
            following = level(
                square_at(stage.value, width, cell + 1, anchor.place, stage), anchor.place
            )
            pull = (following - habit) * at(year.hours.inverse_gaps, cell) * anchor.money_per_value
            habit = following
        cell_end = at(year.stops, cell + 1)
        while hours < cell_end and count < len(found) - 2:
            margin = margin_at(_just_above(hours, worker), worker.means, year.budget)
            kink = (margin.end - worker.means.capital_income) * per_wage
            end = min(kink, cell_end)
            gain = worker.wage * (margin.cash - anchor.debt_price * margin.next_debt) + pull
            best = _stationary_hours(gain, cell, year)
            if year.budget.curved and best > hours:  # the slope moves along the piece: follow it
                for _ in range(3):
                    before = best
                    probe = max(min(best, end - CENT * per_wage), hours)
                    there = margin_at(_just_above(probe, worker), worker.means, year.budget)
                    gain = worker.wage * (there.cash - anchor.debt_price * there.next_debt) + pull
                    best = _stationary_hours(gain, cell, year)
                    if best == before:
                        break

            if best < end and (rising or best > hours):
                found[count] = max(best, hours)
                count += 1
            rising = best >= end
            hours = end
            if margin.notch != 0 and kink <= cell_end:
                if rising:
                    found[count] = max(kink - CENT * per_wage, 0.0)
                    count += 1
                # The far side is worth a look only if crossing is itself a gain.
                rising = margin.notch * (1 - anchor.debt_price) < 0
                hours = kink + CENT * per_wage
    if rising and last == width:
        found[count] = MOST_HOURS
        count += 1
    return count


@inline
def best_hours(
    cost: float, segment: int, worker: Worker, year: Year, stage: Stage, found: Array
) -> tuple[Option, Anchor, int]:
    """The best option for someone who pays `cost` to choose freely.

    `segment` is a guess at where income will lie, and `found` is scratch space. Also returns the
    last anchor and its segment, from which `within_reach` can bound other options.
    """
    line = static_line(segment, worker, year)
    hours = min(line.hours, MOST_HOURS)
    effort = line.slope * hours / (1 + 1 / year.frisch) if hours < MOST_HOURS else year.effort[-1]
    best = Option(0.0, 0.0, 0.0, 0.0, -math.inf)
    attempt = 0
    while True:
        outcome = settle(worker.wage * hours, worker.means, year.budget)
        anchor = _anchor(hours, effort, outcome, cost, worker, year, stage)
        if anchor.option.value > best.value:
            best = anchor.option
        first, last = within_reach(anchor.least_resources, outcome.segment, worker, year)
        if first < last:
            for index in range(_local_maxima(first, last, anchor, worker, year, stage, found)):
                hours = found[index]
                effort = effort_of(hours, year)
                cash, next_debt, _, _ = settle(worker.wage * hours, worker.means, year.budget)
                value = value_of(hours, cash - effort - cost, next_debt, worker, year, stage)
                if value > best.value:
                    best = Option(hours, effort, cash - effort, next_debt, value)
        attempt += 1
        moved = abs(best.resources - anchor.option.resources)
        if attempt == 4 or moved <= _NEARBY * abs(best.resources - cost - year.limit):
            return best, anchor, outcome.segment
        hours, effort = best.hours, best.effort


def most_maxima(year: Year) -> int:
    """The scratch space that `best_hours` needs."""
    return 2 * (len(year.stops) + 4 * len(year.budget.segments))
