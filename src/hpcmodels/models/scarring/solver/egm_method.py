"""The `egm` method: consumption is continuous.

It stores each branch's consumption, and each discrete choice's gain: the value of working or
applying, less that of not doing so. Both can be interpolated, which their maximum could not.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.models.scarring.calibration import FOOD_STAMPS
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver import continuation as rows
from hpcmodels.models.scarring.solver.continuation import Quarter, Risks
from hpcmodels.solve.banded import aligned_rows
from hpcmodels.solve.saving.crra_endogenous_grid import Saver, best_consumption, euler_consumption

DTYPE = "float32"
PREFIX = "choice"
DESCRIPTION = "a branch's consumption, or in gain rows the value of working or applying over not"
ORDERS = 2  # of derivative that a row holds: values, then slopes
COMPRESSED_SHARE = 0.85
# The stored rows, in order, and whether each has one for every match. The rows about applying are
# zero where nobody may.
ROWS = {"work": True, "offer_gain": True, "insured_search": True, "search": False}
LATE_ROWS = {
    "barred_offer_gain": True,
    "insured_apply": True,
    "laid_off_gain": True,
    "apply": False,
    "jobless_gain": False,
    "wait": False,
}


class Scratch(NamedTuple):
    saver: Saver
    euler: Array
    for_applying: Array
    consumption: Array
    search: Array
    active: Array
    jobless: Array
    with_offer: Array
    with_barred_offer: Array


def make_scratch(economy: Economy) -> Scratch:
    points = len(economy.cash)
    saver = Saver(
        economy.cash, economy.gross_return, economy.discount, economy.common.risk_aversion
    )
    return Scratch(
        saver,
        *np.empty((3, points)),
        *aligned_rows(3, 2 * points),
        *aligned_rows(2, len(economy.match), 2 * points),
    )


@kernel
def _branch(
    scratch: Scratch,
    weight: float,
    income: float,
    worth: Array,
    euler: Array,
    policy: Array,
    value: Array,
) -> None:
    best_consumption(scratch.saver, weight, income, worth, euler, scratch.consumption, value)
    for i in range(len(policy)):
        policy[i] = scratch.consumption[i]


@kernel
def _solve(
    scratch: Scratch, weight: float, income: float, worth: Array, policy: Array, value: Array
) -> None:
    euler_consumption(scratch.saver, weight, worth, scratch.euler)
    _branch(scratch, weight, income, worth, scratch.euler, policy, value)


@kernel
def _pick(passive: Array, active: Array, gain: Array, out: Array) -> None:
    """The value and the slope of the better branch. `out` may be `passive`."""
    points = len(gain)
    for i in range(points):
        better = active if active[i] > passive[i] else passive
        gain[i] = active[i] - passive[i]
        out[i], out[points + i] = better[i], better[points + i]


@kernel
def choose(
    risks: Risks,
    quarter: Quarter,
    start: int,
    stop: int,
    worths: Array,
    scratch: Scratch,
    policies: Array,
    late_policies: Array,
    values: Array,
) -> None:
    """Fill a quarter's policies and values, for a range of productivity nodes."""
    matches, search, active = len(risks.offers), scratch.search, scratch.active
    for j in range(start, stop):
        searching, policy, late = worths[rows.SEARCH, j], policies[j], late_policies[j]
        wait, may_apply = values[rows.STILL_BARRED, j], j < quarter.may_apply
        _solve(scratch, 1.0, FOOD_STAMPS, searching, policy[-1], search)
        rows.scale(1.0, search, scratch.jobless)
        applying, euler = worths[rows.APPLY, j], scratch.for_applying
        if may_apply:
            euler_consumption(scratch.saver, 1.0, applying, euler)
            _branch(scratch, 1.0, FOOD_STAMPS, applying, euler, late[-3], active)
            _pick(search, active, late[-2], scratch.jobless)
        for m in range(matches):
            income, value = quarter.insured_income[j, m], values[matches + m, j]
            row = 2 * matches + m
            _branch(scratch, 1.0, income, searching, scratch.euler, policy[row], value)
            if may_apply:
                _branch(scratch, 1.0, income, applying, euler, late[matches + m], active)
                _pick(value, active, late[row], value)
        if quarter.late:
            _solve(scratch, 1.0, FOOD_STAMPS, worths[rows.WAIT, j], late[-1], wait)

        for m in range(matches):
            income = quarter.working_income[j, m]
            _solve(scratch, quarter.work_weight, income, worths[m, j], policy[m], active)
            _pick(search, active, policy[matches + m], scratch.with_offer[m])
            if quarter.late:
                _pick(wait, active, late[m], scratch.with_barred_offer[m])

        rows.average_offers(
            risks, scratch.with_offer, scratch.jobless, values[rows.AFTER_SEARCH, j]
        )
        if quarter.late:
            rows.average_offers(
                risks, scratch.with_barred_offer, wait, values[rows.AFTER_BARRED, j]
            )
        rows.keep_job(risks, scratch.with_offer, j, active, values)


@kernel
def live_on_pension(
    incomes: Array, worth: Array, scratch: Scratch, policies: Array, values: Array
) -> None:
    for j in range(len(incomes)):
        _solve(scratch, 1.0, incomes[j], worth[j], policies[j], values[j])
