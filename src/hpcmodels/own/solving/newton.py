"""Newton's step towards the fixed point, which is policy iteration.

It solves (I - M) δ = the last change, where M holds the discounted chances of moving between the
points of the grid under the latest choices. M is linear between points, where the step that it
speeds up is cubic. That affects how fast the iteration converges, and not where.
"""

from collections.abc import Callable

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Values
from hpcmodels.own.compiling.sums import best_of
from hpcmodels.own.declaring.graph import DISCOUNT
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import moves
from hpcmodels.own.solving.policy import VALUE, Policy, place_of
from hpcmodels.own.solving.rows import Rows
from hpcmodels.own.solving.worth import Worth
from hpcmodels.parallel.shared import Named
from hpcmodels.solve.grids import brackets

Solve = Callable[[Array], Array]


def applies(economy: Economy) -> bool:
    graph, small = economy.graph, economy.rows * economy.points <= moves.MOST_FACTORED
    nested = economy.endogenous and (len(graph.grids) > 1 or len(graph.amounts) > 1)
    plain = not (graph.seen or economy.risk or nested)
    return plain and small and moves.count_of_moves(economy) <= moves.MOST_MOVES


def _inverse(origins: Array, ends: Array, weights: Array, count: int) -> Solve:
    """Of I - M. If nothing is discounted there is none, and the step is a plain one."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    own, used = np.arange(count), np.isfinite(weights) & (weights != 0)
    indices = np.r_[origins[used], own], np.r_[ends[used], own]
    matrix = sparse.csc_array((np.r_[-weights[used], np.ones(count)], indices), (count, count))
    try:
        solve = splu(matrix, "NATURAL", 0).solve
    except RuntimeError:
        solve = np.copy
    return lambda change: solve(np.where(np.isfinite(change), change, 0.0))


def _ahead(economy: Economy, given: Values, count: int) -> tuple[moves.Courses, Values]:
    """With discounted chances, and the next states."""
    courses = moves.courses(economy, given, count)
    scope = economy.scope(0, courses.given)
    survival = economy.survival(scope)
    chances = courses.chances * scope[DISCOUNT] * (1.0 if survival is None else survival)
    return courses._replace(chances=chances), economy.next_states(scope)


class OnValues:
    """After a search."""

    def __init__(self, economy: Economy) -> None:
        self._economy, self._points = economy, moves.every_point(economy)

    def __call__(self, old: Array, new: Array, arrays: Named) -> Array:
        economy = self._economy

        def by_point(array: Array) -> Array:
            return array.transpose(1, 2, 0).reshape(economy.options, -1).copy()

        values = by_point(arrays[VALUE])
        best, chances = best_of(values, economy.taste_shock)
        options, points = np.nonzero(values > -np.inf)
        given = {name: column[points] for name, column in self._points.items()}
        given |= {name: by_point(arrays[name])[options, points] for name in economy.graph.amounts}
        (origins, odds, _), states = _ahead(
            economy, given | economy.choices_of(options), len(points)
        )
        ends, weights = moves.split(economy, states, odds, best > -np.inf)
        ends, weights, origins = ends.ravel(), weights.ravel(), np.tile(origins, len(ends))
        solve = _inverse(
            points[origins], ends, weights * chances[options, points][origins], len(best)
        )
        more = solve(best - best_of(by_point(old), economy.taste_shock)[0])
        values[options, points] += np.bincount(origins, weights * more[ends], len(points))
        return values.reshape(economy.options, economy.points, -1).transpose(2, 0, 1).copy()


class OnWorth:
    """On endogenous grids. The slope moves by M times the rate at which saving moves next saving.

    Factoring is the dear part, so the factors are kept for as long as they serve.
    """

    def __init__(self, economy: Economy, rows: Rows, worth: Worth) -> None:
        self._economy, self._rows, plan = economy, rows, worth.plan(0)
        used, firsts = np.unique(plan.lines, return_index=True)
        self._count = worth.lines(0)
        given = rows.pairs(plan.rows, plan.places[firsts]).given
        shape = len(used), economy.points
        savings = np.broadcast_to(worth.savings(0, given), shape)
        given = {name: np.broadcast_to(v, shape).T.ravel() for name, v in given.items()}
        courses, self._states = _ahead(economy, given | {"saving": savings.T.ravel()}, savings.size)
        self._step = economy.small_step(saving := courses.given["saving"])
        richer = economy.scope(0, courses.given, {"saving": saving + self._step})
        self._richer = economy.next_states(richer)
        knots, line = np.divmod(courses.origins, len(used))
        self._origins, self._odds = knots * self._count + used[line], courses.chances
        self._line_of = np.zeros(economy.rows * economy.options, np.int64)
        self._line_of[plan.places] = plan.lines
        self._ends = np.ones((self._count, 2)) * [0, 1]
        self._ends[used] = savings[:, [0, -1]]
        self._solves: tuple[Solve, Solve] | None = None
        self._change = np.inf

    def _factor(self, arrays: Named) -> tuple[Solve, Solve]:
        economy, graph, count = self._economy, self._economy.graph, self._count
        policy, grid = Policy(economy, self._rows, 0, arrays), economy.nodes[graph.lead]
        menu, more = policy.menu(self._states), policy.menu(self._richer, valued=False)
        saving = self._states[graph.lead] - menu.amounts[graph.consumption]
        rate = (self._richer[graph.lead] - more.amounts[graph.consumption] - saving) / self._step
        rows = place_of(economy, self._rows, 0, self._states).rows[0]
        lines = self._line_of[rows * economy.options + np.arange(economy.options)[:, None]]
        low, high = self._ends[lines, 0], self._ends[lines, 1]
        cell, upper = brackets(
            (grid - grid[0]) / (grid[-1] - grid[0]), (saving - low) / (high - low)
        )
        upper, odds = upper.clip(0, 1), self._odds * menu.weigh(economy.taste_shock)[1]
        ends = np.array([cell, cell + 1]) * count + lines
        weights, origins = (
            np.array([1 - upper, upper]) * odds,
            np.broadcast_to(self._origins, ends.shape),
        )
        size = count * economy.points
        return _inverse(origins, ends, weights, size), _inverse(origins, ends, weights * rate, size)

    def __call__(self, old: Array, new: Array, arrays: Named) -> Array:
        with np.errstate(all="ignore"):
            change = np.nanmax(np.abs(np.log(new[1] / old[1])), initial=0)
        if not self._solves or change > max(self._change / 2, 1e-6):
            self._solves = self._factor(arrays)
        self._change = change
        steps = [
            solve((after - before).T.ravel()).reshape(-1, self._count).T
            for solve, before, after in zip(self._solves, old, new, strict=True)
        ]
        result = old + steps
        result[1] = result[1].clip(new[1] / 2, 2 * new[1])
        return np.where(np.isfinite(result) & np.isfinite(new), result, new)
