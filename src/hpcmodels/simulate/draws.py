"""Counter-based random numbers: a draw is a function of (seed, person, period, stream) alone.

So it does not depend on who computes it or when, and it is the same at every parameter vector.
Each person has their own stretch of the SplitMix64 sequence (Steele, Lea and Flood 2014).
"""

import math
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.compiled.vector_math import float_of, log

STREAMS = 64  # for each period
Key = Any  # a uint64

_STEP = np.uint64(0x9E3779B97F4A7C15)
_ONE_BITS = 0x3FF0000000000000


@inline
def _scramble(z: Key) -> Key:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def _bits(key: Key, period: int, stream: int) -> Key:
    return _scramble(key + _STEP * np.uint64(period * STREAMS + stream + 1))


@inline
def _unit(bits: Key) -> float:
    """The top 32 bits as the middle of one of 2^32 equal parts of (0, 1)."""
    mantissa = np.int64(bits >> np.uint64(32)) << 20
    above_one: float = float_of(_ONE_BITS | mantissa | (1 << 19))
    return above_one - 1


@inline
def uniform(key: Key, period: int, stream: int) -> float:
    return _unit(_bits(key, period, stream))


@inline
def normal_pair(key: Key, period: int, stream: int) -> tuple[float, float]:
    """Two independent N(0, 1) draws, by Box and Muller's method with series for the angle."""
    bits = _bits(key, period, stream)
    radius = math.sqrt(-2 * log(_unit(bits)))
    x = (_unit(bits << np.uint64(32)) - 0.5) * (math.pi / 2)  # a quarter of the angle
    q = x * x
    tail = 1 / 362880 - q * (1 / 39916800)
    sine = x * (1 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * tail))))
    half_sine, half_cosine = 2 * sine * math.sqrt(1 - sine * sine), 1 - 2 * sine * sine
    return radius * (1 - 2 * half_sine * half_sine), radius * 2 * half_sine * half_cosine


@kernel
def _fill_keys(seed: int, people: Array, out: Array) -> None:
    base = _scramble(np.uint64(seed) + _STEP)
    for i in range(len(people)):
        out[i] = _scramble(base + _STEP * np.uint64(people[i]))


@kernel
def _fill_draws(keys: Array, period: int, stream: int, normal: bool, out: Array) -> None:
    for i in range(len(keys)):
        key = keys[i]
        out[i] = normal_pair(key, period, stream)[0] if normal else uniform(key, period, stream)


def person_keys(seed: int, people: Array) -> Array:
    """The key of each person, from their number in the whole population."""
    keys = np.empty(len(people), np.uint64)
    _fill_keys(seed, people, keys)
    return keys


def draw(keys: Array, period: int, stream: int, *, normal: bool = False) -> Array:
    """One uniform or standard normal draw for each key, outside a kernel."""
    out = np.empty(len(keys))
    _fill_draws(keys, period, stream, normal, out)
    return out
