"""The saving problem with continuous consumption, by endogenous grid points.

    B(x) = max over 0 < c <= x of κ U(c) + β W(R (x - c) + y)

W need not be concave, so the points that meet the first-order condition can run backwards. Every
segment between two of them offers a candidate to each node that it covers, and the best one wins.

A function is held as one row: its values at the nodes, and then its slopes.
"""

import math
from typing import NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.vector_math import power
from hpcmodels.solve.grids import blend
from hpcmodels.solve.saving.crra import utility


class Saver(NamedTuple):
    """The increasing nodes, and the tastes."""

    cash: Array
    gross_return: float
    discount: float
    risk_aversion: float


@kernel
def euler_consumption(saver: Saver, weight: float, worth: Array, out: Array) -> None:
    """c = (β R W' / κ)^(-1/γ) at each node x'. It holds for any income."""
    slopes, scale = worth[len(out) :], saver.discount * saver.gross_return / weight
    for k in range(len(out)):
        out[k] = power(scale * slopes[k], -1 / saver.risk_aversion)


@inline
def _worth_of(saver: Saver, weight: float, consumption: float, later: float) -> float:
    return weight * utility(consumption, saver.risk_aversion) + saver.discount * later


@kernel
def best_consumption(
    saver: Saver,
    weight: float,
    income: float,
    worth: Array,
    euler: Array,
    consumption: Array,
    value: Array,
) -> None:
    """Fill consumption and the row of B, after `euler_consumption`. Income lies within the grid."""
    cash, points, shrink = saver.cash, len(euler), 1 / saver.gross_return
    later, slope = value[:points], value[points:]  # `later` holds W until the last loop
    above = 1
    while above < points - 1 and cash[above] <= income:
        above += 1
    share = (income - cash[above - 1]) / (cash[above] - cash[above - 1])
    c0 = blend(euler[above - 1], euler[above], share)
    w0 = constrained = blend(worth[above - 1], worth[above], share)
    x0 = c0
    for i in range(points):
        consumption[i], later[i] = cash[i], constrained

    i = 0
    for k in range(above, points):
        c1, w1 = at(euler, k), at(worth, k)
        x1 = c1 + (at(cash, k) - income) * shrink
        left, right = min(x0, x1), math.inf if k == points - 1 and x1 > x0 else max(x0, x1)
        while i > 0 and at(cash, i - 1) >= left:
            i -= 1
        while i < points and at(cash, i) < left:
            i += 1
        while i < points and at(cash, i) <= right and x1 != x0:
            x = at(cash, i)
            share = (x - x0) / (x1 - x0)
            c, w = blend(c0, c1, share), blend(w0, w1, share)
            if 0 < c <= x and _worth_of(saver, weight, c, w) > _worth_of(
                saver, weight, at(consumption, i), at(later, i)
            ):
                consumption[i], later[i] = c, w
            i += 1
        c0, w0, x0 = c1, w1, x1

    for i in range(points):
        felt = weight * utility(consumption[i], saver.risk_aversion)
        later[i] = felt + saver.discount * later[i]
        slope[i] = (1 - saver.risk_aversion) * felt / consumption[i]
