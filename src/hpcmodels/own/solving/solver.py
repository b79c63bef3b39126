"""A user's model as a problem: the arrays to store, and backward induction over them."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays, Chunk, Coordinate, Layout, Sink, Variable
from hpcmodels.own.compiling.scope import Values
from hpcmodels.own.compiling.sums import shape_of
from hpcmodels.own.declaring.settings import Iteration
from hpcmodels.own.economy import Economy, limit
from hpcmodels.own.solving.bellman import Bellman
from hpcmodels.own.solving.endless import STATIONARY, Endless
from hpcmodels.own.solving.endogenous import EndogenousGrids
from hpcmodels.own.solving.policy import BEND, SLOPE, VALUE, Menu, Policy
from hpcmodels.own.solving.rows import Rows, rows_of
from hpcmodels.own.solving.search import Search, best_choices
from hpcmodels.parallel.shared import machine_bytes
from hpcmodels.parallel.team import Progress, Team
from hpcmodels.protocol.engine import Problem
from hpcmodels.solve.drivers.fixed_point import CONVERGENCE, stored
from hpcmodels.solve.drivers.saving import saving

_MOST_IN_ROW = 20_000_000
_LARGE_PERIOD = 16_000_000  # bytes, from which each array is a unit, for ranks to write at once
_REACHED = "reached"


def _descriptions(economy: Economy) -> dict[str, str]:
    graph = economy.graph
    described = dict.fromkeys(graph.amounts, "the best choice, given the discrete ones")
    described[VALUE] = "the value, given the discrete choices; -inf where they are not open"
    if graph.seen:
        described = {VALUE: "the value, before the period's shocks are seen"}
    if graph.lead:
        described[graph.lead] = "the state at each knot; NaN after the last"
        described[SLOPE] = f"the slope of the value in {graph.lead}"
    if economy.endogenous:
        described[BEND] = "a share t of the way to the next knot, add t (1 - t) bend to the line"
    return described


def _labels(economy: Economy, rows: Rows) -> dict[str, Array]:
    graph = economy.graph
    labels = {name: economy.nodes[name] for name in graph.others}
    if rows.sparse:
        labels = {_REACHED: np.arange(rows.most)}
    labels |= {} if graph.seen else economy.option_values
    return labels | ({"knot": np.arange(economy.knots)} if graph.lead else {})


def _require_memory(needed: int, what: str) -> None:
    if needed > machine_bytes():
        raise InputError(
            f"the model is too large for this machine: {what} take {needed / 1e9:,.1f} GB, and it "
            f"has {machine_bytes() / 1e9:.1f} GB of memory. Use coarser grids or fewer states."
        )


@dataclass(frozen=True)
class _Backward:
    """Each node holds one copy of the period that is being solved, and of the next."""

    layout: Layout
    economy: Economy
    rows: Rows

    def solve(self, sink: Sink, team: Team, progress: Progress) -> None:
        economy, layout, rows = self.economy, self.layout, self.rows
        with team.together():
            if not sink.shared:
                _require_memory(layout.total_bytes(), "its policies")
            step = (EndogenousGrids if economy.endogenous else Search)(economy, rows)
        finished, names = set(team.by_leader(sink.finished)), list(_descriptions(economy))
        writers, arrays = itertools.cycle(range(team.size)), dict[str, Array]()
        periods = itertools.groupby(layout.units, lambda unit: layout.units[unit][0][1])
        with saving(sink, team, large=len(layout.units) > layout.sizes["period"]) as save:
            for done, (period, units) in enumerate(periods, 1):
                if missing := [unit for unit in units if unit not in finished]:
                    if done > 1 and not arrays:
                        arrays = {name: sink.chunk(name, period + 1) for name in names}
                    following = Policy(economy, rows, period + 1, arrays) if done > 1 else None
                    arrays = step(period, following, team)
                    mine = [u for u in missing if next(writers) == team.rank or not sink.shared]
                    save({unit: self._chunks(arrays, unit) for unit in mine})
                else:
                    arrays = {}
                progress(done, layout.sizes["period"])

    def _chunks(self, arrays: dict[str, Array], unit: str) -> Iterator[tuple[Chunk, Array]]:
        for name, period in self.layout.units[unit]:
            if self.rows.sparse:
                rows, states = self.rows.at(period), self.economy.states_of
                found = (arrays[name] if name in arrays else states(rows)[name])[: len(rows)]
                array = np.full((self.rows.most, *found.shape[1:]), np.nan)
                array[: len(rows)] = found
            else:
                array = arrays[name]
            yield (name, period), array.reshape(self.layout.chunk_shape(name))


def problem(economy: Economy, near: "Solution | None" = None) -> Problem:
    """Without an end, the iteration starts from `near`, if that has the same grids."""
    graph, rows, described = economy.graph, rows_of(economy), _descriptions(economy)
    each = "points of the leading state × options × outcomes of the shocks"
    limit(economy.points * economy.options * economy.shock_outcomes, _MOST_IN_ROW, each)
    size = 8 * rows.most * economy.knots * (1 if graph.seen else economy.options) * len(described)
    _require_memory(2 * size, f"two periods of its {rows.most * economy.points:,} states")
    labels, options = _labels(economy, rows), economy.settings.solver
    if economy.model.periods:
        labels = {"period": np.arange(economy.model.periods)} | labels
    sizes = {name: len(values) for name, values in labels.items()}
    coordinates = {name: Coordinate((name,), values) for name, values in labels.items()}
    variables = {name: Variable(tuple(labels), "float64", text) for name, text in described.items()}
    if isinstance(options, Iteration):
        sizes["iteration"] = options.max_iterations
        text = "largest change; NaN after the last iteration"
        variables[CONVERGENCE] = Variable(("iteration",), "float64", text)
        variables = {
            f"{STATIONARY}_{name}": Variable(v.dims, v.dtype, v.description, (sizes[v.dims[0]],))
            for name, v in variables.items()
        }
        chunks = {STATIONARY: tuple((name, 0) for name in variables)}
        start = near.policy(0) if near and near.economy.shape == economy.shape else None
        return Endless(Layout(sizes, variables, chunks, coordinates), economy, rows, options, start)
    for name in graph.others if rows.sparse else ():
        text = "the state in each row that can be reached; NaN after the last"
        variables[name] = Variable(("period", _REACHED), "float64", text)
    units = {}
    for period in reversed(range(sizes["period"])):
        if size < _LARGE_PERIOD:
            units[f"period-{period}"] = tuple((name, period) for name in variables)
        else:
            units |= {f"period-{period}-{name}": ((name, period),) for name in variables}
    return _Backward(Layout(sizes, variables, units, coordinates), economy, rows)


class Solution:
    """The policy of each period, from stored arrays."""

    def __init__(self, economy: Economy, arrays: Arrays) -> None:
        self.economy, self._arrays, self._rows = economy, arrays, rows_of(economy)
        self._policy = functools.cache(self._read)

    def _read(self, period: int) -> Policy:
        economy, arrays, names = self.economy, self._arrays, _descriptions(self.economy)
        if economy.model.periods:
            return Policy(economy, self._rows, period, {n: arrays.chunk(n, period) for n in names})
        return Policy(economy, self._rows, 0, {n: stored(arrays, STATIONARY, n) for n in names})

    def policy(self, period: int) -> Policy:
        return self._policy(period if self.economy.model.periods else 0)

    def bellman(self, period: int) -> Bellman:
        is_last = period + 1 == self.economy.model.periods
        return Bellman(self.economy, period, None if is_last else self.policy(period + 1))

    def menu(self, period: int, states: Values, *, valued: bool = True) -> Menu:
        """`states` include the seen shocks. With those, choices are found here and not stored."""
        economy = self.economy
        if not economy.graph.seen:
            return self.policy(period).menu(states, valued=valued)
        shape = economy.options, *shape_of(states)
        point = {**states, **economy.every_option(len(shape) - 1)}
        found = best_choices(self.bellman(period), point, economy.settings.solver.scan)
        found = {name: np.array(np.broadcast_to(values, shape)) for name, values in found.items()}
        return Menu(found.pop(VALUE), found)
