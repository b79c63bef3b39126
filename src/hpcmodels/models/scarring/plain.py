"""The plain twin of both solvers: the Bellman equations as written, and a search of every choice.

Values are [productivity, match, cash]. In states without a match, that axis has length one.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.budget import cash_after, consumption_for
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.preferences import utility
from hpcmodels.models.scarring.transitions import after_layoff
from hpcmodels.solve.grids import brackets

Values = dict[int, Array]  # by state
_SHARES = np.geomspace(1e-3, 1, 2000)  # of cash, that the search tries when consumption is free


class Branch(NamedTuple):
    income: Array | float  # [productivity, match, 1]
    weight: float  # κ
    worth: Array  # W


Options = tuple[Branch, ...]  # not working or applying; then doing so, if the state allows it


def _expect(moves: Array, values: Array) -> Array:
    return np.tensordot(moves, values, 1)


def options(economy: Economy, delta: float, period: int, v: Values) -> dict[int, Options]:
    """Each state's branches, given next quarter's values `v`."""
    pensioned: dict[int, Options] = {}
    if period >= fixed.FIRST_LATE:
        work = search = wait = apply = v[6]  # in the last working quarter, all lead to retirement
        pensioned[6] = (Branch(economy.pension_income[:, None, None], 1, v[6]),)
    if period > fixed.LAST_WORKING:
        return pensioned
    if period < fixed.LAST_WORKING:
        moves, p, award = economy.moves, economy.offers, economy.common.disability_award
        on_job, off_job = economy.group.offer_working, economy.group.offer_unemployed
        matches = np.arange(len(p))
        best_of = np.eye(len(p))[np.maximum.outer(matches, matches)]  # [m, n, max(m, n)]
        keep = (1 - on_job) * v[1] + on_job * (p @ best_of) @ v[1]
        scarred = after_layoff(np.arange(len(moves)), economy.nodes_lost)
        work = delta * _expect(moves[scarred], v[3]) + (1 - delta) * _expect(moves, keep)
        search = _expect(moves, off_job * p[None] @ v[1] + (1 - off_job) * v[4])
        if period >= fixed.FIRST_LATE:
            wait = _expect(moves, off_job * p[None] @ v[2] + (1 - off_job) * v[5])
            apply = award * v[6] + (1 - award) * _expect(moves, v[5])

    y0, insured = fixed.FOOD_STAMPS, economy.insured_income[period - 1, ..., None]
    working = Branch(economy.working_income[period - 1, ..., None], economy.work_weight, work)
    if period < fixed.FIRST_LATE:
        searching = Branch(y0, 1, search)
        return {1: (searching, working), 3: (Branch(insured, 1, search),), 4: (searching,)}
    allowed = np.arange(len(economy.productivity)) < economy.may_apply(period)
    apply = np.where(allowed[:, None, None], apply, -1e300)
    return pensioned | {
        1: (Branch(y0, 1, search), working),
        2: (Branch(y0, 1, wait), working),
        3: (Branch(insured, 1, search), Branch(insured, 1, apply)),
        4: (Branch(y0, 1, search), Branch(y0, 1, apply)),
        5: (Branch(y0, 1, wait),),
    }


def shape_of(economy: Economy, state: int) -> tuple[int, int, int]:
    matches = len(economy.match) if state <= fixed.LAID_OFF else 1
    return len(economy.productivity), matches, len(economy.cash)


def value_of(economy: Economy, branch: Branch, consumption: Array, next_cash: Array) -> Array:
    """κ U(c) + β W(x'), with W linear between nodes."""
    cell, share = brackets(economy.cash, next_cash)
    low, high = (np.take_along_axis(branch.worth, at, axis=-1) for at in (cell, cell + 1))
    later = low + share * (high - low)
    return np.asarray(
        branch.weight * utility(consumption, economy.common) + economy.discount * later
    )


def search(economy: Economy, branch: Branch, j: int, m: int) -> tuple[Array, Array]:
    """The best x' and B at every cash point, in one problem."""
    shape = shape_of(economy, 1)
    y, worth = np.broadcast_to(branch.income, shape)[j, m, 0], np.broadcast_to(branch.worth, shape)
    x, gross_return = economy.cash[:, None], economy.gross_return
    if economy.method == "grid":
        next_cash, later = economy.cash[None], worth[j, m]
        consumption = consumption_for(x, next_cash, y, gross_return)
        feasible = (next_cash >= y) & (consumption > 0)
        felt = utility(np.where(feasible, consumption, 1), economy.common)
        values = np.where(feasible, branch.weight * felt + economy.discount * later, -np.inf)
    else:
        next_cash = cash_after(x, x * _SHARES, y, gross_return)
        one = branch._replace(worth=worth[j, m][None])
        values = value_of(economy, one, x * _SHARES, next_cash)
    best = np.arange(len(x)), values.argmax(axis=1)
    return np.broadcast_to(next_cash, values.shape)[best], values[best]


def best_value(economy: Economy, branches: Options, j: int, m: int) -> Array:
    return np.asarray(np.max([search(economy, branch, j, m)[1] for branch in branches], axis=0))


def backwards(
    economy: Economy, delta: float, value: Callable[[int, int, Options], Array]
) -> Iterator[tuple[int, Values]]:
    """Each quarter's values, the last first, from `value(period, state, branches)`."""
    values = {6: np.broadcast_to(utility(economy.cash, economy.common), shape_of(economy, 6))}
    for period in reversed(range(1, fixed.LAST_PERIOD)):
        choices = options(economy, delta, period, values)
        values = {state: value(period, state, branches) for state, branches in choices.items()}
        yield period, values


def solve(economy: Economy, delta: float) -> dict[int, Values]:
    """Every value, by period. This is for small grids."""

    def value(period: int, state: int, branches: Options) -> Array:
        shape = shape_of(economy, state)
        rows = [best_value(economy, branches, j, m) for j, m in np.ndindex(shape[:2])]
        return np.reshape(rows, shape)

    return dict(backwards(economy, delta, value))
