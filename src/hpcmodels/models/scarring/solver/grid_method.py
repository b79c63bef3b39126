"""The `grid` method: next quarter's cash is a node, and the best one is found exactly.

A policy is twice the number of nodes by which cash rises, plus 1 if the person works or applies.
That changes seldom along the cash grid, so it compresses fiftyfold as it stands.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.models.scarring.calibration import FOOD_STAMPS
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver import continuation as rows
from hpcmodels.models.scarring.solver.continuation import Quarter, Risks
from hpcmodels.solve.banded import aligned_rows
from hpcmodels.solve.saving.crra_even_grid import (
    Lattice,
    Thresholds,
    best_nodes,
    empty_thresholds,
    find_thresholds,
    make_lattice,
)

DTYPE = "int16"
PREFIX = "saving"
DESCRIPTION = "2 x (next cash node - this one), plus 1 if the person works or applies"
ORDERS = 1  # of derivative that a row holds: just the values
COMPRESSED_SHARE = 0.04
# The stored rows, in order, and whether each has one for every match.
ROWS = {"offer": True, "laid_off": True, "jobless": False}
LATE_ROWS = {"barred_offer": True, "barred": False}


class Branch(NamedTuple):
    """The solution of one saving problem."""

    node: Array
    value: Array


class Scratch(NamedTuple):
    lattice: Lattice
    thresholds: Thresholds
    for_applying: Thresholds
    search: Branch
    wait: Branch
    passive: Branch
    active: Branch
    with_offer: Array
    with_barred_offer: Array
    jobless: Array


def make_scratch(economy: Economy) -> Scratch:
    points = len(economy.cash)
    search, wait, passive, active = (
        Branch(np.empty(points, np.int32), aligned_rows(points)) for _ in range(4)
    )
    with_offer, with_barred_offer = aligned_rows(2, len(economy.match), points)
    return Scratch(
        make_lattice(
            economy.cash, economy.gross_return, economy.discount, economy.common.risk_aversion
        ),
        empty_thresholds(points),
        empty_thresholds(points),
        search,
        wait,
        passive,
        active,
        with_offer,
        with_barred_offer,
        aligned_rows(points),
    )


@inline
def _take(branch: Branch, policy: Array, value: Array) -> None:
    for i in range(len(policy)):
        policy[i], value[i] = 2 * (branch.node[i] - i), branch.value[i]


@kernel
def _pick(passive: Branch, active: Branch, wins_ties: bool, policy: Array, value: Array) -> None:
    """The better of two branches. Each is solved first, because this policy is not monotone."""
    for i in range(len(policy)):
        idle, busy = passive.value[i], active.value[i]
        idle_node, busy_node = passive.node[i], active.node[i]
        acts = (busy > idle) | (wins_ties & (busy == idle))
        policy[i] = 2 * ((busy_node if acts else idle_node) - i) + acts
        value[i] = busy if acts else idle


@kernel
def _without_work(
    scratch: Scratch,
    income: float,
    worth: tuple[Array, Array],
    may_apply: bool,
    search: Branch,
    policy: Array,
    value: Array,
) -> None:
    """Search, or apply for disability insurance. `worth` holds the W of each."""
    lattice, (node, best) = scratch.lattice, search
    best_nodes(lattice, 1.0, income, worth[0], scratch.thresholds, node, best)
    if may_apply:
        node, best = scratch.active
        best_nodes(lattice, 1.0, income, worth[1], scratch.for_applying, node, best)
        _pick(search, scratch.active, may_apply, policy, value)
    else:
        _take(search, policy, value)


@kernel
def _solve(scratch: Scratch, weight: float, income: float, worth: Array, out: Branch) -> None:
    find_thresholds(scratch.lattice, weight, worth, scratch.thresholds)
    best_nodes(scratch.lattice, weight, income, worth, scratch.thresholds, out.node, out.value)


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
    matches, never = len(risks.offers), stop < start  # a literal would compile `_pick` twice
    search, wait, work = scratch.search, scratch.wait, scratch.active
    for j in range(start, stop):
        policy, may_apply = policies[j], j < quarter.may_apply
        worth = worths[rows.SEARCH, j], worths[rows.APPLY, j]
        find_thresholds(scratch.lattice, 1.0, worth[0], scratch.thresholds)
        if may_apply:
            find_thresholds(scratch.lattice, 1.0, worth[1], scratch.for_applying)
        _without_work(scratch, FOOD_STAMPS, worth, may_apply, search, policy[-1], scratch.jobless)
        for m in range(matches):
            income, row = quarter.insured_income[j, m], matches + m
            _without_work(
                scratch, income, worth, may_apply, scratch.passive, policy[row], values[row, j]
            )
        if quarter.late:
            _solve(scratch, 1.0, FOOD_STAMPS, worths[rows.WAIT, j], wait)
            _take(wait, late_policies[j, -1], values[rows.STILL_BARRED, j])

        for m in range(matches):
            _solve(scratch, quarter.work_weight, quarter.working_income[j, m], worths[m, j], work)
            _pick(search, work, never, policy[m], scratch.with_offer[m])
            if quarter.late:
                _pick(wait, work, never, late_policies[j, m], scratch.with_barred_offer[m])

        rows.average_offers(
            risks, scratch.with_offer, scratch.jobless, values[rows.AFTER_SEARCH, j]
        )
        if quarter.late:
            rows.average_offers(
                risks, scratch.with_barred_offer, wait.value, values[rows.AFTER_BARRED, j]
            )
        rows.keep_job(risks, scratch.with_offer, j, work.value, values)


@kernel
def live_on_pension(
    incomes: Array, worth: Array, scratch: Scratch, policies: Array, values: Array
) -> None:
    for j in range(len(incomes)):
        _solve(scratch, 1.0, incomes[j], worth[j], scratch.passive)
        _take(scratch.passive, policies[j], values[j])
