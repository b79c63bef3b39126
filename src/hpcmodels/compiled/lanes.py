"""Moving lanes (`simd.py`) to and from flat arrays. Nothing checks the indices.

`array[span(i)]` is the run of numbers that starts at i, and `array[indices]` has each lane's own
element. Both can be assigned to. An array of records gives a named tuple of lanes.
"""

import functools
import operator
from collections import namedtuple
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hpcmodels.compiled.simd import INDEX, WIDTH, Lanes, shuffle, widened

_lower: Callable[..., Callable[[Any], Any]] = lower_builtin


class _Span(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("span")


@register_model(_Span)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Span) -> None:
        super().__init__(manager, kind, ir.IntType(64))


def _first(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]


def _unsigned(context: Any, index: Any) -> Any:
    """An index that numba need not test for a negative sign."""
    kind = index if isinstance(index, Lanes | _Span) else types.uint64
    return kind(index), lambda context, builder, _, values: context.cast(
        builder, values[0], index, kind
    )


def _is_flat(array: Any, index: Any) -> bool:
    lanes = index == Lanes(types.int64) or isinstance(index, _Span)
    return lanes and isinstance(array, types.Array) and (array.ndim, array.layout) == (1, "C")


def _data(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


def _places(builder: Any, data: Any, indices: Any) -> list[Any]:
    return [builder.gep(data, [builder.extract_element(indices, INDEX(k))]) for k in range(WIDTH)]


def _as(builder: Any, place: Any, kind: Any) -> Any:
    return builder.bitcast(place, kind.as_pointer())


def _gather(builder: Any, places: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(places[0].type.pointee, WIDTH), ir.Undefined)
    for k, place in enumerate(places):
        vector = builder.insert_element(vector, builder.load(place), INDEX(k))
    return vector


def _widen(context: Any, builder: Any, vector: Any, dtype: Any) -> Any:
    wide = context.get_value_type(Lanes(widened(dtype)))
    if isinstance(dtype, types.Float):
        return builder.fpext(vector, wide)
    return (builder.sext if dtype.signed else builder.zext)(vector, wide)


@functools.cache
def _fields(record: Any) -> Any:
    """The lanes of a record whose fields are all float64."""
    names = list(record.fields)
    return types.NamedUniTuple(Lanes(types.float64), len(names), namedtuple("Fields", names))


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    def typer(array: Any, index: Any) -> Any:
        if not _is_flat(array, index):
            return None
        is_record = isinstance(array.dtype, types.Record)
        return _fields(array.dtype) if is_record else Lanes(widened(array.dtype))

    return typer


@_lower(operator.getitem, types.Array, Lanes)
def _load_each(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
    places = _places(builder, _data(context, builder, signature, arguments), arguments[1])
    if not isinstance(dtype, types.Record):
        return _widen(context, builder, _gather(builder, places), dtype)
    starts = [_as(builder, place, ir.DoubleType()) for place in places]
    fields = [
        _gather(builder, [builder.gep(start, [INDEX(dtype.offset(name) // 8)]) for start in starts])
        for name in dtype.fields
    ]
    return context.make_tuple(builder, signature.return_type, fields)


def _run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = builder.gep(_data(context, builder, signature, arguments), [arguments[1]])
    return _as(builder, start, ir.VectorType(start.type.pointee, WIDTH))


@_lower(operator.getitem, types.Array, _Span)
def _load_run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    run = builder.load(_run(context, builder, signature, arguments), align=1)
    return _widen(context, builder, run, signature.args[0].dtype)


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    def typer(array: Any, index: Any, value: Any) -> Any:
        if _is_flat(array, index) and array.mutable and array.dtype == widened(value):
            return types.none(array, index, Lanes(array.dtype))
        return None

    return typer


@_lower(operator.setitem, types.Array, Lanes, Lanes)
def _store_each(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    places = _places(builder, _data(context, builder, signature, arguments), arguments[1])
    for k, place in enumerate(places):
        builder.store(builder.extract_element(arguments[2], INDEX(k)), place)


@_lower(operator.setitem, types.Array, _Span, Lanes)
def _store_run(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _run(context, builder, signature, arguments), align=1)


def _shifted(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    start = builder.gep(_data(context, builder, signature, arguments), [arguments[2]])
    return _places(builder, start, arguments[1])


def _one_at(context: Any, table: Any, indices: Any, shift: Any) -> Any:
    """`table[indices + shift]`, which is quicker when several shifts share the indices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _shifted(context, builder, signature, arguments)
        return _widen(context, builder, _gather(builder, places), table.dtype)

    return Lanes(types.float64)(table, indices, types.intp), generate


def _dealt(context: Any, builder: Any, signature: Any, runs: list[Any]) -> Any:
    """From each lane's run of a table to a tuple: all their first entries, their second, ..."""
    length = runs[0].type.count
    while len(runs) > 2:
        order = list(range(2 * runs[0].type.count))
        runs = [shuffle(builder, runs[k], runs[k + 1], order) for k in range(0, len(runs), 2)]
    low, high = runs
    entries = [
        shuffle(builder, low, high, list(range(k, length * WIDTH, length))) for k in range(length)
    ]
    if low.type.element != ir.DoubleType():
        entries = [_widen(context, builder, entry, signature.args[0].dtype) for entry in entries]
    return context.make_tuple(builder, signature.return_type, entries)


def _pair_at(context: Any, table: Any, indices: Any, shift: Any) -> Any:
    """`one_at` for `shift` and for `shift + 1`, with one load for each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = ir.VectorType(context.get_value_type(table.dtype), 2)
        places = _shifted(context, builder, signature, arguments)
        runs = [builder.load(_as(builder, place, pair), align=4) for place in places]
        return _dealt(context, builder, signature, runs)

    return types.UniTuple(Lanes(types.float64), 2)(table, indices, types.intp), generate


def _four_at(context: Any, table: Any, indices: Any, steps: Any, weights: Any) -> Any:
    """Four neighbouring entries for each lane, interpolated along other axes of the table.

    An axis has a step through the table, and each lane's weight on the far end of that step. The
    work is done on whole runs, before they are dealt into lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.get_value_type(table.dtype)
        run, data = ir.VectorType(number, 4), _data(context, builder, signature, arguments)
        axes = [
            (builder.extract_value(arguments[2], axis), builder.extract_value(arguments[3], axis))
            for axis in range(len(steps))
        ]

        def blended(place: Any, lane: int, axes: list[tuple[Any, Any]]) -> Any:
            if not axes:
                stored = builder.load(_as(builder, place, run), align=4)
                return builder.fpext(stored, ir.VectorType(ir.DoubleType(), 4))
            (step, weight), *rest = axes
            near, far = (blended(p, lane, rest) for p in (place, builder.gep(place, [step])))
            share = shuffle(builder, weight, weight, [lane] * 4)
            gain = builder.fmul(share, builder.fsub(far, near), flags=("contract",))
            return builder.fadd(near, gain, flags=("contract",))

        places = _places(builder, data, arguments[1])
        runs = [blended(place, lane, axes) for lane, place in enumerate(places)]
        return _dealt(context, builder, signature, runs)

    return types.UniTuple(Lanes(types.float64), 4)(table, indices, steps, weights), generate


span = cast(Callable[[int], int], intrinsic(lambda context, start: (_Span()(types.int64), _first)))
unsigned: Any = intrinsic(_unsigned)
one_at: Any = intrinsic(_one_at)
pair_at: Any = intrinsic(_pair_at)
four_at: Any = intrinsic(_four_at)
