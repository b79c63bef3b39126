"""A worker's budget: from earnings to cash on hand and next year's debt.

    cash = max(A + w ℓ + transfers(y, A) - payment(y, D), floor)        D' = R_d D - payment

Every rule is linear in assessable income y within a segment, except the smooth tax and a
quadratic payment. Limits on the payment and the floor on cash add kinks that differ from
person to person. Each function takes one person, or several in lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline
from hpcmodels.compiled.simd import any_lane, where
from hpcmodels.compiled.vector_math import power
from hpcmodels.models.loans.calibration import CASH_FLOOR
from hpcmodels.solve.grids import Axis, cell_of

SEGMENT = np.dtype(
    [
        (name, np.float64)
        for group in (
            ("net_level", "net_slope"),  # income after tax
            ("benefit_level", "benefit_slope"),
            ("due_level", "due_slope", "due_curve", "due_share"),  # the share is of the balance
            ("top", "fiscal_top"),  # where any rule next changes; where tax or benefit does
            ("notch",),  # the sign of the jump in what is due, at the top
            ("aided_level", "aided_slope", "aided_hours"),  # upper bounds, and `hours_ratio`
            ("unaided_level", "unaided_slope", "unaided_hours"),
        )
        for name in group
    ],
    align=True,
)


class Budget(NamedTuple):
    """The rules of one year."""

    incomes: Axis
    segments: Array
    smooth_scale: float  # zero under the statutory tax
    smooth_exponent: float
    curved: bool  # whether slopes change within a segment
    assessed_return: float  # the share of positive wealth that counts as income
    asset_test: float
    interest: float
    lowest_debt: float  # the balance at which the contract ends
    endless: bool  # payments go on whatever the balance
    cap_share: float  # of the balance
    cap_at_cash: bool


class Holdings(NamedTuple):
    """What wealth and debt imply for the year, whatever hours are worked."""

    principal: float  # wealth that is not income
    capital_income: float
    eligible: float  # for the benefit: 1 or 0
    debt: float
    owed: float  # with interest
    cap: float


class Outcome(NamedTuple):
    cash: float
    next_debt: float
    payment: float
    segment: int


class Margin(NamedTuple):
    """The effects of one more unit of income, and the income at which they next change."""

    cash: float
    next_debt: float
    end: float
    notch: float


@inline
def holdings_of(wealth: float, debt: float, budget: Budget) -> Holdings:
    capital_income = budget.assessed_return * max(wealth, 0.0)
    running = debt > budget.lowest_debt
    cap = budget.cap_share * max(debt, 0.0) if budget.cap_share < math.inf else math.inf
    return Holdings(
        wealth - capital_income,
        capital_income,
        where(wealth < budget.asset_test, 1.0, 0.0),
        max(debt, 0.0),
        where(running, budget.interest * debt, budget.lowest_debt),
        where(running | budget.endless, cap, 0.0),
    )


@inline
def _before_payment(
    income: float, segment: int, holdings: Holdings, budget: Budget
) -> tuple[float, float]:
    """Cash before the loan payment, and its slope."""
    rules = at(budget.segments, segment)
    net, slope = rules.net_level + rules.net_slope * income, rules.net_slope
    if budget.smooth_scale > 0:
        net = budget.smooth_scale * power(income, budget.smooth_exponent)
        slope = budget.smooth_exponent * net / income
    benefit = rules.benefit_level + rules.benefit_slope * income
    return (
        holdings.principal + net + holdings.eligible * benefit,
        slope + holdings.eligible * rules.benefit_slope,
    )


@inline
def _due(income: float, segment: int, holdings: Holdings, budget: Budget) -> float:
    rules = at(budget.segments, segment)
    rate = rules.due_slope + rules.due_curve * income
    due: float = rules.due_level + rate * income + rules.due_share * holdings.debt
    return due


@inline
def _next_zero(height: float, slope: float, curve: float, room: float) -> float:
    """`room`, cut short where height + slope x + curve x² first crosses zero."""
    discriminant = slope * slope - 4 * curve * height
    speed = where(height > 0, -slope, slope) + math.sqrt(max(discriminant, 0.0))
    crosses = (height != 0) & (discriminant > 0) & (speed > 0)
    return where(crosses, min(room, 2 * abs(height) / speed), room)


@inline
def settle(earnings: float, holdings: Holdings, budget: Budget) -> Outcome:
    income = earnings + holdings.capital_income
    segment = cell_of(budget.incomes, income)
    before, _ = _before_payment(income, segment, holdings, budget)
    payment = min(max(_due(income, segment, holdings, budget), 0.0), holdings.cap)
    if budget.cap_at_cash:
        payment = min(payment, max(before, 0.0))
    cash = max(before - payment, CASH_FLOOR)
    return Outcome(cash, max(holdings.owed - payment, budget.lowest_debt), payment, segment)


@inline
def _lower(
    a: float, a_slope: float, b: float, b_slope: float, room: float
) -> tuple[float, float, float]:
    """The lower of two lines, its slope, and `room` cut short where they cross."""
    gap, closing = b - a, a_slope - b_slope
    crosses = (gap * closing > 0) & (abs(gap) < room * abs(closing))
    if any_lane(crosses):
        room = where(crosses, gap / closing, room)
    return where(gap > 0, a, b), where(gap > 0, a_slope, b_slope), room


@inline
def margin_at(income: float, holdings: Holdings, budget: Budget) -> Margin:
    """The slopes of `settle`, step by step."""
    segment = cell_of(budget.incomes, income)
    rules = at(budget.segments, segment)
    before, gain = _before_payment(income, segment, holdings, budget)
    paying = holdings.cap > 0
    top = where(paying, rules.top, rules.fiscal_top)
    room = whole = top - income
    payment = rate = repaid = notch = 0.0
    if any_lane(paying):
        due = _due(income, segment, holdings, budget)
        rate = rules.due_slope + 2 * rules.due_curve * income
        turning = (due < 0) | (rate < 0) | (rules.due_curve != 0)
        if any_lane(turning):
            room = where(turning, _next_zero(due, rate, rules.due_curve, room), room)
        payment, rate, room = _lower(
            max(due, 0.0), where(due < 0, 0.0, rate), holdings.cap, 0.0, room
        )
        if budget.cap_at_cash:
            least, least_slope, room = _lower(-before, -gain, 0.0, 0.0, room)
            payment, rate, room = _lower(payment, rate, -least, -least_slope, room)
        _, repaid, room = _lower(payment, rate, holdings.owed - budget.lowest_debt, 0.0, room)
        payment, rate, repaid, notch, room = where(
            paying, (payment, rate, repaid, rules.notch, room), (0.0, 0.0, 0.0, 0.0, whole)
        )
    _, loss, room = _lower(payment - before, rate - gain, -CASH_FLOOR, 0.0, room)
    end, notch = where(room < whole, (income + room, 0.0), (top, notch))
    return Margin(-loss, -repaid, end, notch)
