"""What each choice leads to, for both methods: expectations over offers and productivity.

All of it is linear, so the egm method carries slopes through it in the same rows as values.
Rows may end in padding.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.solve.banded import Banded, add_expectations, aligned_rows

# A quarter's values are [row, productivity, cash]. With M matches, the first M rows are of keeping
# a job, and the next M of losing it. These count from the end. The first two average over offers.
AFTER_SEARCH, AFTER_BARRED, STILL_BARRED = -3, -2, -1
# The W of each choice has the same axes, and its first M rows are of working.
SEARCH, WAIT, APPLY = -3, -2, -1


class Risks(NamedTuple):
    """The chances as a person sees them."""

    moves: Banded
    offers: Array
    layoff: float
    offer_working: float
    offer_unemployed: float
    award: float
    nodes_lost: int


class Quarter(NamedTuple):
    """Incomes are [productivity, match]."""

    working_income: Array
    insured_income: Array
    work_weight: float
    late: bool  # whether the barred states exist
    may_apply: int  # the number of productivity nodes that may


def empty_values(matches: int, nodes: int, width: int) -> Array:
    return aligned_rows(2 * matches + 3, nodes, width)


def empty_worth(matches: int, nodes: int, width: int) -> Array:
    return aligned_rows(matches + 3, nodes, width)


@inline
def scale(weight: float, row: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = weight * row[i]


@inline
def _clear(row: Array) -> None:
    for i in range(len(row)):
        row[i] = 0.0


@kernel
def expect(
    risks: Risks, quarter: Quarter, start: int, stop: int, values: Array, pension: Array, out: Array
) -> None:
    """Fill W for a range of productivity nodes, from next quarter's `values` and `pension`."""
    matches, moves = len(risks.offers), risks.moves
    kept: Any = np.int64(0)  # no nodes are lost; a literal would compile the callee twice
    for m in range(matches):
        for j in range(start, stop):
            _clear(out[m, j])
        add_expectations(moves, start, stop, kept, 1 - risks.layoff, values[m], out[m])
        lost = values[matches + m]
        add_expectations(moves, start, stop, risks.nodes_lost, risks.layoff, lost, out[m])
    for j in range(start, stop):
        _clear(out[SEARCH, j])
        _clear(out[WAIT, j])
    add_expectations(moves, start, stop, kept, 1.0, values[AFTER_SEARCH], out[SEARCH])
    if quarter.late:
        add_expectations(moves, start, stop, kept, 1.0, values[AFTER_BARRED], out[WAIT])
    eligible = min(stop, quarter.may_apply)
    for j in range(start, eligible):
        scale(risks.award, pension[j], out[APPLY, j])
    add_expectations(
        moves, start, eligible, kept, 1 - risks.award, values[STILL_BARRED], out[APPLY]
    )


@kernel
def average_offers(risks: Risks, with_offer: Array, without: Array, out: Array) -> None:
    """λn Σ_n p_n V(n) + (1 - λn) V(no offer)."""
    scale(1 - risks.offer_unemployed, without, out)
    for m in range(len(risks.offers)):
        chance, row = risks.offer_unemployed * risks.offers[m], with_offer[m]
        for i in range(len(out)):
            out[i] += chance * row[i]


@kernel
def keep_job(risks: Risks, with_offer: Array, j: int, better: Array, values: Array) -> None:
    """(1 - λe) V(m) + λe Σ_n p_n V(max(m, n)), by a running sum from the best match down."""
    _clear(better)
    stays = 1.0
    for m in range(len(risks.offers) - 1, -1, -1):
        chance, row, out = risks.offer_working * risks.offers[m], with_offer[m], values[m, j]
        for i in range(len(out)):
            out[i] = stays * row[i] + better[i]
            better[i] += chance * row[i]
        stays -= chance
