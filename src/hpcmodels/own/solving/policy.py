"""One period's solution, read at any states.

For each point of the other states and each discrete option there is a curve in the leading state:
between its knots the value is cubic, and continuous choices are quadratic on endogenous grids and
otherwise linear. Across other continuous states all are linear, and constant beyond the grid.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import read_only
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.scope import Values, dense
from hpcmodels.own.declaring.graph import FEASIBLE
from hpcmodels.own.economy import Economy, index_of
from hpcmodels.solve.grids import brackets

VALUE, SLOPE, BEND = "value", "marginal_value", "bend"


def shape_of(values: Values) -> tuple[int, ...]:
    return np.broadcast(0, *values.values()).shape or (1,)


def weighted_sum(weights: Any, terms: Any, shape: tuple[int, ...]) -> Array:
    """The sum over the first axis of `shape`, in an order that does not depend on the others."""
    out = np.empty(shape[1:])
    weights, terms = (dense(array, shape).reshape(shape[0], -1) for array in (weights, terms))
    kernels.weighted_sum(weights, terms, out.reshape(-1))
    return out


class Menu(NamedTuple):
    """Each discrete option's value and continuous choices. The first axis is the options."""

    values: Array
    amounts: dict[str, Array]

    def weigh(self, taste_shock: float) -> tuple[Array, Array]:
        """The value before the taste shocks are known, and each option's chance."""
        best = self.values.max(axis=0)
        if taste_shock == 0:
            numbers = np.arange(len(self.values)).reshape(-1, *[1] * best.ndim)
            return best, numbers == self.values.argmax(axis=0)
        odds = np.exp(np.where(self.values == best, 0.0, (self.values - best) / taste_shock))
        total = weighted_sum(1.0, odds, odds.shape)
        return best + taste_shock * np.log(total), odds / total


class Policy:
    def __init__(self, economy: Economy, period: int, arrays: Mapping[str, Array]) -> None:
        self.economy, self.period = economy, period
        self.tables = {name: read_only(array).ravel() for name, array in arrays.items()}

    def menu(self, states: Values, *, valued: bool = True) -> Menu:
        """Without `valued`, the values may be left unset."""
        economy, graph = self.economy, self.economy.graph
        shape = (len(economy.options), *shape_of(states))
        corners = self._corners(states)
        names = [*graph.amounts, *[VALUE] * valued]
        parts = [self._curves(row, states, shape, names) for row, _ in corners]
        found = parts[0]
        if len(corners) > 1:
            weights = np.stack([dense(weight, shape) for _, weight in corners])
            found = {
                name: weighted_sum(weights, np.stack([part[name] for part in parts]), weights.shape)
                for name in names
            }
        menu = Menu(found.pop(VALUE) if valued else np.empty(shape), found)
        if not economy.endogenous or len(graph.grids) > 1:
            self._enforce_limits(menu, states)
        return menu

    def on_rows(self, rows: range, points: Array) -> Array:
        """The values of some rows' own curves, as (rows, options, points of the leading state)."""
        economy = self.economy
        shape = len(economy.options), len(rows), len(points)
        states = {economy.graph.lead: points[None]}
        return self._curves(np.array(rows)[:, None], states, shape, [VALUE])[VALUE].swapaxes(0, 1)

    def _corners(self, states: Values) -> list[tuple[Any, Any]]:
        """The rows of the grid around the states, and their weights."""
        economy = self.economy
        corners: list[tuple[Any, Any]] = [(0, 1.0)]
        for name, size in zip(economy.graph.others, economy.shape, strict=True):
            if name in economy.graph.grids:
                cell, upper = brackets(economy.nodes[name], states[name])
                upper = np.clip(upper, 0, 1)
                sides: list[tuple[Any, Any]] = [(cell, 1 - upper), (cell + 1, upper)]
            else:
                sides = [(states[index_of(name)], 1.0)]
            corners = [(row * size + i, weight * w) for row, weight in corners for i, w in sides]
        return corners

    def _curves(
        self, rows: Any, states: Values, shape: tuple[int, ...], names: list[str]
    ) -> dict[str, Array]:
        economy, tables, lead = self.economy, self.tables, self.economy.graph.lead
        options = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
        cells = dense(rows * shape[0] + options, shape, np.int64).reshape(-1)
        if not lead:
            return {name: tables[name][cells].reshape(shape) for name in names}
        weights, x = np.empty(len(cells)), dense(np.asarray(states[lead])[None], shape).reshape(-1)
        count, located = economy.rows * shape[0], (tables[lead], economy.knots, x, cells, weights)
        if economy.points <= kernels.BUCKETS and 4 * count * kernels.BUCKETS < len(x):
            guide = np.empty((count, kernels.BUCKETS), np.int64)
            kernels.locate_by_guide(*located, economy.nodes[lead], guide)
        else:
            kernels.locate(*located)
        found = {name: np.empty(shape) for name in names}
        for name, out in found.items():
            if name == VALUE:
                least = kernels.BELOW_GRID if economy.endogenous else -math.inf
                curves = tables[lead], tables[VALUE], tables[SLOPE]
                kernels.cubic(*curves, cells, weights, least, out.reshape(-1))
            elif economy.endogenous:
                kernels.quadratic(tables[name], tables[BEND], cells, weights, out.reshape(-1))
            else:
                kernels.linear(tables[name], cells, weights, out.reshape(-1))
        return found

    def _enforce_limits(self, menu: Menu, states: Values) -> None:
        """Between the points of a grid, an interpolated choice may be one that is not open."""
        economy = self.economy
        for number, option in enumerate(economy.options):
            scope = economy.scope(self.period, states, option)
            is_open = scope[FEASIBLE] != 0 if FEASIBLE in economy.graph.rules else np.True_
            for name, amounts in menu.amounts.items():
                low, high = scope[f"the least {name}"], scope[f"the most {name}"]
                is_open = is_open & (low <= high)
                scope[name] = np.clip(amounts[number], low, high, out=amounts[number])
            np.copyto(menu.values[number], -np.inf, where=~is_open)
