"""The long-run distribution on the grid, for a model without an end (Young 2010).

Those who leave are replaced by newcomers at the start.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Scope, Values
from hpcmodels.own.declaring.measurement import Definition
from hpcmodels.own.declaring.settings import EndlessSimulation
from hpcmodels.own.economy import Economy
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.own.solving import moves

_SHIFT, _TOLERANCE, _MOST_STEPS = 1e-8, 1e-12, 100_000


def _obstacle(economy: Economy, statistics: Mapping[str, Definition]) -> str:
    graph = economy.graph
    if economy.model.surprises:
        return "the model has surprises"
    for name, (kind, sample, _) in statistics.items():
        if kind == "total" or graph.measurement.looks_along(sample.reads):
            return f"the statistic {name} follows people through time"
    if graph.seen:
        return "shocks are seen before the choice"
    if (count := moves.count_of_moves(economy)) > moves.MOST_MOVES:
        return (
            f"there are {count:,} moves between its points, and the limit is {moves.MOST_MOVES:,}"
        )
    return ""


def is_wanted(economy: Economy, statistics: Mapping[str, Definition]) -> bool:
    """By default it is, unless it cannot be had, or the moments follow a path from the start."""
    simulation = economy.settings.simulation
    if not isinstance(simulation, EndlessSimulation) or simulation.long_run is False:
        return False
    if simulation.long_run is None:
        by_period = any("period" in dict(d.sample.by) for d in statistics.values())
        return bool(economy.model.prices or not by_period) and not _obstacle(economy, statistics)
    if obstacle := _obstacle(economy, statistics):
        raise InputError(
            f"the long run cannot be computed on the grid, because {obstacle}. Set "
            "simulation.long_run = false, to simulate it."
        )
    return True


def _courses(plans: Plans, states: Values) -> moves.Courses:
    """From every point at which some choice has a finite value."""
    solution = plans.solution(0)
    menu, believed = solution.menu(0, states), solution.economy
    value, chances = menu.weigh(believed.taste_shock)
    option, points = np.nonzero((chances > 0) & (value > -np.inf))
    given = {name: values[points] for name, values in states.items()} | believed.choices_of(option)
    given |= {name: amounts[option, points] for name, amounts in menu.amounts.items()}
    if name := believed.graph.consumption:
        given[name] = np.minimum(given[name], believed.scope(0, given)[f"the most {name}"])
    origins, odds, given = moves.courses(plans.economy, given, len(points))
    return moves.Courses(points[origins], odds * chances[option, points][origins], given)


def _settle(flows: Any, leaving: Array, start: Array) -> Array:
    """The x that `start` leads to, with x = flows x + (leaving · x) start."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    factor = None
    if len(start) <= moves.MOST_FACTORED:
        factor = splu(((1 + _SHIFT) * sparse.identity(len(start)) - flows).tocsc(), "NATURAL", 0)
    mass = start
    for _ in range(_MOST_STEPS):
        newcomers = (leaving * mass).sum() * start
        if factor:
            new = factor.solve(_SHIFT * mass + newcomers)
        else:  # a little stays put, or a cycle would never settle
            new = 0.9 * (flows @ mass + newcomers) + 0.1 * mass
        mass, before = np.maximum(new, 0) / new.sum(), mass
        if np.abs(mass - before).sum() < (_SHIFT * 10 if factor else _TOLERANCE):
            return np.asarray(mass)
    raise InputError(
        f"the long-run distribution has not settled after {_MOST_STEPS:,} periods. Set "
        "simulation.long_run = false, to simulate it."
    )


class LongRun(NamedTuple):
    """All that happens in a period, with its share of the population.

    Attributes:
        outside: For each continuous state, the share that would leave its grid.
    """

    scope: Scope
    shares: Array
    outside: Array


@np.errstate(all="ignore")
def long_run(plans: Plans) -> LongRun:
    from scipy import sparse

    economy, states = plans.economy, moves.every_point(plans.economy)
    count, ways = economy.points * economy.rows, _courses(plans, states)
    is_open, scope = np.bincount(ways.origins, minlength=count) > 0, economy.scope(0, ways.given)
    survival = economy.survival(scope)
    staying = ways.chances * (1.0 if survival is None else survival)
    following = economy.next_states(scope)
    points, chances = moves.split(economy, following, staying, is_open)
    origins = np.broadcast_to(ways.origins, points.shape)
    flows = sparse.csr_array((chances.ravel(), (points.ravel(), origins.ravel())), (count, count))
    flows += sparse.diags_array(1.0 - is_open)  # whoever gets there stays, and is seen below
    points, chances = moves.split(economy, *economy.every_start(), is_open)
    leaving = np.bincount(ways.origins, ways.chances - staying, count)
    mass = _settle(flows, leaving, np.bincount(points.ravel(), chances.ravel(), count))
    if (stuck := mass * ~is_open).sum() > 1e-9:
        where = ", ".join(f"{name} = {states[name][stuck.argmax()]:g}" for name in economy.nodes)
        raise InputError(
            f"in the long run, someone with {where} has no choice with a finite value. Check the "
            "starts, the grids, the limits and feasible."
        )
    shares = mass[ways.origins] * ways.chances
    outside = [
        (shares * ((following[name] < grid.low) | (following[name] > grid.high))).sum()
        for name, grid in economy.graph.grids.items()
    ]
    used = shares > 0
    scope = economy.scope(0, {name: values[used] for name, values in ways.given.items()})
    return LongRun(scope, shares[used], np.array(outside))
