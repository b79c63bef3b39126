"""One period by search: every open option at every point of the grid."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import read_only
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.scope import Values
from hpcmodels.own.compiling.sums import shape_of
from hpcmodels.own.declaring.graph import FEASIBLE, chain_key
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving.bellman import Bellman
from hpcmodels.own.solving.maximise import BATCH, Found, Maximiser
from hpcmodels.own.solving.policy import SLOPE, VALUE, Policy, is_open, monotone_slopes
from hpcmodels.own.solving.rows import Rows, slices
from hpcmodels.parallel.shared import Named, filled
from hpcmodels.parallel.team import Team

_SEARCHED = 12_000  # outcomes in a piece, if each takes dozens of evaluations
_COMPARED = 8 * BATCH  # if each takes one. In a smaller piece, threads wait for Python.


def outcomes_of(bellman: Bellman) -> int:
    economy, following = bellman.economy, bellman.following
    drawn = economy.graph.chains.keys() - set(following.averaged_over if following else ())
    return economy.shock_outcomes * math.prod(len(economy.nodes[name]) for name in drawn)


def best_choices(bellman: Bellman, point: Values, scan: int) -> Found:
    """At states and discrete choices. Where those are not open, nothing is evaluated."""
    economy, graph, shape = bellman.economy, bellman.economy.graph, shape_of(point)
    scope = functools.partial(economy.scope, bellman.period)
    search = Maximiser(bellman.objective, scope, scan, outcomes_of(bellman))
    if (allowed := is_open(graph, scope(point))).all():
        return search(point, graph.amounts)
    found = {name: np.zeros(shape) for name in graph.amounts} | {VALUE: np.full(shape, -np.inf)}
    if allowed.any():
        allowed = np.broadcast_to(allowed, shape)
        some = {name: np.broadcast_to(values, shape)[allowed] for name, values in point.items()}
        for name, values in search(some, graph.amounts).items():
            found[name][allowed] = values
    return found


class Search:
    """Its iterate, where there is no end, is the values on the grid."""

    def __init__(self, economy: Economy, rows: Rows) -> None:
        self._economy, self._rows, graph = economy, rows, economy.graph
        self._width = 1 if graph.seen else economy.options
        self._chains = self._separable()

    def _separable(self) -> list[str]:
        """The chains over which next period's values can be averaged before they are read."""
        economy, graph = self._economy, self._economy.graph
        # The best of several curves has kinks, which only the curves themselves can place.
        kinked = graph.lead and self._width > 1 and not economy.taste_shock
        if economy.risk or self._rows.sparse or kinked:
            return []
        limits = graph.reads_any([FEASIBLE, *graph.limits(graph.amounts)]) if graph.lead else set()
        return [
            name
            for name in graph.chains
            if graph.reads(chain_key(name)) <= graph.fixed
            and f"next_{name}" not in graph.ahead()
            and name not in limits
        ]

    def __call__(self, period: int, following: Policy | None, team: Team) -> Named:
        economy, graph, rows = self._economy, self._economy.graph, self._rows.at(period)
        with team.together(), np.errstate(all="ignore"):
            if following and self._chains:
                chain, scope = economy.lotteries.chain, economy.scope(period)
                following = following.averaged(
                    {n: chain(n, scope).transitions for n in self._chains}
                )
            bellman = Bellman(economy, period, following)
            work = economy.options * outcomes_of(bellman) * self._draws(period, rows)
        batch = _SEARCHED if graph.amounts else _COMPARED
        pieces = [
            (some, knots)
            for some in slices(len(rows), batch // (work * economy.points))
            for knots in slices(economy.points, max(batch // work, 1 if graph.seen else 16))
        ]
        shape = self._rows.most, self._width, economy.points
        names = [VALUE] if graph.seen else [*graph.amounts, VALUE]
        fill = functools.partial(self._fill, bellman, rows)
        arrays = filled(team, dict.fromkeys(names, shape), fill, pieces)
        return self.completed(arrays, len(rows), team)

    def _draws(self, period: int, rows: Array) -> int:
        economy = self._economy
        first = economy.states_of(rows[0]) | {
            name: economy.nodes[name][0] for name in economy.graph.grids
        }
        return len(economy.lotteries.seen(economy.scope(period, first), 0).chances)

    def completed(self, arrays: Named, rows: int, team: Team) -> Named:
        """With the knots and the slopes of the first `rows`."""
        lead, values = self._economy.graph.lead, arrays[VALUE]
        if not lead:
            return arrays
        nodes = self._economy.nodes[lead]

        @np.errstate(all="ignore")
        def fill(some: slice, out: Named) -> None:
            out[lead][some], out[SLOPE][some] = nodes, monotone_slopes(nodes, values[some])

        pieces = slices(rows, 2 * BATCH // values[0].size)
        return arrays | filled(team, dict.fromkeys((lead, SLOPE), values.shape), fill, pieces)

    @np.errstate(all="ignore")
    def _fill(
        self, bellman: Bellman, rows: Array, piece: tuple[slice, slice], out: Mapping[str, Array]
    ) -> None:
        economy, graph, (some, knots) = self._economy, self._economy.graph, piece
        places, given = self._rows.pairs(
            rows[some], self._rows.open_places(bellman.period, rows[some])
        )
        lead = {graph.lead: economy.nodes[graph.lead][None, knots]} if graph.lead else {}
        out = {name: array[some, :, knots] for name, array in out.items()}
        for name, array in out.items():
            array[...] = -np.inf if name == VALUE else 0.0
        positions, options = np.divmod(places, economy.options)
        if not len(places):
            return
        if graph.seen:
            for knot in range(out[VALUE].shape[-1]):
                point = given | {name: nodes[0, knot] for name, nodes in lead.items()}
                self._before_seeing(bellman, point, positions, out[VALUE][:, 0, knot])
            return
        for name, values in best_choices(
            bellman, given | lead, economy.settings.solver.scan
        ).items():
            out[name][positions, options] = values

    def _before_seeing(self, bellman: Bellman, point: Values, owners: Array, out: Array) -> None:
        """The mean over the seen shocks of the best option's value."""
        economy = self._economy
        drawn, chances = economy.lotteries.seen(economy.scope(bellman.period, point), 2)
        count = len(chances)
        drawn = {name: values.reshape(count, -1).T for name, values in drawn.items()}
        found = best_choices(bellman, {**point, **drawn}, economy.settings.solver.scan)[VALUE]
        values, means = (
            np.require(np.broadcast_to(found, (len(owners), count)), float, "C"),
            out.copy(),
        )
        chances, room = chances.reshape(count, -1).T.copy(), np.empty((2 + economy.options, count))
        kernels.mean_of_best(read_only(values), owners, chances, economy.taste_shock, room, means)
        out[:] = means
