"""exp, log and powers as plain arithmetic, so that loops which call them vectorise.

numba's own versions are calls into the C library, one element at a time. These have a relative
error below 1e-11 for positive, finite arguments, far under that of a float32 policy.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline
from hpcmodels.compiled.simd import Lanes

_LN2 = math.log(2.0)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    def typer(context: Any, value: Any) -> Any:
        lanes = isinstance(value, Lanes)
        return Lanes(target)(Lanes(source)) if lanes else target(source), generate

    return intrinsic(typer)


bits_of = _reinterpret(types.float64, types.int64)
float_of = _reinterpret(types.int64, types.float64)


@inline
def exp(x: float) -> float:
    """e^x as 2^k e^r with |r| < 0.35. It saturates at e^±700."""
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880)
    scale: float = float_of((bits_of(rounded) + 1023) << 52)
    return (low + r4 * (middle + r4 * high)) * scale


@inline
def log(x: float) -> float:
    """ln x as k ln 2 + 2 artanh((m - 1) / (m + 1)), with m near 1. Zero gives about -709."""
    bits = bits_of(x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    m: float = float_of(bits - (k << 52))
    t = (m - 1) / (m + 1)
    t2 = t * t
    t4 = t2 * t2
    low = (2 + t2 * (2 / 3)) + t4 * (2 / 5 + t2 * (2 / 7))
    high = (2 / 9 + t2 * (2 / 11)) + t4 * (2 / 13)
    whole: float = float_of(k + _ROUNDER_BITS) - _ROUNDER
    return whole * _LN2 + t * (low + t4 * t4 * high)


@inline
def power(x: float, exponent: float) -> float:
    """x^exponent for x > 0."""
    return exp(exponent * log(x))


def raised(x: Any, exponent: float) -> Any:
    """max(x, 0)^exponent for a model's equations: numpy's in Python, and `power` in a kernel."""
    return np.maximum(x, 0.0) ** exponent


@overload(raised, jit_options={"forceinline": True})
def _raised(x, exponent):  # type: ignore[no-untyped-def]
    return lambda x, exponent: power(max(x, 0.0), exponent)


@inline
def raise_all(numbers: Array, exponent: float) -> None:
    """`power` in place. In two short loops, the processor overlaps more rounds than in one."""
    for i in range(len(numbers)):
        numbers[i] = exponent * log(numbers[i])
    for i in range(len(numbers)):
        numbers[i] = exp(numbers[i])
