"""One period's solution, read at any states.

For each row and each discrete option there is a curve in the leading state. Between its knots the
value is cubic, consumption is quadratic on endogenous grids, and other choices are linear. Across
other continuous states all are linear, and constant beyond the grid.
"""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import read_only
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.scope import Scope, Values, dense
from hpcmodels.own.compiling.sums import best_of, lines_of, over_chains, shape_of, weighted_sum
from hpcmodels.own.declaring.graph import FEASIBLE, Graph
from hpcmodels.own.economy import Economy
from hpcmodels.own.lotteries import index_of
from hpcmodels.own.solving.rows import Rows
from hpcmodels.solve.grids import brackets

VALUE, SLOPE, BEND = "value", "marginal_value", "bend"
Marginal = Callable[[Economy, int, Values], Any]  # of utility, at a period's states and choices


def is_open(graph: Graph, scope: Scope) -> Any:
    """Whether the discrete choices are feasible, and leave room for the first continuous one."""
    result = scope.number(FEASIBLE) != 0 if FEASIBLE in graph.rules else np.True_
    for name in graph.amounts[:1]:
        result = result & ~(scope[f"the least {name}"] > scope[f"the most {name}"])
    return result


def monotone_slopes(knots: Array, values: Array) -> Array:
    """Fritsch and Butland's (1984) slopes along the last axis, which keep the values' shape."""
    widths = np.diff(knots)
    secants = np.diff(values) / widths
    ends = np.full((*values.shape[:-1], 1), np.nan)
    before, after = np.concatenate([ends, secants], -1), np.concatenate([secants, ends], -1)
    share = np.r_[0.5, (widths[:-1] + 2 * widths[1:]) / (3 * (widths[:-1] + widths[1:])), 0.5]
    mean = np.where(before * after > 0, 1 / (share / before + (1 - share) / after), 0.0)
    one_sided = np.where(np.isfinite(before), before, np.where(np.isfinite(after), after, 0.0))
    return np.where(np.isfinite(before) & np.isfinite(after), mean, one_sided)


class Menu(NamedTuple):
    """Each discrete option's value and continuous choices. The first axis is the options."""

    values: Array
    amounts: dict[str, Array]

    def weigh(self, taste_shock: float) -> tuple[Array, Array]:
        return best_of(self.values, taste_shock)


class Place(NamedTuple):
    """Some states, with the positions of the rows around them and their shares, by corner."""

    states: Values
    shape: tuple[int, ...]
    rows: Array
    shares: Array
    x: Array


def place_of(economy: Economy, rows: Rows, period: int, states: Values) -> Place:
    graph, shape = economy.graph, shape_of(states)
    corners: list[tuple[Any, Any]] = [(np.int64(0), 1.0)]
    for name, size in zip(graph.others, economy.shape, strict=True):
        if name in graph.grids:
            cell, upper = brackets(economy.nodes[name], states[name])
            upper = upper.clip(0, 1)
            sides: list[tuple[Any, Any]] = [(cell, 1 - upper), (cell + 1, upper)]
        else:
            sides = [(states[index_of(name)], 1.0)]
        corners = [(row * size + i, share * s) for row, share in corners for i, s in sides]
    lines = lines_of(shape, *corners[0]) if graph.lead else shape
    found, shares = np.empty((len(corners), *lines), np.int64), np.empty((len(corners), *lines))
    for corner, (row, share) in enumerate(corners):
        found[corner], shares[corner] = rows.positions(period, row), share
    x = dense(states[graph.lead], shape).reshape(-1) if graph.lead else np.empty(0)
    return Place(
        states, shape, found.reshape(len(corners), -1), shares.reshape(len(corners), -1), x
    )


class Policy:
    """With seen shocks, or once `averaged`, it has one curve for each row: that of the best
    option."""

    def __init__(
        self, economy: Economy, rows: Rows, period: int, arrays: Mapping[str, Array]
    ) -> None:
        self.economy, self.rows, self.period = economy, rows, period
        self.tables = {name: read_only(array).ravel() for name, array in arrays.items()}
        self._width = 1 if economy.graph.seen else economy.options
        self.averaged_over: tuple[str, ...] = ()

    def averaged(self, matrices: Mapping[str, Array]) -> "Policy":
        """Its expected value, by the values that these chains had the period before."""
        economy, lead, other = self.economy, self.economy.graph.lead, copy.copy(self)
        tables = {VALUE: self._best_at_knots()}
        if lead:
            tables[SLOPE] = monotone_slopes(economy.nodes[lead], tables[VALUE])
        axes = {economy.graph.others.index(name): matrix for name, matrix in matrices.items()}
        tables = {name: over_chains(table, economy.shape, axes) for name, table in tables.items()}
        if lead:
            tables[lead] = np.tile(economy.nodes[lead], economy.rows)
        other.tables = {name: read_only(table).ravel() for name, table in tables.items()}
        other._width, other.averaged_over = 1, tuple(matrices)
        return other

    def _best_at_knots(self) -> Array:
        values = self.tables[VALUE].reshape(-1, self._width, self.economy.knots)
        if self._width == 1:
            return values[:, 0]
        return best_of(values.swapaxes(0, 1), self.economy.taste_shock)[0]

    @functools.cached_property
    def _best(self) -> Array:
        return self._best_at_knots().ravel()

    def value(self, place: Place, marginal: Marginal | None = None) -> tuple[Array, Any]:
        """The value before taste shocks and, if `marginal` is given, its slope in the lead."""
        economy, graph, shape = self.economy, self.economy.graph, (self._width, *place.shape)
        if not graph.lead:
            return self._best[place.rows[0]].reshape(place.shape), None
        if marginal and not economy.endogenous:
            values, amounts = self.menu(place.states)
        else:
            values, amounts = self._read(place, bool(marginal))
        value, chances = (
            (values[0], None) if self._width == 1 else best_of(values, economy.taste_shock)
        )
        if not marginal:
            return value, None
        point = {**place.states, **economy.every_option(len(place.shape)), **amounts}
        slopes = dense(marginal(economy, self.period, point), shape)
        return value, slopes[0] if chances is None else weighted_sum(chances, slopes, shape)

    def _read(self, place: Place, spends: bool) -> Menu:
        economy, graph, tables = self.economy, self.economy.graph, self.tables
        shape, width = (self._width, *place.shape), self._width
        values, spent = np.empty(shape), np.empty(shape if spends else (width, 0))
        extras = (graph.consumption, BEND) if spends else (VALUE, VALUE)
        kernels.read_curves(
            tables[graph.lead],
            tables[VALUE],
            tables[SLOPE],
            tables[extras[0]],
            tables[extras[1]],
            economy.knots,
            kernels.BELOW_GRID if economy.endogenous else -math.inf,
            place.rows,
            place.shares,
            place.x,
            values.reshape(width, -1),
            spent.reshape(width, -1),
        )
        if not (graph.seen or (economy.endogenous and len(graph.grids) == 1)):
            # Between the points of a grid, an interpolated option may be one that is not open.
            options = economy.every_option(len(place.shape))
            allowed = is_open(graph, economy.scope(self.period, place.states, options))
            if not allowed.all():
                if width < economy.options:
                    allowed = np.broadcast_to(allowed, (economy.options, *place.shape)).any(axis=0)
                np.copyto(values, -np.inf, where=~allowed)
        # Marginal utility does not depend on the other amounts, but must have them to be called.
        return Menu(values, dict.fromkeys(graph.amounts, spent))

    def menu(self, states: Values, *, valued: bool = True) -> Menu:
        """Without `valued`, the values may be left unset."""
        economy, graph = self.economy, self.economy.graph
        place = place_of(economy, self.rows, self.period, states)
        shape, run = (economy.options, *place.shape), math.prod(place.shape) // place.rows.shape[1]
        rows, shares = (a.repeat(run, axis=1) if run > 1 else a for a in (place.rows, place.shares))
        names = [*graph.amounts, *[VALUE] * valued]
        parts = [self._curves(corner, place.x, names) for corner in rows]
        found = parts[0]
        if len(parts) > 1:
            whole = len(parts), *found[names[0]].shape
            found = {n: weighted_sum(shares[:, None], [p[n] for p in parts], whole) for n in names}
        found = {name: array.reshape(shape) for name, array in found.items()}
        menu = Menu(found.pop(VALUE) if valued else np.empty(shape), found)
        if not economy.endogenous or len(graph.grids) > 1 or len(graph.amounts) > 1:
            self._enforce_limits(menu, states)
        return menu

    def _curves(self, rows: Array, x: Array, names: list[str]) -> dict[str, Array]:
        """By option and point."""
        economy, tables, graph = self.economy, self.tables, self.economy.graph
        shape = economy.options, len(rows)
        cells = (rows * shape[0] + np.arange(shape[0])[:, None]).reshape(-1)
        if not graph.lead:
            return {name: tables[name][cells].reshape(shape) for name in names}
        weights, x = np.empty(len(cells)), dense(x[None], shape).reshape(-1)
        count = len(tables[VALUE]) // economy.knots
        located = tables[graph.lead], economy.knots, x, cells, weights
        if economy.points <= kernels.BUCKETS and 4 * count * kernels.BUCKETS < len(x):
            guide = np.empty((count, kernels.BUCKETS), np.int64)
            kernels.locate_by_guide(*located, economy.nodes[graph.lead], guide)
        else:
            kernels.locate(*located)
        found = {name: np.empty(shape) for name in names}
        for name, out in found.items():
            if name == VALUE:
                least = kernels.BELOW_GRID if economy.endogenous else -math.inf
                curves = tables[graph.lead], tables[VALUE], tables[SLOPE]
                kernels.cubic(*curves, cells, weights, least, out.reshape(-1))
            elif economy.endogenous and name == graph.consumption:
                kernels.quadratic(tables[name], tables[BEND], cells, weights, out.reshape(-1))
            else:
                kernels.linear(tables[name], cells, weights, out.reshape(-1))
        return found

    def _enforce_limits(self, menu: Menu, states: Values) -> None:
        """Between the points of a grid, an interpolated choice may be one that is not open."""
        economy = self.economy
        scope = economy.scope(self.period, states, economy.every_option(menu.values.ndim - 1))
        allowed = scope[FEASIBLE] != 0 if FEASIBLE in economy.graph.rules else np.True_
        for name, amounts in menu.amounts.items():
            low, high = scope[f"the least {name}"], scope[f"the most {name}"]
            allowed = allowed & (low <= high)
            scope[name] = np.clip(amounts, low, high, out=amounts)
        np.copyto(menu.values, -np.inf, where=~allowed)
