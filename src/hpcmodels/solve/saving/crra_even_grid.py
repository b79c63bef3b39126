"""The saving problem on an even grid, solved exactly with about one evaluation for each point.

    B(x) = max over nodes x' >= y of κ U(c) + β W(x'),   c = x - (x' - y) / R > 0

W may have any shape. U is concave, so node k + 1 beats node k exactly when x is above a threshold.
There the mean of κ U' over one step of consumption equals β (W[k + 1] - W[k]) per dollar, which a
series inverts to within a known error. Income only shifts the thresholds, so problems that share W
share them.

Where the thresholds lie in order around x, the objective has one peak, and counting those below x
finds it. Where they are out of order (W is far from concave), or x is within the error of one, the
candidates are compared directly. The best x' never falls as x rises, so the neighbours bound them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.vector_math import power
from hpcmodels.solve.saving.crra import utility

_ROUNDING = 6e-7  # of float32 positions, relative to their size
_IN_DOUBT = -1


class Lattice(NamedTuple):
    """The grid and the tastes."""

    cash: Array
    step: float
    gross_return: float
    discount: float
    risk_aversion: float
    series_error: float  # a threshold is within this many steps, times (step / consumption)³


class Thresholds(NamedTuple):
    """In grid positions at zero income. Node k + 1 surely beats node k above `high[k]`.

    Below `low[k]`, node k surely beats k + 1, and k + 1 beats k + 2. The other arrays are scratch.
    """

    low: Array
    high: Array
    own_low: Array
    unsure_from: Array
    sure_from: Array
    doubts: Array
    marks: Array
    worth: Array


def make_lattice(
    cash: Array, gross_return: float, discount: float, risk_aversion: float
) -> Lattice:
    # In steps: consumption midway between two choices, and where U' equals its mean between them.
    middle = 0.5 + np.geomspace(1e-9, 30, 2000)
    rho = 1 - risk_aversion
    level = (((middle + 0.5) ** rho - (middle - 0.5) ** rho) / rho) ** (-1 / risk_aversion)
    error = np.abs(level + (risk_aversion + 1) / 24 / level - middle) * level**3
    step = float(cash[-1] - cash[0]) / (len(cash) - 1)
    return Lattice(cash, step, gross_return, discount, risk_aversion, 1.25 * float(error.max()))


def empty_thresholds(points: int) -> Thresholds:
    low, high, own_low = np.empty((3, points), np.float32)
    unsure_from, sure_from, doubts, marks = np.zeros((4, points + 1), np.int32)
    return Thresholds(low, high, own_low, unsure_from, sure_from, doubts, marks, np.empty(points))


@inline
def _find_levels(scale: float, worth: Array, gamma: float, level: Array, inverse: Array) -> None:
    """(scale x each rise in W)^(-1/γ) and its inverse. With no rise, the level is beyond any grid.

    Several short loops are thrice as fast as one long one, whose steps would wait for each other.
    """
    pairs, above = len(worth) - 1, worth[1:]
    if gamma != 1.5:
        for k in range(pairs):
            rise = max(scale * (above[k] - worth[k]), 1e-300)
            inverse[k] = min(max(power(rise, 1 / gamma), 1e-9), 1e6)
            level[k] = np.float32(1) / inverse[k]
        return
    # Newton's method for gain^(-1/3) needs no division, and a third of the bits is a good start.
    gain, root, third = inverse, level, np.float32(1 / 3)
    for k in range(pairs):
        g = np.float32(scale * (above[k] - worth[k]))
        g = min(max(g, np.float32(1e-13)), np.float32(1e9))
        bits = np.float32(np.float32(g).view(np.int32))
        gain[k], root[k] = g, np.int32(np.float32(0x54A21D2A) - third * bits).view(np.float32)
    for _ in range(3):
        for k in range(pairs):
            r = root[k]
            root[k] = r + third * r * (np.float32(1) - gain[k] * r * r * r)
    for k in range(pairs):
        level[k], inverse[k] = root[k] * root[k], gain[k] * root[k]


@kernel
def find_thresholds(lattice: Lattice, weight: float, worth: Array, out: Thresholds) -> None:
    """The thresholds of W = `worth` and κ = `weight`, for any income."""
    gamma, points = lattice.risk_aversion, len(lattice.cash)
    step = lattice.step / lattice.gross_return  # of consumption
    per_step = lattice.discount / weight * power(step, gamma - 1)
    shrink, curve = np.float32(1 / lattice.gross_return), np.float32((gamma + 1) / 24)
    origin = np.float32(
        lattice.cash[0] * (1 / lattice.gross_return - 1) / lattice.step + shrink / 2
    )
    series_error, rounding = np.float32(lattice.series_error), np.float32(_ROUNDING)
    floor = np.float32(_ROUNDING * (points + 2 * lattice.cash[0] / lattice.step))
    own, high = out.own_low, out.high
    _find_levels(per_step, worth[:points], gamma, own, high)
    for k in range(points - 1):
        level, inverse = own[k], high[k]
        position = origin + shrink * (np.float32(np.int32(k)) + level + curve * inverse)
        error = series_error * inverse * inverse * inverse + rounding * position + floor
        own[k], high[k] = position - error, position + error
    own[points - 1] = math.inf
    following = own[1:]
    for k in range(points - 1):
        out.low[k] = min(own[k], following[k])


@inline
def lowest_choice(lattice: Lattice, income: float) -> int:
    """The first node at or above `income`."""
    cash = lattice.cash
    node = min(max(int((income - cash[0]) / lattice.step), 0), len(cash) - 1)
    return node + 1 if cash[node] < income else node


@inline
def _consumption(lattice: Lattice, cash: float, node: int, income: float) -> float:
    first: float = lattice.cash[0]
    return cash - (first - income + node * lattice.step) * (1 / lattice.gross_return)


@kernel
def _compare(
    lattice: Lattice,
    weight: float,
    income: float,
    worth: Array,
    start: int,
    stop: int,
    choice: Array,
) -> None:
    """Settle the points from `start` up to `stop` by halving, given the choices on either side."""
    floor = choice[start - 1] if start > 0 else lowest_choice(lattice, income)
    ceiling = choice[stop] if stop < len(choice) else len(choice) - 1
    stride = 1
    while 2 * stride <= stop - start:
        stride *= 2
    while stride:
        for i in range(start + stride - 1, stop, 2 * stride):
            first = at(choice, i - stride) if i - stride >= start else floor
            last = at(choice, i + stride) if i + stride < stop else ceiling
            best, highest = first, -math.inf
            for node in range(first, last + 1):
                c = _consumption(lattice, at(lattice.cash, i), node, income)
                if c <= 0:
                    break
                value = weight * utility(c, lattice.risk_aversion)
                value += lattice.discount * at(worth, node)
                best, highest = (node, value) if value > highest else (best, highest)
            choice[i] = best
        stride //= 2


@inline
def _first_point_above(position: float, points: int) -> int:
    return np.int32(min(max(position + np.float32(1), np.float32(0)), np.float32(points)))  # type: ignore[return-value]


@kernel
def best_nodes(
    lattice: Lattice,
    weight: float,
    income: float,
    worth: Array,
    thresholds: Thresholds,
    choice: Array,
    value: Array,
) -> None:
    """Fill the best node (the lowest, on a tie) and B at every point, after `find_thresholds`."""
    low, high, _, unsure_from, sure_from, doubts, marks, chosen_worth = thresholds
    points, lowest = len(choice), lowest_choice(lattice, income)
    shift = np.float32(income / lattice.gross_return / lattice.step)
    for k in range(points - 1):
        unsure_from[k] = _first_point_above(low[k] - shift, points)
        sure_from[k] = _first_point_above(high[k] - shift, points)
    for i in range(points):
        marks[i] = 0

    count = 0
    for pair in range(np.uint64(lowest), np.uint64(points - 1)):
        marks[np.uint32(sure_from[pair])] = pair + np.uint64(1)
        if unsure_from[pair] < sure_from[pair]:
            doubts[count] = pair
            count += 1
    node = np.int32(lowest)
    for i in range(points):
        node = max(node, marks[i])
        choice[i], chosen_worth[i] = node, worth[np.uint32(node)]

    for k in doubts[:count]:
        for i in range(unsure_from[k], sure_from[k]):
            choice[np.uint64(i)] = _IN_DOUBT
    for k in doubts[:count]:
        start: Any = np.int64(unsure_from[k])
        stop = start
        if choice[start] == _IN_DOUBT:
            while start > 0 and at(choice, start - 1) == _IN_DOUBT:
                start -= 1
            while stop < points and at(choice, stop) == _IN_DOUBT:
                stop += 1
            _compare(lattice, weight, income, worth, start, stop, choice)
            for i in range(start, stop):
                chosen_worth[i] = at(worth, at(choice, i))

    for i in range(points):
        c = _consumption(lattice, lattice.cash[i], choice[i], income)
        value[i] = weight * utility(c, lattice.risk_aversion) + lattice.discount * chosen_worth[i]
