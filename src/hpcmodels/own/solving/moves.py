"""How people move among the points of the grid in one period, without an end.

Someone who would land between two points is split between them, so that the mean is kept. Points
are numbered by the leading state first, which keeps the matrix of moves narrow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Values, dense
from hpcmodels.own.economy import Economy
from hpcmodels.own.lotteries import index_of
from hpcmodels.solve.grids import brackets

MOST_MOVES = 5_000_000
MOST_FACTORED = 10_000  # points; with more, the factors of the matrix could fill in


def count_of_moves(economy: Economy) -> int:
    graph = economy.graph
    chains = math.prod(len(economy.nodes[name]) for name in graph.chains)
    outcomes = economy.shock_outcomes * chains * 2 ** len(graph.grids)
    return int(economy.rows * economy.points * economy.options * outcomes)


def every_point(economy: Economy) -> dict[str, Array]:
    knots, rows = np.divmod(np.arange(economy.points * economy.rows), economy.rows)
    lead = economy.graph.lead
    return economy.states_of(rows) | ({lead: economy.nodes[lead][knots]} if lead else {})


class Courses(NamedTuple):
    """Each way in which some states and choices can turn out: which it starts from, and its
    chance."""

    origins: Array
    chances: Array
    given: dict[str, Array]


def courses(economy: Economy, given: Values, count: int) -> Courses:
    drawn, odds = economy.lotteries.ahead(economy.scope(0, given), 1, economy.graph.chains)
    odds = np.broadcast_to(odds, (len(odds), count))
    outcomes, origins = np.nonzero(odds)
    found = {name: values[origins] for name, values in given.items()}
    found |= {name: np.broadcast_to(v, odds.shape)[outcomes, origins] for name, v in drawn.items()}
    return Courses(origins, odds[outcomes, origins], found)


def split(economy: Economy, states: Values, chances: Array, is_open: Array) -> tuple[Array, Array]:
    """The points around some states, and the chances of each: both are (corners, states)."""
    graph, count = economy.graph, len(chances)
    corners: list[tuple[Any, Any]] = [(np.zeros(count, np.int64), np.ones(count))]
    for name in filter(None, [graph.lead, *graph.others]):
        nodes = economy.nodes[name]
        if name in graph.grids:
            cell, upper = brackets(nodes, dense(states[name], chances.shape))
            upper = np.clip(upper, 0, 1)
            sides: list[tuple[Any, Any]] = [(cell, 1 - upper), (cell + 1, upper)]
        else:
            sides = [(states[index_of(name)], 1.0)]
        corners = [
            (point * len(nodes) + i, share * s) for point, share in corners for i, s in sides
        ]
    points, shares = map(np.array, zip(*corners, strict=True))
    # A point without a choice, such as no cash at all, passes its share to its neighbours.
    kept = shares * is_open[points]
    total = kept.sum(axis=0)
    return points, chances * np.where(total > 0, kept / total, shares)
