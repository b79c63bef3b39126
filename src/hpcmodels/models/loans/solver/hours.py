"""The choice of hours, given the saving step F.

    max over ℓ of F(m(ℓ) - cost; D'(ℓ), θ, ℓ)        m(ℓ) = cash(ℓ) - effort(ℓ)

The objective has notches and several local maxima. To list them, F is linearised in m and D' at an
*anchor* near the optimum, which puts a money price on debt and on each node of the hours grid. What
remains is a line or a cubic between known break points, less the convex cost of effort, so each
piece has its maximum in closed form. Upper bounds rule out most pieces, and F itself ranks the
local maxima.

Several workers search at once, in lanes. One who has finished waits, masked, for the others.
"""

import math
from typing import NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline
from hpcmodels.compiled.lanes import span
from hpcmodels.compiled.simd import WIDTH, any_lane, highest, lane_numbers, where
from hpcmodels.models.loans.budget import Holdings, Margin, Outcome, margin_at, settle
from hpcmodels.models.loans.calibration import CASH_FLOOR, MOST_HOURS, UNIT
from hpcmodels.models.loans.economy import Year
from hpcmodels.models.loans.preferences import (
    disutility,
    disutility_at_slope,
    hours_at,
    static_hours,
)
from hpcmodels.models.loans.solver.lookup import (
    Place,
    Plans,
    arc_at,
    cell_ends,
    flat_square,
    level,
    place_of,
    slopes,
    square_between,
    value_between,
)
from hpcmodels.solve.cubics import slope_terms
from hpcmodels.solve.grids import locate

CENT = 0.01 / UNIT
_SAFETY = 1.25  # on bounds that rest on the linearisation
_NEARBY = 0.1  # the linearisation holds while spare resources move by less than this share

Pull = tuple[float, float, float]  # a + b t + c t², for t from 0 to 1 across a cell of hours


class Worker(NamedTuple):
    holdings: Holdings
    wage: float
    untaxed_hours: float  # the static optimum with no tax
    productivity: tuple[int, float]  # its cell and weight


class Option(NamedTuple):
    hours: float
    effort: float
    resources: float  # before any adjustment cost
    next_debt: float
    value: float


class Line(NamedTuple):
    """cash = level + slope ℓ, with the hours, effort and resources at its static optimum."""

    level: float
    slope: float
    hours: float
    effort: float
    peak: float


class Anchor(NamedTuple):
    """F linearised at one option."""

    option: Option
    place: Place
    money_per_value: float
    debt_price: float  # the cash that is worth as much as one unit less of debt
    least_resources: float  # before any payment, below which no hours can beat this option


@inline
def place_after(
    resources: float, next_debt: float, worker: Worker, year: Year, plans: Plans
) -> Place:
    return place_of(worker.productivity, next_debt, resources, year.debt, year.resources, plans)


@inline
def if_feasible(value: float, resources: float, year: Year) -> float:
    """With nothing left to consume, the shortfall stands in for the value: less is worse."""
    return where(resources > year.limit, max(value, 0.0), resources - year.limit)


@inline
def value_at(hours: float, place: Place, year: Year, plans: Plans) -> float:
    return value_between(locate(year.hours, hours), len(year.hours.nodes), year.cubic, place, plans)


@inline
def value_of(
    hours: float, resources: float, next_debt: float, worker: Worker, year: Year, plans: Plans
) -> float:
    place = place_after(resources, next_debt, worker, year, plans)
    return if_feasible(value_at(hours, place, year, plans), resources, year)


@inline
def _line(base: float, net_share: float, hours_share: float, worker: Worker, year: Year) -> Line:
    start = worker.holdings.principal + base + net_share * worker.holdings.capital_income
    slope = net_share * worker.wage
    hours = static_hours(slope, hours_share * worker.untaxed_hours, year.distaste)
    effort = disutility_at_slope(hours, slope, year.distaste)
    return Line(start, slope, hours, effort, start + slope * hours - effort)


@inline
def upper_lines(segment: int, worker: Worker, year: Year) -> tuple[Line, Line]:
    """Two lines whose maximum bounds cash before any payment. They are tight in `segment`."""
    rules = at(year.budget.segments, segment)
    aided_level = where(worker.holdings.eligible > 0, rules.aided_level, -math.inf)
    return (
        _line(rules.unaided_level, rules.unaided_slope, rules.unaided_hours, worker, year),
        _line(aided_level, rules.aided_slope, rules.aided_hours, worker, year),
    )


@inline
def static_line(segment: int, worker: Worker, year: Year) -> Line:
    unaided, aided = upper_lines(segment, worker, year)
    return where(aided.peak > unaided.peak, aided, unaided)


@inline
def _anchor(
    hours: float,
    effort: float,
    outcome: Outcome,
    cost: float,
    worker: Worker,
    year: Year,
    plans: Plans,
) -> Anchor:
    resources = outcome.cash - effort
    place = place_after(
        max(resources - cost, year.limit + 1e-3), outcome.next_debt, worker, year, plans
    )
    square = square_between(
        plans.value, len(year.hours.nodes), locate(year.hours, hours), place, plans
    )
    value = value_at(hours, place, year, plans)
    by_resources, by_debt = slopes(square, place)
    money_per_value = 1 / max(by_resources, 1e-30)
    debt_price = -by_debt * money_per_value

    # What other hours could gain at most: the best habit, and paying nothing (or everything).
    habit = (level(flat_square(plans.ceiling, place, plans), place) - value) * money_per_value
    repaid = worker.holdings.owed - outcome.next_debt
    repayable = worker.holdings.owed - year.budget.lowest_debt
    least = resources + debt_price * repaid - max(debt_price - 1, 0.0) * repayable
    least -= _SAFETY * max(habit, 0.0) + (_SAFETY - 1) * abs(1 - debt_price) * repaid + CENT
    value = if_feasible(value, resources - cost, year)
    option = Option(hours, effort, resources, outcome.next_debt, value)
    return Anchor(option, place, money_per_value, debt_price, least)


@inline
def _widen(first: int, last: int, line: Line, least: float, year: Year) -> tuple[int, int]:
    """Widen a range of stops to enclose all hours at which `line` leaves at least `least`."""
    reaches = line.peak >= least
    if any_lane(reaches):
        short_below = short_above = 0
        for stop in range(len(year.stops)):
            hours = at(year.stops, stop)
            short = line.slope * hours - at(year.effort, stop) < least - line.level
            short_below += short & (hours < line.hours)
            short_above += short & (hours >= line.hours)
        end = len(year.stops) - 1
        first = where(reaches, min(first, max(min(short_below - 1, end - 2), 0)), first)
        last = where(reaches, max(last, min(end + 1 - short_above, end)), last)
    return first, last


@inline
def within_reach(least: float, segment: int, worker: Worker, year: Year) -> tuple[int, int]:
    """The stops that enclose all hours whose resources, before any payment, could reach `least`."""
    unaided, aided = upper_lines(segment, worker, year)
    first, last = _widen(len(year.stops), 0, unaided, least, year)
    first, last = _widen(first, last, aided, least, year)
    return _widen(first, last, Line(CASH_FLOOR, 0.0, 0.0, 0.0, CASH_FLOOR), least, year)


@inline
def _just_above(hours: float, worker: Worker) -> float:
    return (worker.wage * hours + worker.holdings.capital_income) * (1 + 1e-12) + 1e-10


@inline
def _pull(cell: int, anchor: Anchor, cubic: Array | None, year: Year, plans: Plans) -> Pull:
    """What more hours are worth as next year's habit. Past the grid, its last cell runs on."""
    width, place, price = len(year.hours.nodes), anchor.place, anchor.money_per_value
    cell = min(cell, width - 2)
    per_hour = at(year.hours.inverse_gaps, cell)
    if cubic is None:
        fewer, more = cell_ends(plans.value, width, cell, place, plans)
        return (level(more, place) - level(fewer, place)) * per_hour * price, 0.0, 0.0
    a, b, c = slope_terms(arc_at(cell, cubic, place, plans))
    price = price * per_hour
    return a * price, b * price, c * price


@inline
def _balance(gain: float, pull: Pull, cell: int, year: Year) -> float:
    """Where marginal effort equals `gain` plus the pull, which it passes inside this cell.

    A parabola with the right ends and area stands in for marginal effort. Its crossing is then
    corrected by a Newton step, which is exact where the pull is constant.
    """
    start, end = at(year.stops, cell), at(year.stops, cell + 1)
    low, high = at(year.marginal_effort, cell), at(year.marginal_effort, cell + 1)
    mean = (at(year.effort, cell + 1) - at(year.effort, cell)) / (end - start)
    bend = 6 * mean - 3 * (low + high)
    a, b, c = gain + pull[0] - low, pull[1] - (high - low) - bend, pull[2] + bend
    steepness = math.sqrt(max(b * b - 4 * a * c, 1e-30))
    t = min(max(2 * a / max(steepness - b, 1e-30), 0.0), 1.0)
    hours = start + t * (end - start)
    wanted = hours_at(max(gain + pull[0] + t * (pull[1] + t * pull[2]), 1e-30), year.distaste)
    share = min(max(1 + (pull[1] + 2 * t * pull[2]) / steepness, 0.0), 3.0)
    guess: float = hours + share * (wanted - hours)
    return min(max(guess, start + 1e-9), end - 1e-9)


@inline
def _stationary_hours(gain: float, pull: Pull, cell: int, cubic: Array | None, year: Year) -> float:
    """Where marginal effort equals `gain` plus the pull. Outside the cell, only its side counts."""
    at_start = gain + pull[0]
    above = at_start + pull[1] + pull[2] >= at(year.marginal_effort, cell + 1)
    inside = ~above & (at_start > at(year.marginal_effort, cell))
    hours: float = where(above, math.inf, -1.0)
    if any_lane(inside):
        if cubic is None:
            hours = where(inside, hours_at(at_start, year.distaste), hours)
        else:
            hours = where(inside, _balance(gain, pull, cell, year), hours)
    return hours


@inline
def _gain(margin: Margin, anchor: Anchor, worker: Worker) -> float:
    """What more hours are worth in cash and in lower debt."""
    return worker.wage * (margin.cash - anchor.debt_price * margin.next_debt)


@inline
def _note(hours: float, wanted: bool, count: int, found: Array) -> int:
    """Add to the list of each lane that wants it."""
    found[count * WIDTH + lane_numbers()] = hours
    return count + wanted


@inline
def _local_maxima(
    first: int, last: int, anchor: Anchor, worker: Worker, year: Year, plans: Plans, found: Array
) -> int:
    """Walk up the pieces between two stops, and list the hours at each local maximum."""
    per_wage, capacity = 1 / worker.wage, len(found) // WIDTH - 3
    walking, rising = first < last, first == 0
    cell, count = where(walking, (first, 0), (0, 0))
    hours = at(year.stops, cell)
    while any_lane(walking):
        pull, cell_end = _pull(cell, anchor, year.cubic, year, plans), at(year.stops, cell + 1)
        margin = margin_at(_just_above(hours, worker), worker.holdings, year.budget)
        kink = (margin.end - worker.holdings.capital_income) * per_wage
        end = min(kink, cell_end)
        best = _stationary_hours(_gain(margin, anchor, worker), pull, cell, year.cubic, year)
        if year.budget.curved:  # the slope moves along the piece: follow it
            moving = walking & (best > hours)
            for _ in range(3):
                if not any_lane(moving):
                    break
                probe = max(min(best, end - CENT * per_wage), hours)
                there = margin_at(_just_above(probe, worker), worker.holdings, year.budget)
                better = _stationary_hours(
                    _gain(there, anchor, worker), pull, cell, year.cubic, year
                )
                best, moving = where(moving, better, best), moving & (better != best)

        peak = walking & (best < end) & (rising | (best > hours))
        count = _note(max(best, hours), peak, count, found)
        rising, hours = where(walking, (best >= end, end), (rising, hours))
        notch = walking & (margin.notch != 0) & (kink <= cell_end)
        if any_lane(notch):
            count = _note(max(kink - CENT * per_wage, 0.0), notch & rising, count, found)
            # The far side is worth a look only if crossing is itself a gain.
            rising = where(notch, margin.notch * (1 - anchor.debt_price) < 0, rising)
            hours = where(notch, kink + CENT * per_wage, hours)
        following = where(hours < cell_end, cell, cell + 1)
        walking &= (following < last) & (count < capacity)
        cell = where(walking, following, cell)
    return _note(MOST_HOURS, rising & (last == len(year.stops) - 1), count, found)


@inline
def best_hours(
    cost: float, segment: int, worker: Worker, year: Year, plans: Plans, found: Array
) -> tuple[Option, float, int]:
    """The best option for someone who pays `cost` to choose freely.

    `segment` is a guess at where income will lie, and `found` is scratch space. Also returns the
    last anchor's least resources and segment, from which `within_reach` can bound other options.
    """
    line = static_line(segment, worker, year)
    hours = min(line.hours, MOST_HOURS)
    effort = where(hours < MOST_HOURS, line.effort, year.effort[-1])
    best, least, searching = Option(hours, effort, hours, hours, hours - math.inf), 0.0, True
    for _ in range(4):
        outcome = settle(worker.wage * best.hours, worker.holdings, year.budget)
        anchor = _anchor(best.hours, best.effort, outcome, cost, worker, year, plans)
        best = where(searching & (anchor.option.value > best.value), anchor.option, best)
        least = where(searching, anchor.least_resources, least)
        segment = where(searching, outcome.segment, segment)
        first, last = within_reach(least, segment, worker, year)
        count = _local_maxima(first, where(searching, last, 0), anchor, worker, year, plans, found)
        for index in range(highest(count)):
            hours = where(index < count, found[span(index * WIDTH)], best.hours)
            effort = disutility(hours, year.distaste)
            cash, next_debt, _, _ = settle(worker.wage * hours, worker.holdings, year.budget)
            value = value_of(hours, cash - effort - cost, next_debt, worker, year, plans)
            option = Option(hours, effort, cash - effort, next_debt, value)
            best = where((index < count) & (value > best.value), option, best)
        moved = abs(best.resources - anchor.option.resources)
        searching &= moved > _NEARBY * abs(best.resources - cost - year.limit)
        if not any_lane(searching):
            break
    return best, least, segment


def most_maxima(year: Year) -> int:
    """The scratch space that `best_hours` needs."""
    return 2 * WIDTH * (len(year.stops) + 4 * len(year.budget.segments))
