"""The saving problem under recursive preferences, solved exactly by endogenous grid points.

    F(m) = max over S of (a (m - S)^(1-σ) + b W(S)^(1-σ))^(1/(1-σ))

W is positive and linear between knots, but need not be concave. On a segment of slope g the
first-order condition is m - S = k W(S) with k = (b g / a)^(-1/σ), so each segment and each knot is
a local optimum over a known range of m. Where ranges overlap, the higher value wins.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.vector_math import power, raise_all


class Aggregator(NamedTuple):
    today: float  # a
    future: float  # b
    inverse_eis: float  # σ


class SavingScratch(NamedTuple):
    slopes: Array
    ratios: Array
    continuation: Array


def saving_scratch(knots: int, points: int) -> SavingScratch:
    return SavingScratch(np.empty(knots), np.empty(knots), np.empty(points))


@inline
def aggregate(consumption: float, continuation: float, tastes: Aggregator) -> float:
    rho = 1 - tastes.inverse_eis
    total = tastes.today * power(consumption, rho) + tastes.future * power(continuation, rho)
    return power(total, 1 / rho)


@kernel
def best_saving(
    knots: Array,
    worth: Array,
    resources: Array,
    tastes: Aggregator,
    scratch: SavingScratch,
    saving: Array,
    value: Array,
) -> None:
    """Fill `saving` and `value` at the increasing `resources`, given W(knots) = `worth`.

    Saving is at least the first knot, and W runs on linearly past the last. The value is zero
    where nothing is left to consume.
    """
    slopes, ratios, continuation = scratch
    segments, points = len(knots) - 1, len(resources)
    for i in range(segments):
        slopes[i] = (worth[i + 1] - worth[i]) / (knots[i + 1] - knots[i])
        ratio = power(tastes.future * slopes[i] / tastes.today, -1 / tastes.inverse_eis)
        ratios[i] = ratio if slopes[i] > 0 else math.inf

    # The borrowing limit is optimal until the first segment's range begins.
    filled = 0
    while filled < points and at(resources, filled) <= knots[0] + ratios[0] * worth[0]:
        saving[filled], continuation[filled] = knots[0], worth[0]
        filled += 1

    for i in range(segments):
        k, g = ratios[i], slopes[i]
        if g <= 0:
            continue
        start = knots[i] + k * worth[i]
        stop = widest = math.inf
        if i + 1 < segments:  # the range goes on to cover the next knot's
            stop = knots[i + 1] + max(k, ratios[i + 1]) * worth[i + 1]
            widest = knots[i + 1] - knots[i]
        point = filled
        while point > 0 and at(resources, point - 1) > start:
            point -= 1
        while point < points and at(resources, point) <= stop:
            m = at(resources, point)
            step = min((m - start) / (1 + k * g), widest)
            choice, later = knots[i] + step, worth[i] + g * step
            if point >= filled or aggregate(m - choice, later, tastes) > aggregate(
                m - saving[point], continuation[point], tastes
            ):
                saving[point], continuation[point] = choice, later
            point += 1
        filled = max(filled, point)

    rho = 1 - tastes.inverse_eis
    for point in range(points):
        value[point] = max(resources[point] - saving[point], 1e-300)
    raise_all(value, rho)
    raise_all(continuation, rho)
    for point in range(points):
        value[point] = tastes.today * value[point] + tastes.future * continuation[point]
    raise_all(value, 1 / rho)
    for point in range(points):
        value[point] = value[point] if resources[point] > saving[point] else 0.0
