"""What is left to chance: shocks, Markov moves and starts, at any states and choices.

The user's functions for these are ordinary Python. Each is called once for each combination of its
arguments, or with whole arrays if an argument is continuous and the function can take them.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Scope
from hpcmodels.own.declaring.distributions import as_chain, as_distribution, as_joint
from hpcmodels.own.declaring.functions import call, when
from hpcmodels.own.declaring.graph import Graph, chain_key, shock_key, start_key
from hpcmodels.solve.chains import Chain, stationary

Check = Callable[[Any, str], tuple[Array, Array]]
_MOST_OUTCOMES = 20_000_000


def index_of(state: str) -> str:
    """The key under which a state that is not continuous carries its position among its values."""
    return f"{state} index"


def not_among(name: str, nodes: Array) -> str:
    return f", but {name} can only be {', '.join(f'{value:g}' for value in nodes[:20])}"


class Lottery(NamedTuple):
    """The outcomes are on the first axis of each array. The others broadcast against a point's."""

    drawn: dict[str, Array]
    chances: Array

    def along(self, dimensions: int) -> "Lottery":
        def padded(array: Array) -> Array:
            return array.reshape(len(array), *[1] * (dimensions + 1 - array.ndim), *array.shape[1:])

        return Lottery({name: padded(v) for name, v in self.drawn.items()}, padded(self.chances))


def both(first: Lottery, second: Lottery) -> Lottery:
    """Every combination of two that are independent."""
    counts = len(first.chances), len(second.chances)
    if math.prod(counts) > _MOST_OUTCOMES:
        raise InputError(
            f"the shocks and chains have {math.prod(counts):,} outcomes, and the limit is "
            f"{_MOST_OUTCOMES:,}."
        )
    a, b = np.indices(counts).reshape(2, -1)
    drawn = {n: v[a] for n, v in first.drawn.items()} | {n: v[b] for n, v in second.drawn.items()}
    return Lottery(drawn, first.chances[a] * second.chances[b])


class _Table(NamedTuple):
    """A function's results, stacked on the last axis, and which of them holds at each point."""

    values: Array
    chances: Array
    which: Any


def _stacked(part: Any, points: int) -> Array:
    """Nested lists of numbers and of arrays over the points, with those as the last axis."""
    if np.isscalar(part) or getattr(part, "shape", None) in ((), (points, 1, 1)):
        return np.broadcast_to(np.ravel(part), points).astype(float)
    return np.array([_stacked(each, points) for each in part])


class Lotteries:
    """`nodes` has each state's values, as far as they are known."""

    def __init__(self, graph: Graph, nodes: Mapping[str, Array], half_draws: bool) -> None:
        self._graph, self._nodes, self._half_draws = graph, nodes, half_draws
        self._results: dict[tuple[Any, ...], _Table] = {}
        self._products: dict[tuple[int, ...], Lottery] = {}
        self._continuous = {*graph.grids, *graph.amounts, *graph.seen}
        self._is_fixed = functools.cache(lambda key: graph.reads(key) <= graph.fixed)

    def _called(self, key: str, values: list[Any], check: Check, *, keep: bool = True) -> _Table:
        known = key, *[value.tobytes() for value in values]
        if known not in self._results:
            function = self._graph.rules[key].function
            plain = [value.copy() if value.ndim else value.item() for value in values]
            result = call(function, plain)
            try:
                result = getattr(result, "half", result) if self._half_draws else result
                outcomes, chances = check(result, self._graph.describe(key))
            except InputError as error:
                raise InputError(f"{str(error)[:-1]}{when(function, plain)}.") from None
            table = _Table(outcomes[..., None], chances[..., None], 0)
            return self._results.setdefault(known, table) if keep else table
        return self._results[known]

    def _at_once(self, key: str, arguments: list[Any], count: int, like: _Table) -> _Table | None:
        """The function's result for arrays, if it can take them and gives sound chances."""
        try:
            result = self._graph.rules[key].function(*arguments)
            values, chances = (_stacked(part, count) for part in result)
            values = values.reshape(*like.values.shape[:-1], count)
        except Exception:
            return None
        sound = chances.shape[:-1] == like.chances.shape[:-1] and np.isfinite(values).all()
        if sound and chances.min() >= 0 and np.abs(chances.sum(axis=-2) - 1).max() <= 1e-8:
            return _Table(values, chances, None)
        return None

    def _table(self, key: str, scope: Scope, check: Check) -> _Table:
        graph = self._graph
        names = graph.rules[key].arguments
        values = [np.asarray(scope[name]) for name in names]
        moving = [n for n, name in enumerate(names) if values[n].ndim and name not in graph.vectors]
        if not moving:
            return self._called(key, values, check)
        columns = np.broadcast_arrays(*(values[n] for n in moving))
        shape, rough = columns[0].shape, bool(graph.reads(key) & self._continuous)

        def arguments(points: Any) -> list[Any]:
            taken = {n: np.asarray(c.flat[points]) for n, c in zip(moving, columns, strict=True)}
            return [taken.get(n, value) for n, value in enumerate(values)]

        codes = np.zeros(math.prod(shape), np.int64)
        if rough:
            every, first = np.arange(len(codes)), self._called(key, arguments(0), check, keep=False)
            if table := self._at_once(key, arguments(every[:, None, None]), len(codes), first):
                return table._replace(which=every.reshape(shape))
        for column in columns:
            distinct, own = np.unique(column.ravel(), return_inverse=True)
            _, firsts, codes = np.unique(codes * len(distinct) + own, True, True)
        tables = [self._called(key, arguments(point), check, keep=not rough) for point in firsts]
        most = max(len(table.values) for table in tables)

        def padded(array: Array, mode: Any) -> Array:
            return np.pad(array, [(0, most - len(array)), *[(0, 0)] * (array.ndim - 1)], mode)

        if check is as_chain and any(len(table.values) < most for table in tables):
            raise self._moved(key)
        return _Table(
            np.concatenate([padded(table.values, "edge") for table in tables], axis=-1),
            np.concatenate([padded(table.chances, "constant") for table in tables], axis=-1),
            codes.reshape(shape),
        )

    def _moved(self, key: str) -> InputError:
        return InputError(
            f"{self._graph.describe(key)} must give the same values every period, and at all "
            "states and choices. Only the chances may change."
        )

    def _chain_table(self, name: str, scope: Scope) -> _Table:
        table = self._table(key := chain_key(name), scope, as_chain)
        nodes = self._nodes.get(name, table.values[:, 0])
        if len(nodes) != len(table.values) or (nodes != table.values.T).any():
            raise self._moved(key)
        return table

    def chain(self, name: str, scope: Scope) -> Chain:
        """At a single point."""
        values, chances, _ = self._chain_table(name, scope)
        return Chain(values[:, 0], np.ascontiguousarray(chances[..., 0]))

    def chances_of_move(self, name: str, scope: Scope) -> tuple[Array, Any]:
        """Columns of chances for a Markov state's next value, and which holds at each point."""
        _, chances, which = self._chain_table(name, scope)
        columns = scope[index_of(name)] * chances.shape[-1] + which
        return chances.swapaxes(0, 1).reshape(len(chances), -1), columns

    def move(self, name: str, scope: Scope, dimensions: int) -> Lottery:
        """A Markov state's next value."""
        (chances, columns), key = self.chances_of_move(name, scope), f"next_{name}"
        drawn = {key: self._nodes[name], index_of(key): np.arange(len(chances))}
        return Lottery(drawn, chances[:, columns]).along(dimensions)

    def _shock_table(self, group: tuple[str, ...], scope: Scope) -> _Table:
        return self._table(shock_key(group), scope, functools.partial(as_joint, shocks=len(group)))

    def shock(self, group: tuple[str, ...], scope: Scope, dimensions: int) -> Lottery:
        values, chances, which = self._shock_table(group, scope)
        drawn = {name: values[:, n, which] for n, name in enumerate(group)}
        return Lottery(drawn, chances[:, which]).along(dimensions)

    def _shocks(self, groups: list[tuple[str, ...]], scope: Scope, dimensions: int) -> Lottery:
        """Those that depend on no state or choice are combined only once."""
        fixed = [group for group in groups if self._is_fixed(shock_key(group))]
        key = dimensions, *(id(self._shock_table(group, scope)) for group in fixed)

        def combined(start: Lottery, some: Iterable[tuple[str, ...]]) -> Lottery:
            return functools.reduce(both, (self.shock(g, scope, dimensions) for g in some), start)

        if key not in self._products:
            self._products[key] = combined(Lottery({}, np.ones(1)).along(dimensions), fixed)
        return combined(self._products[key], (group for group in groups if group not in fixed))

    def seen(self, scope: Scope, dimensions: int) -> Lottery:
        return self._shocks(self._graph.seen_groups, scope, dimensions)

    def ahead(self, scope: Scope, dimensions: int, chains: Iterable[str]) -> Lottery:
        """The shocks that follow the choices, with the moves of these chains."""
        moves = (self.move(name, scope, dimensions) for name in chains)
        return functools.reduce(
            both, moves, self._shocks(self._graph.shock_groups, scope, dimensions)
        )

    def start(self, name: str, scope: Scope, dimensions: int) -> Lottery:
        """`scope` has the states whose starts come earlier."""
        graph, key, nodes = self._graph, start_key(name), self._nodes[name]
        if key not in graph.rules:
            values, chances = nodes, stationary(self.chain(name, scope).transitions)
        elif graph.rules[key].plain:
            values, chances, which = self._table(key, scope, as_distribution)
            values, chances = values[:, which], chances[:, which]
        else:
            values, chances = np.asarray(scope.finite(key), float)[None], np.ones(1)
        if name in graph.grids:
            return Lottery({name: values}, chances).along(dimensions)
        matches = np.isclose(values[..., None], nodes, rtol=1e-9, atol=1e-12)
        for value in values[~matches.any(axis=-1)]:
            raise InputError(f"{key} is {value:g}{not_among(name, nodes)}.")
        positions = matches.argmax(axis=-1)
        return Lottery({name: nodes[positions], index_of(name): positions}, chances).along(
            dimensions
        )
