"""One period by endogenous grid points (Carroll 2006), for each discrete option.

At each saving a with worth W(a), the first-order condition u'(c) = W'(a) gives consumption, and so
resources a + c. Below the first of those, saving is at its limit.
"""

from collections.abc import Mapping

import numpy as np

from hpcmodels.io.layout import Array
from hpcmodels.models.own.bellman import Bellman, declared_marginal, numerical_marginal
from hpcmodels.models.own.economy import Economy
from hpcmodels.models.own.envelope import Curve, upper_envelope
from hpcmodels.models.own.graph import INVERSE, LIMIT, MARGINAL, UTILITY, WANTED
from hpcmodels.models.own.policy import SLOPE, VALUE
from hpcmodels.models.own.scope import Values, dense


def solve_option(bellman: Bellman, given: Values, out: Mapping[str, Array]) -> None:
    """Fill `out`, whose arrays are (rows, knots), for the other states and one option."""
    economy, graph, period = bellman.economy, bellman.economy.graph, bellman.period
    rows, points, grid = len(out[VALUE]), economy.points, economy.nodes[graph.lead]
    scope = economy.scope(period, given)
    limit = scope.finite(LIMIT)
    if np.any(limit >= grid[-1]):
        reason = f", which is not below the top of the grid of {graph.lead}"
        raise scope.complaint(LIMIT, limit >= grid[-1], reason)
    shares = (grid - grid[0]) / (grid[-1] - grid[0])
    saving = dense(limit + (grid[-1] - limit) * shares, (rows, points))
    worth, wanted = bellman.worth_of_saving({**given, "saving": saving}, declared_marginal)

    # Saving below the floor may leave nothing to live on: this is the natural borrowing limit.
    floor = np.arange(rows)[:, None], (worth > -np.inf).argmax(axis=1)[:, None]
    solvable = (worth > -np.inf) & (wanted > 0)
    wanted = np.where(solvable, wanted, 1.0)
    free = np.maximum(economy.scope(period, given, {WANTED: wanted}).number(INVERSE), 0)
    resources = np.where(solvable, saving + free, np.inf)
    bound = (worth > -np.inf) & (saving < resources[floor])

    consumption = np.concatenate([np.maximum(saving - saving[floor], 0), free], axis=1)
    scope = economy.scope(period, given, {graph.consumption: consumption})
    later = np.concatenate([dense(worth[floor], worth.shape), worth], axis=1)
    candidates = Curve(
        np.concatenate([np.where(bound, saving, np.inf), resources], axis=1),
        consumption,
        scope.number(UTILITY) + later,
        dense(scope.number(MARGINAL), consumption.shape),
    )
    _keep_best(economy, candidates, out)


def _keep_best(economy: Economy, candidates: Curve, out: Mapping[str, Array]) -> None:
    graph, points = economy.graph, economy.points
    best = Curve(*(out[name] for name in (graph.lead, graph.consumption, VALUE, SLOPE)))
    kept, found = np.empty(2 * points, bool), np.empty((4, 2 * points))
    for row, resources in enumerate(candidates.resources):
        # The candidates at the limit must directly precede the others, to form one run with them.
        real = resources < np.inf
        first = points + int(real[points:].argmax())
        order = np.concatenate([np.flatnonzero(real[:points]), np.arange(first, 2 * points)])
        curve = np.full((4, 2 * points), np.inf)
        for target, source in zip(curve, candidates, strict=True):
            target[: len(order)] = source[row][order]
        knots = upper_envelope(Curve(*curve), kept, Curve(*found))
        found[:, knots:] = np.nan
        for target, source in zip(best, found, strict=True):
            target[row] = source
        if knots < 2:
            close(economy, {name: array[row] for name, array in out.items()})


def close(economy: Economy, out: Mapping[str, Array]) -> None:
    """Write the curves of an option that is nowhere open."""
    lead = economy.graph.lead
    ends = {lead: economy.nodes[lead][[0, -1]], VALUE: -np.inf}
    for name, array in out.items():
        array[..., :2], array[..., 2:] = ends.get(name, 0.0), np.nan


def check_derivatives(bellman: Bellman, given: Values) -> None:
    """Refuse a marginal utility that is not the slope of utility, or an inverse that is not one."""
    economy, graph, period = bellman.economy, bellman.economy.graph, bellman.period
    grid = economy.nodes[graph.lead]
    consumption = (grid[-1] - grid[0]) * np.array([[0.003, 0.03, 0.3]])
    point = {**given, graph.consumption: consumption}
    scope = economy.scope(period, point)
    declared, utility = scope.number(MARGINAL), scope.number(UTILITY)
    slope = numerical_marginal(economy, period, point)
    rounding = 1e-9 * np.abs(utility) / consumption
    if (wrong := np.abs(declared - slope) > 1e-5 * np.abs(slope) + rounding).any():
        first = np.broadcast_to(slope, wrong.shape)[wrong][0]
        raise scope.complaint(MARGINAL, wrong, f", but the slope of utility there is {first:g}")
    scope = economy.scope(period, given, {WANTED: declared})
    if (wrong := (declared > 0) & ~(np.abs(scope[INVERSE] / consumption - 1) < 1e-6)).any():
        first = np.broadcast_to(consumption, wrong.shape)[wrong][0]
        reason = f", but that is the marginal utility of {graph.consumption} = {first:g}"
        raise scope.complaint(INVERSE, wrong, reason)
