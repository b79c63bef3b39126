"""The long-run distribution on the grid, for a model without an end (Young 2010).

Someone who would land between two points of a grid is split between them, so that the mean is
kept. Those who leave are replaced by newcomers at the start.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Scope, Values, dense
from hpcmodels.own.declaring.measurement import Definition
from hpcmodels.own.declaring.settings import EndlessSimulation
from hpcmodels.own.economy import Economy, index_of
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.solve.grids import brackets

_MOST_MOVES = 5_000_000
_MOST_FACTORED = 10_000  # points; with more, a factor could fill in, so the moves are iterated
_SHIFT, _TOLERANCE, _MOST_STEPS = 1e-8, 1e-12, 100_000


def _obstacle(economy: Economy, statistics: Mapping[str, Definition]) -> str:
    graph = economy.graph
    if economy.model.surprises:
        return "the model has surprises"
    for name, (kind, sample, _) in statistics.items():
        if kind == "total" or graph.measurement.looks_along(sample.reads):
            return f"the statistic {name} follows people through time"
    moves = math.prod(map(len, economy.nodes.values())) * len(economy.options)
    moves *= len(economy.outcomes(0).chances) * 2 ** len(graph.grids)
    if moves > _MOST_MOVES:
        return f"there are {moves:,} moves between its points, and the limit is {_MOST_MOVES:,}"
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


class Moves(NamedTuple):
    """Each way in which a period can go: the point where it begins, its chance, and its course."""

    origins: Array
    chances: Array
    given: dict[str, Array]


def _grid(economy: Economy) -> dict[str, Array]:
    sizes, states = [len(nodes) for nodes in economy.nodes.values()], {}
    for name, positions in zip(economy.nodes, np.indices(sizes), strict=True):
        states |= economy.at_positions(name, positions.ravel())
    return {k: v for k, v in states.items() if k not in map(index_of, economy.graph.grids)}


def _moves(plans: Plans, states: Values) -> Moves:
    """From every point at which some choice has a finite value."""
    economy, solution = plans.economy, plans.solution(0)
    menu = solution.policy(0).menu(states)
    value, chances = menu.weigh(solution.economy.taste_shock)
    option, origins = np.nonzero((chances > 0) & (value > -np.inf))
    given = {name: values[origins] for name, values in states.items()}
    given |= {name: amounts[option, origins] for name, amounts in menu.amounts.items()}
    for name in economy.graph.options:
        given[name] = np.array([each[name] for each in economy.options])[option]
    if name := economy.graph.consumption:
        given[name] = np.minimum(given[name], solution.economy.scope(0, given)[f"the most {name}"])
    o = economy.outcomes(0); drawn = {n: v[:, None] for n, v in o.values.items()}; odds = o.chances[:, None]  # ADAPT
    for name in economy.graph.chains: odds = odds * economy.chain(name, 0).transitions[given[index_of(name)], drawn[index_of(f"next_{name}")]]  # ADAPT
    joint = odds * chances[option, origins]
    possible = joint > 0

    def flat(values: Array) -> Array:
        return np.broadcast_to(values, joint.shape)[possible]

    return Moves(flat(origins), joint[possible], {n: flat(v) for n, v in (given | drawn).items()})


def _split(economy: Economy, states: Values, chances: Array, is_open: Array) -> tuple[Array, Array]:
    """The points around some states, and the chances of each: both are (corners, states)."""
    corners: list[tuple[Any, Any]] = [(np.zeros(len(chances), np.int64), np.ones(len(chances)))]
    for name, nodes in economy.nodes.items():
        if name in economy.graph.grids:
            cell, upper = brackets(nodes, dense(states[name], chances.shape))
            upper = np.clip(upper, 0, 1)
            sides: list[tuple[Any, Any]] = [(cell, 1 - upper), (cell + 1, upper)]
        else:
            sides = [(states[index_of(name)], 1.0)]
        corners = [(point * len(nodes) + i, share * s) for point, share in corners for i, s in sides]
    points, shares = map(np.array, zip(*corners, strict=True))
    # A point without a choice, such as no cash at all, passes its share to its neighbours.
    kept = shares * is_open[points]
    total = kept.sum(axis=0)
    return points, chances * np.where(total > 0, kept / total, shares)


def _settle(flows: Any, leaving: Array, start: Array) -> Array:
    """The x that `start` leads to, with x = flows x + (leaving · x) start."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    factor = None
    if len(start) <= _MOST_FACTORED:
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

    economy, states = plans.economy, _grid(plans.economy)
    count, moves = math.prod(map(len, economy.nodes.values())), _moves(plans, states)
    is_open, scope = np.bincount(moves.origins, minlength=count) > 0, economy.scope(0, moves.given)
    staying = moves.chances  # SURVIVAL
    following = economy.next_states(scope)
    points, chances = _split(economy, following, staying, is_open)
    origins = np.broadcast_to(moves.origins, points.shape)
    flows = sparse.csr_array((chances.ravel(), (points.ravel(), origins.ravel())), (count, count))
    flows += sparse.diags_array(1.0 - is_open)  # whoever gets there stays, and is seen below
    points, chances = _split(economy, *every_start(economy), is_open)
    leaving = np.bincount(moves.origins, moves.chances - staying, count)
    mass = _settle(flows, leaving, np.bincount(points.ravel(), chances.ravel(), count))
    if (stuck := mass * ~is_open).sum() > 1e-9:
        where = ", ".join(f"{name} = {states[name][stuck.argmax()]:g}" for name in economy.nodes)
        raise InputError(
            f"in the long run, someone with {where} has no choice with a finite value. Check the "
            "starts, the grids, the limits and feasible."
        )
    shares = mass[moves.origins] * moves.chances
    outside = [
        (shares * ((following[name] < grid.low) | (following[name] > grid.high))).sum()
        for name, grid in economy.graph.grids.items()
    ]
    used = shares > 0
    scope = economy.scope(0, {name: values[used] for name, values in moves.given.items()})
    return LongRun(scope, shares[used], np.array(outside))


def every_start(economy):  # ADAPT
    states, chances = {}, np.ones(1)
    for name, (values, odds) in economy.starts.items():
        states = {n: np.repeat(v, len(odds)) for n, v in states.items()}
        drawn = np.tile(values, len(chances))
        states |= {name: drawn} if name in economy.graph.grids else economy.at_positions(name, drawn)
        chances = np.outer(chances, odds).ravel()
    return states, chances
