"""A user's model at one job's settings: its grids, its discrete options and its distributions."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Scope, Values, as_values
from hpcmodels.own.declaring.declaration import Continuous, Discrete
from hpcmodels.own.declaring.distributions import Distribution, as_chain, as_distribution
from hpcmodels.own.declaring.functions import call, when
from hpcmodels.own.declaring.graph import INVERSE, TASTE, Graph
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.solve.chains import Chain, stationary
from hpcmodels.solve.grids import power_grid

_MOST_OPTIONS, _MOST_KNOTS, _MOST_IN_ROW = 1000, 200_000_000, 20_000_000


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"the model has {count:,} {what}, and the limit is {most:,}.")


def index_of(state: str) -> str:
    """The key under which a state that is not continuous carries its position among its values."""
    return f"{state} index"


class Outcomes(NamedTuple):
    """Every combination of the shocks and of the Markov states' next values."""

    values: dict[str, Array]
    chances: Array  # of the shocks alone
    table: Array  # the values, with a row for each outcome


class Economy:
    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph, self.model, self.settings = graph, graph.model, settings
        self.parameters = settings.parameter_values()
        self._results: dict[tuple[Any, ...], Any] = {}
        self._outcomes: dict[tuple[int, ...], Outcomes] = {}
        self.endogenous = INVERSE in graph.rules and not settings.solver.search
        if self.endogenous and (obstacle := graph.obstacle_to_endogenous_grids()):
            raise InputError(
                f"endogenous grids do not apply, because {obstacle}. Change that, or set "
                "solver.search = true."
            )
        self.nodes = {name: self._nodes(name) for name in self.model.states}
        self.shape = tuple(len(self.nodes[name]) for name in graph.others)
        self.rows = math.prod(self.shape)
        self.option_values = {n: as_values(part.values) for n, part in graph.options.items()}
        options = math.prod(map(len, self.option_values.values()))
        _limit(options, _MOST_OPTIONS, "combinations of discrete choices")
        self.options = [
            dict(zip(graph.options, values, strict=True))
            for values in itertools.product(*self.option_values.values())
        ]
        self.points = len(self.nodes[graph.lead]) if graph.lead else 1
        self.knots = self.points * (2 if self.endogenous else 1)
        _limit(self.rows * options * self.knots, _MOST_KNOTS, "knots in a period's policies")
        self.taste_shock = float(self.scope(0).finite(TASTE))
        if self.taste_shock < 0:
            raise InputError(f"the taste shock is {self.taste_shock:g}, but cannot be negative.")

    def _nodes(self, name: str) -> Array:
        state = self.model.states[name]
        if isinstance(state, Continuous):
            points = getattr(self.settings.grid, name)
            nodes = power_grid(state.low, state.high, points, 1 / state.curvature)
            if not np.diff(nodes).min() > 0:
                raise InputError(f"points of the grid of {name} coincide. Lower its curvature.")
            return nodes
        return as_values(state.values) if isinstance(state, Discrete) else self.chain(name, 0).nodes

    def scope(self, period: int, *given: Values) -> Scope:
        return Scope(self.graph, self.parameters, {"period": np.int64(period)}, *given)

    def _plain(self, key: str, scope: Scope, check: Callable[[Any, str], Any]) -> Any:
        """The checked result of a function of the parameters and the period."""
        function, arguments, plain = self.graph.rules[key]
        if not plain:
            return check(float(scope[key]), key)
        known = key, *[scope[name] for name in arguments]
        if known not in self._results:
            values = [np.asarray(value).item() for value in known[1:]]
            result = call(function, values)
            try:
                self._results.setdefault(known, check(result, self.graph.describe(key)))
            except InputError as error:
                raise InputError(f"{str(error)[:-1]}{when(function, values)}.") from None
        return self._results[known]

    def shocks(self, period: int) -> dict[str, Distribution]:
        scope = self.scope(period)
        return {n: self._plain(f"the shock {n}", scope, as_distribution) for n in self.model.shocks}

    def chain(self, name: str, period: int) -> Chain:
        key = f"the chain of {name}"
        result: Chain = self._plain(key, self.scope(period), as_chain)
        if period and not np.array_equal(result.nodes, self.nodes[name]):
            raise InputError(f"{self.graph.describe(key)} must give the same values every period.")
        return result

    @functools.cached_property
    def starts(self) -> dict[str, Distribution]:
        """Where people begin: values of a continuous state, and positions of any other."""
        starts = {}
        for name, nodes in self.nodes.items():
            key = f"the start of {name}"
            if key not in self.graph.rules:
                chances = stationary(self.chain(name, 0).transitions)
                starts[name] = Distribution(np.arange(len(nodes)), chances)
                continue
            values, chances = self._plain(key, self.scope(0), as_distribution)
            if name not in self.graph.grids:
                matches = np.isclose(values[:, None], nodes, rtol=1e-9, atol=1e-12)
                for value in values[~matches.any(axis=1)]:
                    raise InputError(f"{key} is {value:g}{self._not_among(name)}.")
                values = matches.argmax(axis=1)
            starts[name] = Distribution(values, chances)
        return starts

    def _not_among(self, name: str) -> str:
        return f", but {name} can only be {', '.join(f'{v:g}' for v in self.nodes[name][:20])}"

    def outcomes(self, period: int) -> Outcomes:
        shocks = self.shocks(period)
        key = tuple(map(id, shocks.values()))  # `_results` keeps them alive
        if key not in self._outcomes:
            self._outcomes[key] = self._combine(shocks)
        return self._outcomes[key]

    def _combine(self, shocks: dict[str, Distribution]) -> Outcomes:
        sizes = [len(s.values) for s in shocks.values()]
        sizes += [len(self.nodes[name]) for name in self.graph.chains]
        each = "points of the leading state × options × outcomes of the shocks and chains"
        _limit(self.points * len(self.options) * math.prod(sizes), _MOST_IN_ROW, each)
        positions = iter(np.indices(sizes).reshape(len(sizes), math.prod(sizes)))
        values, chances = {}, np.ones(math.prod(sizes))
        for (name, shock), position in zip(shocks.items(), positions, strict=False):
            values[name] = shock.values[position]
            chances = chances * shock.chances[position]
        for name, position in zip(self.graph.chains, positions, strict=True):
            values |= self.at_positions(name, position, "next_")
        columns = [column for name, column in values.items() if name in self.graph.drawn]
        table = np.array(columns, float).reshape(-1, len(chances)).T.copy()
        return Outcomes(values, chances, table)

    def small_step(self, x: Array) -> Array:
        """For a numerical derivative in the leading state."""
        nodes = self.nodes[self.graph.lead]
        return np.asarray(1e-6 * (np.abs(x) + (nodes[-1] - nodes[0]) / 100))

    def at_positions(self, name: str, positions: Array, prefix: str = "") -> dict[str, Array]:
        return {prefix + name: self.nodes[name][positions], index_of(prefix + name): positions}

    def states_of(self, rows: range) -> dict[str, Array]:
        """The states other than the leading one in some rows of the grid, as columns."""
        states: dict[str, Array] = {}
        if self.shape:
            positions = np.unravel_index(np.array(rows)[:, None], self.shape)
            for name, position in zip(self.graph.others, positions, strict=True):
                states |= self.at_positions(name, position)
        return states

    def next_states(self, scope: Scope, names: Iterable[str] | None = None) -> dict[str, Any]:
        """Where the states, choices and shocks in `scope` lead: all states, or those named."""
        states = {}
        for name in self.nodes if names is None else names:
            key, nodes = f"next_{name}", self.nodes[name]
            if name in self.graph.grids:
                states[name] = np.asarray(scope.finite(key), float)
            elif name in self.graph.chains:
                states |= {name: scope[key], index_of(name): scope[index_of(key)]}
            else:
                order = np.argsort(nodes)
                middles = (nodes[order][1:] + nodes[order][:-1]) / 2
                positions = order[np.searchsorted(middles, scope[key])]
                if not (among := np.abs(nodes[positions] - scope[key]) < 1e-9).all():
                    raise scope.complaint(key, ~among, self._not_among(name))
                states |= self.at_positions(name, positions)
        return states
