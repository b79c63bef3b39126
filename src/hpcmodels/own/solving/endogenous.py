"""One period on endogenous grids: what the kernels need, and what to say if they meet a NaN."""

import functools
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling import loops
from hpcmodels.own.compiling.scope import Values, dense
from hpcmodels.own.declaring.graph import FEASIBLE, INVERSE, LIMIT, MARGINAL, UTILITY, WANTED
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import expectation, inversion
from hpcmodels.own.solving.bellman import Bellman, declared_marginal, numerical_marginal
from hpcmodels.own.solving.envelope import Curve
from hpcmodels.own.solving.policy import BEND, SLOPE, VALUE


class EndogenousGrids:
    def __init__(self, economy: Economy) -> None:
        self._economy, graph = economy, economy.graph
        self._grid, self._slots = economy.nodes[graph.lead], len(loops.slots(graph))
        self._curve_in = operator.itemgetter(graph.lead, graph.consumption, VALUE, SLOPE)
        self._limit_is_constant = graph.reads(LIMIT) <= economy.parameters.keys()
        self._constant_savings: dict[int, Array] = {}  # by the number of rows

    @functools.cached_property
    def _templates(self) -> Array:
        economy, graph = self._economy, self._economy.graph
        known: dict[str, Any] = {
            n: [option[n] for option in economy.options] for n in graph.options
        }
        known |= {"period": 0, **economy.parameters, **economy.states_of(range(economy.rows))}
        names = [name for name in loops.slots(graph) if name not in graph.drawn]
        templates = np.empty((economy.rows, len(economy.options), len(names)))
        for slot, name in enumerate(names):
            templates[..., slot] = known[name]
        return templates

    def update(self, bellman: Bellman, rows: range, out: Mapping[str, Array], check: bool) -> None:
        """Fill `out`, (rows, options, knots). Where an option is not open, nothing is evaluated."""
        economy, flat = self._economy, {name: array.ravel() for name, array in out.items()}
        states, everywhere = economy.states_of(rows), np.arange(len(rows))
        for number, option in enumerate(economy.options):
            given, positions = states | option, everywhere
            if FEASIBLE in economy.graph.rules:
                feasible = economy.scope(bellman.period, given).number(FEASIBLE) != 0
                is_open = dense(feasible, (len(rows), 1), np.bool_)[:, 0]
                closed, positions = everywhere[~is_open], everywhere[is_open]
                places = closed * len(economy.options) + number
                inversion.close(self._grid, places, *self._curves(flat))
                given = {name: column[positions] for name, column in states.items()} | option
            if len(positions):
                if check:
                    _check_derivatives(bellman, given)
                places = positions * len(economy.options) + number
                self._solve(bellman, given, rows.start + positions, number, places, flat)

    def _curves(self, tables: Values) -> tuple[Curve, Array]:
        return Curve(*self._curve_in(tables)), tables[BEND]

    def _savings(self, period: int, given: Values, rows: int) -> Array:
        """For each row, the points of saving, and then the same a small step higher."""
        if rows in self._constant_savings:
            return self._constant_savings[rows]
        economy, grid = self._economy, self._grid
        scope = economy.scope(period, given)
        if (wrong := scope.finite(LIMIT) >= grid[-1]).any():
            reason = f", which is not below the top of the grid of {economy.graph.lead}"
            raise scope.complaint(LIMIT, wrong, reason)
        limit = dense(scope[LIMIT], (rows, 1))
        saving = limit + (grid[-1] - limit) * ((grid - grid[0]) / (grid[-1] - grid[0]))
        savings = np.hstack([saving, saving + economy.small_step(saving)])
        if self._limit_is_constant:
            self._constant_savings[rows] = savings
        return savings

    def _worth(
        self, bellman: Bellman, given: Values, rows: Array, option: int, savings: Array
    ) -> tuple[Array, Array]:
        economy, points = self._economy, len(self._grid)
        if bellman.following and len(economy.graph.grids) == 1:
            worth, wanted = np.empty((len(rows), points)), np.empty((len(rows), points))
            if expectation.expect(
                loops.address_of(economy.graph),
                bellman.period,
                self._templates,
                rows,
                option,
                *bellman.transitions(given, len(rows)),
                *self._curves(bellman.following.tables),
                economy.taste_shock,
                savings,
                np.empty((2, self._slots)),
                np.empty((expectation.SCRATCH_ROWS, 2 * points)),
                worth,
                wanted,
            ):
                return worth, wanted
        # The twin also says where a NaN arose.
        return bellman.worth_of_saving({**given, "saving": savings[:, :points]}, declared_marginal)

    def _solve(
        self, bellman: Bellman, given: Values, rows: Array, option: int, places: Array, out: Values
    ) -> None:
        economy, period, points = self._economy, bellman.period, len(self._grid)
        savings = self._savings(period, given, len(rows))
        scratch = np.empty((inversion.SCRATCH_ROWS, 2 * points))
        failed, count = inversion.invert(
            loops.address_of(economy.graph),
            period,
            self._templates,
            rows,
            option,
            savings,
            *self._worth(bellman, given, rows, option, savings),
            self._grid,
            np.empty(self._slots),
            scratch,
            np.empty(2 * points, bool),
            places,
            *self._curves(out),
        )
        if failed >= 0:
            there = {name: v[failed] if np.ndim(v) else v for name, v in given.items()}
            there[WANTED] = scratch[inversion.INVERTED, :points]
            there[economy.graph.consumption] = scratch[inversion.SPENT, :count]
            scope = economy.scope(period, there)
            for key in (INVERSE, UTILITY, MARGINAL):
                scope.number(key)
            raise InputError(f"the utility or its slope is not a number in period {period}.")


def _check_derivatives(bellman: Bellman, given: Values) -> None:
    """Refuse a marginal utility that is not the slope of utility, or an inverse that is not one."""
    economy, graph, period = bellman.economy, bellman.economy.graph, bellman.period
    grid = economy.nodes[graph.lead]
    consumption = (grid[-1] - grid[0]) * np.array([[0.003, 0.03, 0.3]])
    point = {**given, graph.consumption: consumption}
    scope = economy.scope(period, point)
    declared, utility = scope.number(MARGINAL), scope.number(UTILITY)
    slope = numerical_marginal(economy, period, point)
    rounding = 1e-9 * np.abs(utility) / consumption
    if (wrong := np.abs(declared - slope) > 1e-5 * np.abs(slope) + rounding).any():
        first = np.broadcast_to(slope, wrong.shape)[wrong][0]
        raise scope.complaint(MARGINAL, wrong, f", but the slope of utility there is {first:g}")
    scope = economy.scope(period, given, {WANTED: declared})
    if (wrong := (declared > 0) & ~(np.abs(scope[INVERSE] / consumption - 1) < 1e-6)).any():
        first = np.broadcast_to(consumption, wrong.shape)[wrong][0]
        reason = f", but that is the marginal utility of {graph.consumption} = {first:g}"
        raise scope.complaint(INVERSE, wrong, reason)
