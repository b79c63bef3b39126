"""Using the vector unit within one table look-up, which LLVM does not find by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_INDEX = ir.IntType(32)
_PAIR = ir.VectorType(ir.FloatType(), 2)


def _pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    )


def spread(builder: Any, number: Any, vector_type: Any) -> Any:
    """A vector with `number` in every lane."""
    one = builder.insert_element(ir.Constant(vector_type, ir.Undefined), number, _INDEX(0))
    return _pick(builder, one, one, [0] * vector_type.count)


def _blend(builder: Any, low: Any, high: Any, weight: Any) -> Any:
    weights = spread(builder, weight, low.type)
    step = builder.fmul(weights, builder.fsub(high, low), flags=("contract",))
    return builder.fadd(low, step, flags=("contract",))


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table, corners, step, outer, inner = arguments
    data = context.make_array(signature.args[0])(context, builder, table).data

    def four_pairs(start: Any) -> Any:
        places = (builder.gep(start, [builder.extract_value(corners, k)]) for k in range(4))
        a, b, c, d = (builder.load(builder.bitcast(p, _PAIR.as_pointer()), align=4) for p in places)
        halves = _pick(builder, a, b, [0, 1, 2, 3]), _pick(builder, c, d, [0, 1, 2, 3])
        return builder.fpext(
            _pick(builder, *halves, list(range(8))), ir.VectorType(ir.DoubleType(), 8)
        )

    pairs = _blend(builder, four_pairs(data), four_pairs(builder.gep(data, [step])), outer)
    left, right = (_pick(builder, pairs, pairs, list(range(k, 8, 2))) for k in (0, 1))
    result = _blend(builder, left, right, inner)
    lanes = [builder.extract_element(result, _INDEX(k)) for k in range(4)]
    return context.make_tuple(builder, signature.return_type, lanes)


def _blend_pairs(context: Any, table: Any, corners: Any, step: Any, outer: Any, inner: Any) -> Any:
    """Bilinear interpolation in a flat float32 table t, at four corners at once.

    For each corner c, blend t[c] with t[c + step] by the weight `outer`, likewise t[c + 1] with
    t[c + 1 + step], and then those two by `inner`. The arithmetic is in float64.
    """
    if (table.dtype, table.ndim, table.layout) != (types.float32, 1, "C"):
        return None
    four = types.UniTuple(types.float64, 4)
    return four(
        table, types.UniTuple(types.intp, 4), types.intp, types.float64, types.float64
    ), _generate


blend_pairs: Any = intrinsic(_blend_pairs)
