"""EM from many starts at once, one start in each lane of the vector unit.

Every quantity is a row of `LANES` numbers in one scratch array. The number of regimes is compiled
in, so the rows' offsets are constants, the loops over regimes unroll and the loop over lanes
vectorises. A lane that finishes takes the next start; lanes never affect one another.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.compiled.vector_math import bits_of, exp, float_of
from hpcmodels.empirics.regimes.plain import (
    LEAST_DENSITY,
    LEAST_WEIGHT,
    MOST_PERSISTENCE,
    MOST_STEPS,
    TOLERANCE,
    Panel,
)

LANES = 32
_MOST = 8  # regimes

# The first row of each quantity. Those from MEAN to MOVE are the parameters, in their packed order.
MEAN, RHO, SD, INITIAL, MOVE = (_MOST * i for i in range(5))
INTERCEPT, PRECISION, JOINT, LATER, RATIO = (_MOST * (4 + _MOST + i) for i in range(5))
# Sums that an E step fills: w, wx, wy, wxx, wxy, wyy, first-period weights, and moves.
W, WX, WY, WXX, WXY, WYY, FIRSTS, MOVES = (RATIO + _MOST * (1 + i) for i in range(8))
MANTISSA, EXPONENT, LEAST, LAST, STEPS, START = (MOVES + _MOST**2 + i for i in range(6))
_ROWS = START + 1
_NEGLIGIBLE = 1e-100  # smaller probabilities become 0, since subnormal numbers are slow


class Data(NamedTuple):
    """y is regressed on x. Both are centred."""

    x: Array
    y: Array
    bounds: Array
    most_persistence: float
    least_sd: float


@inline
def _at(row: int, lane: int) -> int:
    return np.uint64(row * LANES + lane)  # type: ignore[return-value]


@inline
def _filter(count: int, x: float, y: float, s: Array, out: Array) -> None:
    """From the prediction in LATER: save it and the filtered law in `out`, and predict again."""
    for k in range(count):
        for i in range(LANES):
            z = (y - s[_at(INTERCEPT + k, i)] - s[_at(RHO + k, i)] * x) * s[_at(PRECISION + k, i)]
            s[_at(JOINT + k, i)] = s[_at(LATER + k, i)] * s[_at(PRECISION + k, i)] * exp(-z * z / 2)
    for i in range(LANES):
        density = 0.0
        for k in range(count):
            density += s[_at(JOINT + k, i)]
        # The likelihood is a product, kept as a mantissa and a power of two: no logarithm here.
        bits = bits_of(s[_at(MANTISSA, i)] * density)
        s[_at(MANTISSA, i)] = float_of(bits & (2**52 - 1) | (1023 << 52))
        s[_at(EXPONENT, i)] += np.int32(bits >> 52) - 1023.0
        s[_at(LEAST, i)] = min(s[_at(LEAST, i)], density)
        scale = 1 / density
        for k in range(count):
            s[_at(JOINT + k, i)] *= scale
    for i in range(count * LANES):
        out[_at(0, i)] = s[_at(LATER, i)]
        out[_at(count, i)] = s[_at(JOINT, i)]
    for k in range(count):
        for i in range(LANES):
            chance = 0.0
            for j in range(count):
                chance += s[_at(JOINT + j, i)] * s[_at(MOVE + j * _MOST + k, i)]
            s[_at(LATER + k, i)] = chance


@inline
def _smooth(count: int, s: Array, saved: Array) -> None:
    """Take the smoothed law in JOINT one period back. `saved` starts with that period's laws."""
    for i in range(count * LANES):
        s[_at(RATIO, i)] = s[_at(JOINT, i)] / max(saved[_at(2 * count, i)], 1e-300)
        s[_at(LATER, i)] = saved[_at(count, i)]
    for j in range(count):
        for i in range(LANES):
            total = 0.0
            for k in range(count):
                move = s[_at(LATER + j, i)] * s[_at(MOVE + j * _MOST + k, i)] * s[_at(RATIO + k, i)]
                s[_at(MOVES + j * _MOST + k, i)] += move
                total += move
            s[_at(JOINT + j, i)] = total


@inline
def _add_observation(count: int, x: float, y: float, s: Array) -> None:
    for i in range(count * LANES):
        weight = s[_at(JOINT, i)]
        s[_at(W, i)] += weight
        s[_at(WX, i)] += weight * x
        s[_at(WY, i)] += weight * y
        s[_at(WXX, i)] += weight * (x * x)
        s[_at(WXY, i)] += weight * (x * y)
        s[_at(WYY, i)] += weight * (y * y)


@inline
def _expect(count: int, data: Data, s: Array, saved: Array) -> None:
    for i in range(count * LANES):
        s[_at(INTERCEPT, i)] = (1 - s[_at(RHO, i)]) * s[_at(MEAN, i)]
        s[_at(PRECISION, i)] = 1 / s[_at(SD, i)]
    for i in range((MANTISSA - W) * LANES):
        s[_at(W, i)] = 0.0
    for i in range(LANES):
        s[_at(MANTISSA, i)], s[_at(EXPONENT, i)], s[_at(LEAST, i)] = 1.0, 0.0, 1.0
    size = 2 * count * LANES
    for series in range(len(data.bounds) - 1):
        first, stop = data.bounds[series], data.bounds[series + 1]
        for i in range(count * LANES):
            s[_at(LATER, i)] = s[_at(INITIAL, i)]
        for t in range(first, stop):
            _filter(count, data.x[t], data.y[t], s, saved[(t - first) * size :])
        for t in range(stop - 1, first - 1, -1):
            if t < stop - 1:
                _smooth(count, s, saved[(t - first) * size :])
            _add_observation(count, data.x[t], data.y[t], s)
        for i in range(count * LANES):
            s[_at(FIRSTS, i)] += s[_at(JOINT, i)]


@inline
def _maximise(count: int, data: Data, s: Array) -> None:
    for i in range(count * LANES):
        scale = 1 / s[_at(W, i)]
        x, y = s[_at(WX, i)] * scale, s[_at(WY, i)] * scale
        xx, xy = s[_at(WXX, i)] * scale - x * x, s[_at(WXY, i)] * scale - x * y
        rho = min(max(xy / max(xx, 1e-300), -data.most_persistence), data.most_persistence)
        variance = s[_at(WYY, i)] * scale - y * y - rho * (2 * xy - rho * xx)
        s[_at(MEAN, i)], s[_at(RHO, i)] = (y - rho * x) / (1 - rho), rho
        s[_at(SD, i)] = math.sqrt(max(variance, data.least_sd**2))
        chance = s[_at(FIRSTS, i)] / (len(data.bounds) - 1)
        s[_at(INITIAL, i)] = chance if chance > _NEGLIGIBLE else 0.0
    for j in range(count):
        for i in range(LANES):
            total = 0.0
            for k in range(count):
                total += s[_at(MOVES + j * _MOST + k, i)]
            for k in range(count):
                chance = s[_at(MOVES + j * _MOST + k, i)] / total
                s[_at(MOVE + j * _MOST + k, i)] = chance if chance > _NEGLIGIBLE else 0.0


@inline
def _likelihood(count: int, observations: int, s: Array, lane: int) -> float:
    """The lane's log-likelihood, or NaN if its start must be dropped."""
    sound = s[_at(LEAST, lane)] > LEAST_DENSITY
    for k in range(count):
        sound &= s[_at(W + k, lane)] > LEAST_WEIGHT
    value = math.log(s[_at(MANTISSA, lane)]) + math.log(2.0) * s[_at(EXPONENT, lane)]
    return value - observations * math.log(2 * math.pi) / 2 if sound else math.nan


@kernel
def _climb(
    regimes: tuple[int, ...], data: Data, most_steps: int, s: Array, saved: Array, starts: Array
) -> None:
    """Replace each row of `starts` by its optimum, its log-likelihood and its number of steps."""
    count = len(regimes)  # a tuple's length is known to the compiler
    taken = finished = 0
    while finished < len(starts):
        for lane in range(LANES):
            if s[_at(START, lane)] < 0:  # with no start left, it idles on a sound one
                for n in range((4 + count) * count):
                    row = n // count * _MOST + n % count
                    s[_at(row, lane)] = starts[min(taken, len(starts) - 1), n]
                if taken < len(starts):
                    s[_at(START, lane)], s[_at(STEPS, lane)] = taken, 0
                    s[_at(LAST, lane)] = -math.inf
                    taken += 1
        _expect(count, data, s, saved)
        for lane in range(LANES):
            start = int(s[_at(START, lane)])
            if start < 0:
                continue
            value, steps = _likelihood(count, len(data.y), s, lane), s[_at(STEPS, lane)]
            if value - s[_at(LAST, lane)] >= TOLERANCE and steps < most_steps:
                s[_at(LAST, lane)], s[_at(STEPS, lane)] = value, steps + 1
                continue
            for n in range((4 + count) * count):
                starts[start, n] = s[_at(n // count * _MOST + n % count, lane)]
            starts[start, -2], starts[start, -1] = value, steps
            s[_at(START, lane)] = -1
            finished += 1
        _maximise(count, data, s)


def _aligned(size: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def climb(
    panel: Panel, starts: Array, regimes: int, least_sd: float, most_steps: int = MOST_STEPS
) -> tuple[Array, Array, Array]:
    """From packed starts: the packed optima, their log-likelihoods (NaN if dropped), the steps."""
    centre = panel.now.mean()
    limit = MOST_PERSISTENCE * panel.order
    data = Data(panel.before - centre, panel.now - centre, panel.bounds, limit, float(least_sd))
    rows = np.ascontiguousarray(np.pad(starts, ((0, 0), (0, 2))))
    rows[:, :regimes] -= centre
    scratch = _aligned(_ROWS * LANES)
    scratch[START * LANES :] = -1
    saved = _aligned(np.diff(panel.bounds).max() * 2 * regimes * LANES)
    _climb((0,) * regimes, data, most_steps, scratch, saved, rows)
    rows[:, :regimes] += centre
    return rows[:, :-2], rows[:, -2], rows[:, -1]
