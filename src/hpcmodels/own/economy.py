"""A user's model at one job's settings: its grids, its discrete options and its laws of motion."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.scope import Scope, Values, as_values, dense
from hpcmodels.own.declaring.declaration import Continuous, Discrete
from hpcmodels.own.declaring.graph import INVERSE, SURVIVAL, TASTE, Graph, chain_key
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.own.lotteries import Lotteries, index_of, not_among
from hpcmodels.own.risk import risk_of
from hpcmodels.solve.grids import power_grid

_MOST_OPTIONS, _MOST_ROWS = 1000, 2**62


def limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"the model has {count:,} {what}, and the limit is {most:,}.")


class Economy:
    """A *row* is a point of all states but the leading one."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph, self.model, self.settings = graph, graph.model, settings
        self.parameters = settings.parameter_values()
        self.endogenous = INVERSE in graph.rules and not (settings.solver.search or graph.seen)
        if self.endogenous and (obstacle := graph.obstacle_to_endogenous_grids()):
            raise InputError(
                f"endogenous grids do not apply, because {obstacle}. Change that, or set "
                "solver.search = true."
            )
        self.option_values = {n: as_values(part.values) for n, part in graph.options.items()}
        self.options = math.prod(map(len, self.option_values.values()))
        limit(self.options, _MOST_OPTIONS, "combinations of discrete choices")
        columns = zip(*itertools.product(*self.option_values.values()), strict=True)
        self._option_columns = dict(zip(graph.options, map(np.array, columns), strict=True))
        self.nodes: dict[str, Array] = {}
        self.lotteries = Lotteries(graph, self.nodes, settings.solver.half_draws)
        self.nodes.update({name: self._nodes(name) for name in self.model.states})
        self.shape = tuple(len(self.nodes[name]) for name in graph.others)
        self.rows = math.prod(self.shape)
        limit(self.rows, _MOST_ROWS, "combinations of states")
        self.points = len(self.nodes[graph.lead]) if graph.lead else 1
        self.knots = self.points * (2 if self.endogenous else 1)
        self.taste_shock = float(self.scope(0).finite(TASTE))
        if self.taste_shock < 0:
            raise InputError(f"the taste shock is {self.taste_shock:g}, but cannot be negative.")
        self.risk = risk_of(graph, self.scope(0))
        self._sorted = functools.cache(self._sort)

    def _nodes(self, name: str) -> Array:
        state = self.model.states[name]
        if isinstance(state, Continuous):
            points = getattr(self.settings.grid, name)
            nodes = power_grid(state.low, state.high, points, 1 / state.curvature)
            if not np.diff(nodes).min() > 0:
                raise InputError(f"points of the grid of {name} coincide. Lower its curvature.")
            return nodes
        if isinstance(state, Discrete):
            return as_values(state.values)
        return self.lotteries.chain(name, self._anywhere([chain_key(name)], (name,))).nodes

    def _anywhere(self, keys: list[str], chains: tuple[str, ...] = ()) -> Scope:
        """A scope with some value for each state and choice that these rules read."""
        graph, scope = self.graph, self.scope(0)
        for name in sorted(graph.reads_any(keys) - graph.fixed):
            if name in chains:
                raise InputError(f"the chains of {' and '.join(chains)} depend on one another.")
            if name in graph.amounts:
                ends = graph.limits([name])
                scope[name] = sum(self._anywhere(ends, chains)[key] for key in ends) / 2
            elif name in graph.chains:
                inner = self._anywhere([chain_key(name)], (*chains, name))
                scope[name] = self.lotteries.chain(name, inner).nodes[0]
            elif name in graph.seen:
                scope[name] = np.float64(0)
            else:
                values = self.option_values[name] if name in graph.options else self._nodes(name)
                scope[name] = values[len(values) // 2]
        return scope

    @functools.cached_property
    def shock_outcomes(self) -> int:
        """About how many combinations the shocks have."""
        return len(self.lotteries.ahead(self._anywhere(self.graph.lotteries), 0, ()).chances)

    def scope(self, period: int, *given: Values) -> Scope:
        return Scope(self.graph, self.parameters, {"period": np.int64(period)}, *given)

    def small_step(self, x: Array) -> Array:
        """For a numerical derivative in the leading state."""
        nodes = self.nodes[self.graph.lead]
        return np.asarray(1e-6 * (np.abs(x) + (nodes[-1] - nodes[0]) / 100))

    def at_positions(self, name: str, positions: Array, prefix: str = "") -> dict[str, Array]:
        return {prefix + name: self.nodes[name][positions], index_of(prefix + name): positions}

    def states_of(self, rows: Array) -> dict[str, Array]:
        states: dict[str, Array] = {}
        for name, size in zip(self.graph.others[::-1], self.shape[::-1], strict=True):
            rows, position = np.divmod(rows, size)
            states |= self.at_positions(name, position)
        return states

    def choices_of(self, options: Any) -> dict[str, Array]:
        return {name: column[options] for name, column in self._option_columns.items()}

    def every_option(self, dimensions: int) -> dict[str, Array]:
        """The discrete choices, along a new axis before so many others."""
        return self.choices_of(np.arange(self.options).reshape(-1, *[1] * dimensions))

    def survival(self, scope: Scope) -> Any:
        if SURVIVAL not in self.graph.rules:
            return None
        chance = scope.number(SURVIVAL)
        if np.any(wrong := (chance < 0) | (chance > 1)):
            raise scope.complaint(SURVIVAL, wrong, ", but a chance must be from 0 to 1")
        return np.asarray(chance, float)

    def _sort(self, name: str) -> tuple[Array, Array]:
        order = np.argsort(nodes := self.nodes[name])
        return order, nodes[order].astype(float)

    def nearest(self, name: str, values: Any) -> tuple[Array, Array]:
        """The positions of a state's values, and whether each is truly one of them."""
        (order, rising), shape = self._sorted(name), np.shape(values)
        positions, among = np.empty(shape, np.int64), np.empty(shape, np.bool_)
        x = dense(values, shape).reshape(-1)
        kernels.find_among(rising, order, x, positions.reshape(-1), among.reshape(-1))
        return positions, among

    def next_states(self, scope: Scope, names: Iterable[str] | None = None) -> dict[str, Any]:
        """Where the states, choices and shocks in `scope` lead: all states, or those named."""
        states = {}
        for name in self.nodes if names is None else names:
            key = f"next_{name}"
            if name in self.graph.grids:
                states[name] = np.asarray(scope.finite(key), float)
            elif name in self.graph.chains:
                states |= {name: scope[key], index_of(name): scope[index_of(key)]}
            else:
                positions, among = self.nearest(name, scope[key])
                if not among.all():
                    raise scope.complaint(key, ~among, not_among(name, self.nodes[name]))
                states |= self.at_positions(name, positions)
        return states

    def every_start(self) -> tuple[dict[str, Array], Array]:
        """Each combination of states in which people may begin, and its chance."""
        states, chances = dict[str, Array](), np.ones(1)
        for name in self.graph.start_order:
            drawn, odds = self.lotteries.start(name, self.scope(0, states), 1)
            joint = odds * chances
            limit(joint.size, 20_000_000, "combinations of starts")
            states = {
                k: np.broadcast_to(v, joint.shape)[joint > 0] for k, v in (states | drawn).items()
            }
            chances = joint[joint > 0]
        return states, chances
