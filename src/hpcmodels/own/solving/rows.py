"""Which rows are solved in each period, and which discrete options are open there."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import dense
from hpcmodels.own.declaring.graph import FEASIBLE
from hpcmodels.own.economy import Economy, limit
from hpcmodels.own.lotteries import index_of

_MOST_REACHED = 50_000_000
_BATCH = 200_000


def slices(count: int, most: int) -> list[slice]:
    """Even parts of at most `most`."""
    parts = -(-count // max(most, 1))
    return [slice(count * n // parts, count * (n + 1) // parts) for n in range(parts)]


class Pairs(NamedTuple):
    """Rows and options that may be open together. A place is position × options + option."""

    places: Array
    given: dict[str, Array]  # as columns


class Rows:
    """All rows of the grid, or in each period those that someone can reach."""

    def __init__(self, economy: Economy) -> None:
        self._economy, graph, model = economy, economy.graph, economy.model
        self._discrete = {*graph.fixed, *graph.others, *graph.options}
        self._screens = FEASIBLE in graph.rules and graph.reads(FEASIBLE) <= self._discrete
        possible = bool(model.periods) and not (model.beliefs or model.surprises)
        wanted = economy.settings.solver.reachable
        if wanted and not possible:
            raise InputError("solver.reachable needs an end, and neither beliefs nor surprises.")
        self.sparse = possible and bool(graph.seen if wanted is None else wanted)

    @property
    def most(self) -> int:
        return max(map(len, self._reached)) if self.sparse else self._economy.rows

    def at(self, period: int) -> Array:
        return self._reached[period] if self.sparse else np.arange(self._economy.rows)

    def positions(self, period: int, rows: Array) -> Array:
        """Where some rows are among the period's."""
        if not self.sparse:
            return rows
        reached = self._reached[period]
        found = np.minimum(reached.searchsorted(rows), len(reached) - 1)
        for row in np.broadcast_to(rows, found.shape)[reached[found] != rows]:
            states = self._economy.states_of(row)
            where = ", ".join(f"{name} = {states[name]:g}" for name in self._economy.graph.others)
            raise InputError(
                f"nobody can reach {where} in period {period}, so it was not solved. To solve "
                "every state, set solver.reachable = false."
            )
        return np.asarray(found)

    def open_places(self, period: int, rows: Array) -> Array:
        economy = self._economy
        if not self._screens:
            return np.arange(len(rows) * economy.options)
        given = economy.states_of(rows[:, None]) | economy.every_option(0)
        is_open = economy.scope(period, given).number(FEASIBLE) != 0
        return np.flatnonzero(dense(is_open, (len(rows), economy.options), np.bool_))

    def pairs(self, rows: Array, places: Array) -> Pairs:
        economy = self._economy
        positions, options = np.divmod(places[:, None], economy.options)
        return Pairs(places, economy.states_of(rows[positions]) | economy.choices_of(options))

    @functools.cached_property
    def _reached(self) -> list[Array]:
        """A state is followed if discrete things alone move it. The others may take any value."""
        economy, graph = self._economy, self._economy.graph
        drawn = graph.drawn if graph.reads_any(graph.lotteries) <= self._discrete else set()
        followed = [
            name
            for name in graph.others
            if name not in (*graph.grids, *graph.chains)
            and graph.reads(f"next_{name}") <= self._discrete | drawn
        ]
        steps = {name: math.prod(economy.shape[n + 1 :]) for n, name in enumerate(graph.others)}
        offsets = np.zeros(1, np.int64)
        for name in (name for name in graph.others if name not in followed):
            offsets = np.add.outer(
                offsets, steps[name] * np.arange(len(economy.nodes[name]))
            ).ravel()
        reads = graph.reads_any(f"next_{name}" for name in followed)
        chains = [name for name in graph.chains if f"next_{name}" in reads]

        def codes(states: dict[str, Array]) -> Array:
            return np.unique(sum(steps[name] * states[index_of(name)] for name in followed))

        def following(period: int, rows: Array) -> Iterator[Array]:
            for part in slices(len(rows), _BATCH // economy.options // economy.shock_outcomes):
                given = self.pairs(rows[part], self.open_places(period, rows[part])).given
                scope = economy.scope(period, given)
                if reads & graph.drawn:
                    scope.update(economy.lotteries.ahead(scope, 2, chains).drawn)
                yield codes(economy.next_states(scope, followed))

        reached, found = list[Array](), codes(economy.every_start()[0])
        for period in range(economy.model.periods or 0):
            if period:
                found = np.unique(np.concatenate(list(following(period - 1, reached[-1]))))
            count = sum(map(len, reached)) + len(found) * len(offsets)
            limit(count, _MOST_REACHED, f"reachable states by period {period}")
            reached.append(np.sort(np.add.outer(found, offsets).ravel()))
        return reached


rows_of = functools.lru_cache(2)(Rows)
