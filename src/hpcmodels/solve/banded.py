"""Normal shocks on a grid, and expectations over a Markov chain whose far moves are negligible."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.compiled.simd import spread

_NEGLIGIBLE = 1e-17  # a chance that cannot change a float64 sum of values of like size
_LINE = 8  # numbers in a cache line
_STRIP = 5 * _LINE  # an odd number: rows of 512 would all fall in one cache set


def normal_cells(nodes: Array, mean: float, sd: float) -> Array:
    """The chance of the cell around each node, cut at the midpoints. The end cells have no end."""
    from scipy.special import ndtr

    cuts = (np.concatenate([[-np.inf], (nodes[1:] + nodes[:-1]) / 2, [np.inf]]) - mean) / sd
    # Taking each cell from its own tail keeps small chances accurate.
    return np.asarray(np.where(nodes <= mean, np.diff(ndtr(cuts)), -np.diff(ndtr(-cuts))))


class Banded(NamedTuple):
    """A transition matrix, and the columns of each row between which its chances matter."""

    chances: Array
    starts: Array
    stops: Array


def make_banded(chances: Array) -> Banded:
    matters = chances > _NEGLIGIBLE
    stops = chances.shape[1] - matters[:, ::-1].argmax(axis=1)
    return Banded(np.ascontiguousarray(chances), matters.argmax(axis=1), stops)


def aligned_rows(*shape: int) -> Array:
    """Zeros, with the last axis padded to whole strips. Each row starts a cache line."""
    padded = (*shape[:-1], _STRIP * -(-shape[-1] // _STRIP))
    flat = np.zeros(math.prod(padded) + 8)
    start = -flat.ctypes.data % 64 // 8
    return np.reshape(flat[start : start + math.prod(padded)], padded)


def _add_strip_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _, weight, _, first, stop, column, _ = arguments
    chances, values, out = (
        context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 6)
    )
    line = ir.VectorType(ir.DoubleType(), _LINE)

    def lines(data: Any, offset: Any) -> list[Any]:
        start = builder.bitcast(builder.gep(data, [offset]), line.as_pointer())
        return [builder.gep(start, [offset.type(k)]) for k in range(_STRIP // _LINE)]

    results, width = lines(out.data, column), builder.extract_value(values.shape, 1)
    totals = [cgutils.alloca_once_value(builder, builder.load(r, align=8)) for r in results]
    with cgutils.for_range(builder, stop, first) as loop:
        chance = builder.fmul(weight, builder.load(builder.gep(chances.data, [loop.index])))
        chance = spread(builder, chance, line)
        places = lines(values.data, builder.add(builder.mul(loop.index, width), column))
        for place, total in zip(places, totals, strict=True):
            term = builder.fmul(chance, builder.load(place, align=8), flags=("contract",))
            builder.store(builder.fadd(builder.load(total), term, flags=("contract",)), total)
    for total, result in zip(totals, results, strict=True):
        builder.store(builder.load(total), result, align=8)
    return context.get_dummy_value()


def _type_add_strip(
    context: Any, chances: Any, weight: Any, values: Any, first: Any, stop: Any, i: Any, out: Any
) -> Any:
    """`add_expectations` for one strip of columns, whose sums stay in the vector registers."""
    if any((a.dtype, a.layout) != (types.float64, "C") for a in (chances, values, out)):
        return None
    whole = types.intp
    return types.void(chances, types.float64, values, whole, whole, whole, out), _add_strip_code


_add_strip: Any = intrinsic(_type_add_strip)


@kernel
def add_expectations(
    chain: Banded, start: int, stop: int, drop: int, weight: float, values: Array, out: Array
) -> None:
    """out[j] += weight Σ_s chances[max(j - drop, 0), s] values[s], for j from `start` up to `stop`.

    The rows are `aligned_rows`. Each sum has a fixed order.
    """
    for j in range(start, stop):
        state = max(j - drop, 0)
        first, last = chain.starts[state], chain.stops[state]
        for column in range(0, values.shape[1], _STRIP):
            _add_strip(chain.chances[state], weight, values, first, last, column, out[j])
