"""One period on endogenous grids: from the worth of saving to each row's and option's curve."""

import functools

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Values, dense
from hpcmodels.own.declaring import graph as keys
from hpcmodels.own.declaring.graph import INVERSE, MARGINAL, UTILITY
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import inversion
from hpcmodels.own.solving.bellman import Bellman, numerical_marginal
from hpcmodels.own.solving.envelope import Curve
from hpcmodels.own.solving.maximise import BATCH
from hpcmodels.own.solving.policy import BEND, SLOPE, VALUE, Policy
from hpcmodels.own.solving.rows import Rows, slices
from hpcmodels.own.solving.worth import WANTED, WORTH, Plan, Worth
from hpcmodels.parallel.shared import Named, filled
from hpcmodels.parallel.team import Team


class EndogenousGrids:
    def __init__(self, economy: Economy, rows: Rows) -> None:
        self._economy, self._rows, self.worth = economy, rows, Worth(economy, rows)
        self._grid = economy.nodes[economy.graph.lead]

    def __call__(self, period: int, following: Policy | None, team: Team) -> Named:
        table = self.worth.table(period, following, team)
        return self.inverted(period, table, team, check=following is None or period == 0)

    def inverted(self, period: int, table: Named, team: Team, *, check: bool = False) -> Named:
        economy, plan = self._economy, self.worth.plan(period)
        names = (*economy.graph.amounts, VALUE, economy.graph.lead, SLOPE, BEND)
        shapes = dict.fromkeys(names, (self._rows.most, economy.options, economy.knots))
        pieces = slices(len(plan.rows), BATCH // (economy.options * economy.knots))
        fill = functools.partial(self._fill, Bellman(economy, period, None), plan, table, check)
        return filled(team, shapes, fill, pieces)

    @np.errstate(all="ignore")
    def _fill(
        self, bellman: Bellman, plan: Plan, table: Named, check: bool, some: slice, out: Named
    ) -> None:
        """Where an option is not open, nothing is evaluated."""
        economy, graph, period = self._economy, self._economy.graph, bellman.period
        start, stop = some.start * economy.options, some.stop * economy.options
        own = slice(*plan.places.searchsorted([start, stop]))
        (places, given), lines = self._rows.pairs(plan.rows, plan.places[own]), plan.lines[own]
        flat = {name: array.reshape(-1) for name, array in out.items()}
        curves = Curve(*(flat[name] for name in (graph.lead, graph.consumption, VALUE, SLOPE)))
        if len(places) < stop - start:
            closed = np.ones(stop - start, np.bool_)
            closed[places - start] = False
            inversion.close(self._grid, start + np.flatnonzero(closed), curves, flat[BEND])
            for name in self.worth.others:
                out[name][some] = 0.0
        if not len(places):
            return

        shape, savings = (len(places), economy.points), self.worth.savings(period, given)
        if check:
            _check_derivatives(
                bellman, given | {n: table[n][lines, -1:] for n in self.worth.others}
            )
        inversion.to_invert(table[WORTH], table[WANTED], lines, wanted := np.empty(shape))
        free = dense(economy.scope(period, given, {keys.WANTED: wanted}).number(INVERSE), shape)
        m, c = np.empty((2, len(places), economy.knots))
        sources, counts = np.empty(m.shape, np.int64), np.empty(len(places), np.int64)
        most = inversion.find_candidates(
            savings, table[WORTH], table[WANTED], lines, free, m, c, sources, counts
        )
        spent = c[:, :most].copy()
        others = {n: table[n][lines[:, None], sources[:, :most]] for n in self.worth.others}
        scope = economy.scope(period, given, others, {graph.consumption: spent})
        found = Curve(
            m, c, np.array(dense(scope[UTILITY], spent.shape)), dense(scope[MARGINAL], spent.shape)
        )
        kept = np.empty(economy.knots, np.bool_)
        if not inversion.write_curves(
            table[WORTH],
            lines,
            found,
            sources,
            counts,
            self._grid,
            places,
            kept,
            curves,
            flat[BEND],
        ):
            scope.number(UTILITY)
            scope.number(MARGINAL)
            raise InputError(f"the utility or its slope is not a number in period {period}.")
        for name in self.worth.others:
            inversion.along_saving(savings, table[name], lines, places, curves, flat[name])


def _check_derivatives(bellman: Bellman, given: Values) -> None:
    """Refuse a marginal utility that is not the slope of utility, or an inverse that is not one."""
    economy, graph, period = bellman.economy, bellman.economy.graph, bellman.period
    grid = economy.nodes[graph.lead]
    consumption = (grid[-1] - grid[0]) * np.array([[0.003, 0.03, 0.3]])
    point = {**given, graph.consumption: consumption}
    scope = economy.scope(period, point)
    declared, utility = scope.number(MARGINAL), scope.number(UTILITY)
    bellman.utility(point)
    slope = numerical_marginal(economy, period, point)
    rounding = 1e-9 * np.abs(utility) / consumption
    if (wrong := np.abs(declared - slope) > 1e-5 * np.abs(slope) + rounding).any():
        first = np.broadcast_to(slope, wrong.shape)[wrong][0]
        raise scope.complaint(MARGINAL, wrong, f", but the slope of utility there is {first:g}")
    scope = economy.scope(period, given, {keys.WANTED: declared})
    if (wrong := (declared > 0) & ~(np.abs(scope[INVERSE] / consumption - 1) < 1e-6)).any():
        first = np.broadcast_to(consumption, wrong.shape)[wrong][0]
        reason = f", but that is the marginal utility of {graph.consumption} = {first:g}"
        raise scope.complaint(INVERSE, wrong, reason)
