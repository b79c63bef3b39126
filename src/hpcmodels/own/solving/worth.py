"""The worth of saving and its slope, once for each post-decision state.

Rows and options that differ only in things on which the future does not depend form a *group*. A
Markov state that nothing reads before it moves is *separate*: the worth is found for each of its
next values, and then averaged, one chain at a time. So the cost grows with the sum of their sizes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Values, dense
from hpcmodels.own.compiling.sums import over_chains, shape_of
from hpcmodels.own.declaring.graph import FEASIBLE, LIMIT, MARGINAL, UTILITY, chain_key
from hpcmodels.own.economy import Economy
from hpcmodels.own.lotteries import index_of
from hpcmodels.own.solving.bellman import Bellman, Prospect, declared_marginal
from hpcmodels.own.solving.maximise import BATCH, Maximiser
from hpcmodels.own.solving.policy import VALUE, Policy
from hpcmodels.own.solving.rows import Pairs, Rows, slices
from hpcmodels.own.solving.search import outcomes_of
from hpcmodels.parallel.shared import Named, filled
from hpcmodels.parallel.team import Team

WORTH, WANTED = "the worth", "its slope"
_MOST_KEPT = 8  # pieces whose prospects are kept from one period to the next
_LEAST_SAVINGS = 64  # in a piece


class Plan(NamedTuple):
    """A period's open pairs of a row and an option, with the line of the table that each reads."""

    rows: Array
    places: Array
    lines: Array
    groups: Pairs  # one pair of each


class Worth:
    def __init__(self, economy: Economy, rows: Rows) -> None:
        self._economy, self._rows, graph = economy, rows, economy.graph
        self.others = [name for name in graph.amounts if name != graph.consumption]
        self._felt = bool(graph.reads(UTILITY) & set(self.others))
        reads = graph.ahead() | graph.reads_any([LIMIT, *graph.limits(self.others)])
        reads |= graph.reads(UTILITY) if self._felt else set()
        self._separate = [
            name
            for name in graph.chains
            if not (self.others or name in reads) and graph.reads(chain_key(name)) <= graph.fixed
        ]
        self._reads = reads | graph.chains.keys() - set(self._separate)
        self._sizes = [len(economy.nodes[name]) for name in self._separate]
        self._grid = economy.nodes[graph.lead]
        self._plan_moves = rows.sparse or "period" in graph.reads_any([FEASIBLE])
        self._moves = self._plan_moves or "period" in reads
        self._plan = functools.lru_cache(1)(self._make_plan)
        self._prospects: dict[tuple[int, int], Prospect] = {}
        self._savings: Array | None = None

    def plan(self, period: int) -> Plan:
        return self._plan(period if self._plan_moves else 0)

    def lines(self, period: int) -> int:
        return len(self.plan(period).groups.places) * math.prod(self._sizes)

    def _make_plan(self, period: int) -> Plan:
        economy, rows = self._economy, self._rows.at(period)
        places = self._rows.open_places(period, rows)
        positions, options = np.divmod(places, economy.options)
        states, codes, line = economy.states_of(rows[positions]), 0 * places, 0 * places
        for name in (name for name in economy.graph.others if name in self._reads):
            codes = codes * len(economy.nodes[name]) + states[index_of(name)]
        for name, values in economy.choices_of(options).items():
            if name in self._reads:
                listed = np.sort(economy.option_values[name])
                codes = codes * len(listed) + listed.searchsorted(values)
        _, firsts, group = np.unique(codes, return_index=True, return_inverse=True)
        for name, size in zip(self._separate, self._sizes, strict=True):
            line = line * size + states[index_of(name)]
        lines = group * math.prod(self._sizes) + line
        return Plan(rows, places, lines, self._rows.pairs(rows, places[firsts]))

    def savings(self, period: int, given: Values) -> Array:
        """The points of saving: a row for each of the columns `given`, or one for all."""
        if self._savings is not None:
            return self._savings
        economy, grid = self._economy, self._grid
        scope = economy.scope(period, given)
        if (wrong := scope.finite(LIMIT) >= grid[-1]).any():
            reason = f", which is not below the top of the grid of {economy.graph.lead}"
            raise scope.complaint(LIMIT, wrong, reason)
        limit = np.reshape(scope[LIMIT], (-1, 1))
        savings = np.asarray(limit + (grid[-1] - limit) * ((grid - grid[0]) / (grid[-1] - grid[0])))
        if economy.graph.reads(LIMIT) <= economy.parameters.keys():
            self._savings = savings
        return savings

    def table(self, period: int, following: Policy | None, team: Team) -> Named:
        """By line and saving: the worth, its slope, and the other continuous choices."""
        economy, bellman = self._economy, Bellman(self._economy, period, following)
        with team.together():
            groups, points = self.plan(period).groups, economy.points
            work = economy.shock_outcomes * economy.options
        work *= math.prod(len(economy.nodes[name]) for name in economy.graph.chains)
        pieces = [
            (some, knots)
            for some in slices(len(groups.places), BATCH // (work * points))
            for knots in slices(points, max(BATCH // work, _LEAST_SAVINGS))
        ]
        keep = bool(following) and not self._moves and len(pieces) <= _MOST_KEPT

        @np.errstate(all="ignore")
        def fill(piece: tuple[slice, slice], out: Named) -> None:
            for name, values in self._piece(bellman, groups.given, *piece, keep).items():
                out[name][piece[0], :, piece[1]] = values

        shape = len(groups.places), math.prod(self._sizes), points
        arrays = filled(team, dict.fromkeys((WORTH, WANTED, *self.others), shape), fill, pieces)
        return {name: array.reshape(-1, points) for name, array in arrays.items()}

    def _point(self, period: int, groups: Values, some: slice, knots: slice) -> dict[str, Array]:
        """By group, next values of the separate chains, and saving."""
        given = {name: column[some] for name, column in groups.items()}
        point = {name: column[:, None] for name, column in given.items()}
        point["saving"] = self.savings(period, given)[:, None, knots]
        positions = np.indices(self._sizes).reshape(len(self._sizes), 1, math.prod(self._sizes), 1)
        for name, position in zip(self._separate, positions, strict=True):
            point |= self._economy.at_positions(name, position, "next_")
        return point

    def _piece(
        self, bellman: Bellman, groups: Values, some: slice, knots: slice, keep: bool
    ) -> Values:
        economy, period, key = self._economy, bellman.period, (some.start, knots.start)
        found: dict[str, Array] = {}
        if not (keep and not self.others and (prospect := self._prospects.get(key))):
            point = self._point(period, groups, some, knots)
            found = self._best_others(bellman, point, knots.start == 0) if self.others else {}
            if bellman.ends:
                return found | {WORTH: 0.0, WANTED: 0.0}
            prospect = bellman.prospect(point | found, sloped=True)
            if keep:
                self._prospects[key] = prospect
        sums = bellman.sums(prospect, declared_marginal)
        if self._separate:
            scope, shape = economy.scope(period), (prospect.shape[1], *self._sizes)
            matrices = {
                axis: economy.lotteries.chain(name, scope).transitions
                for axis, name in enumerate(self._separate, 1)
            }
            whole = shape[0], math.prod(self._sizes), prospect.shape[-1]
            sums = tuple(over_chains(dense(part, whole), shape, matrices) for part in sums)  # type: ignore[assignment]
        worth, wanted = bellman.finish(*sums)
        if np.isnan(wanted).any() and (np.isnan(wanted) & (worth > -np.inf)).any():
            self._complain(bellman, prospect)
        return found | {WORTH: worth, WANTED: wanted}

    def _best_others(self, bellman: Bellman, point: Values, at_limit: bool) -> dict[str, Array]:
        """Marginal utility does not depend on them, so any consumption gives the same choices."""
        economy = self._economy
        spent = {economy.graph.consumption: (self._grid[-1] - self._grid[0]) / 10}

        def objective(point: Values) -> Array:
            felt = bellman.utility({**point, **spent}) if self._felt else 0.0
            return np.broadcast_to(felt + bellman.worth(point), shape_of(point))

        scan = max(economy.settings.solver.scan // 4 + 1, 3)
        scope = functools.partial(economy.scope, bellman.period)
        found = Maximiser(objective, scope, scan, outcomes_of(bellman))(point, self.others)
        value = found.pop(VALUE)
        if at_limit and value.shape[-1] > 1:
            # With nothing saved, a share of it does not matter. It then takes the next point's.
            first = {name: values[..., :1] for name, values in point.items()}
            second = {name: values[..., 1:2] for name, values in found.items()}
            tie = objective(first | second) >= value[..., :1] - 1e-13 * np.abs(value[..., :1])
            for name, values in second.items():
                np.copyto(found[name][..., :1], values, where=tie)
        return found

    def _complain(self, bellman: Bellman, prospect: Prospect) -> None:
        def checked(economy: Economy, period: int, point: Values) -> Array:
            return np.asarray(economy.scope(period, point).number(MARGINAL))

        bellman.sums(prospect, checked)
        raise InputError(
            f"the slope of the value of saving is not a number in period {bellman.period}."
        )
