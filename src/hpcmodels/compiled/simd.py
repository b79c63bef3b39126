"""A numba type that holds one number for each of several people, in the vector unit's lanes.

LLVM vectorises a loop of plain arithmetic by itself, but not one that searches or reads tables.
Code on lanes reads like code for one person, and is annotated so. Arithmetic, comparisons, `min`,
`max`, `abs` and `math.sqrt` act on each lane, and a plain number stands for itself in every lane.
In place of `if`, use `where`, and `any_lane` to skip work that no lane needs. Both also take plain
numbers, so one function serves either. `lanes.py` moves lanes to and from arrays.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv.castgraph import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

T = TypeVar("T")
WIDTH = 8
INDEX = ir.IntType(32)
_RANKED = (types.boolean, types.int64, types.float64)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")

    def unify(self, context: Any, other: Any) -> Any:
        return _common(self, other)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if _common(self, other) == self else None


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def widened(kind: Any) -> Any:
    """bool, int64 or float64, whichever holds a number or a lane of this type."""
    if isinstance(kind, Lanes):
        return kind.dtype
    families = (types.Boolean, types.Integer, types.Float)
    return next((w for w, f in zip(_RANKED, families, strict=True) if isinstance(kind, f)), None)


def _common(*kinds: Any, lanes: bool = False) -> Any:
    """The type that holds all of `kinds`, field by field if they are tuples."""
    if all(isinstance(kind, types.BaseTuple) for kind in kinds):
        fields = [_common(*group, lanes=lanes) for group in zip(*kinds, strict=True)]
        return types.BaseTuple.from_types(fields, getattr(kinds[0], "instance_class", None))
    if None in map(widened, kinds):
        return None
    dtype = max(map(widened, kinds), key=_RANKED.index)
    return Lanes(dtype) if lanes or any(isinstance(kind, Lanes) for kind in kinds) else dtype


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)


def spread(builder: Any, number: Any, vector_type: Any) -> Any:
    """A vector with `number` in every lane."""
    one = builder.insert_element(ir.Constant(vector_type, ir.Undefined), number, INDEX(0))
    return shuffle(builder, one, one, [0] * vector_type.count)


def _convert(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    vector = context.get_value_type(target)
    if not isinstance(source, Lanes):
        return spread(builder, context.cast(builder, value, source, target.dtype), vector)
    if source.dtype == types.boolean:
        return builder.select(value, ir.Constant(vector, [1] * WIDTH), ir.Constant(vector, None))
    return builder.sitofp(value, vector)


for _source in (Lanes, types.Boolean, types.Integer, types.Float):
    lower_cast(_source, Lanes)(_convert)


def _teach(functions: list[Any], arity: int, result: Any = None, **by_dtype: Callable) -> None:  # type: ignore[type-arg]
    """Make `functions` act on lanes, by the instructions given for each type of number."""

    def typer(context: Any) -> Any:
        def signature(*kinds: Any) -> Any:
            kind = _common(*kinds) if any(isinstance(kind, Lanes) for kind in kinds) else None
            if kind is None or kind.dtype.name not in by_dtype:
                return None
            return (Lanes(result) if result else kind)(*[kind] * arity)

        return (lambda a: signature(a)) if arity == 1 else (lambda a, b: signature(a, b))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return by_dtype[signature.args[0].dtype.name](builder, *arguments)

    for function in functions:
        type_callable(function)(typer)
        lower_builtin(function, *[Lanes] * arity)(lower)


def _fused(name: str) -> Callable[..., Any]:
    return lambda builder, *operands: getattr(builder, name)(*operands, flags=("contract",))


def _call(name: str) -> Callable[..., Any]:
    def generate(builder: Any, x: Any) -> Any:
        kind, full = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [x])

    return generate


def _compare(sign: str) -> dict[str, Callable[..., Any]]:
    return {
        "float64": lambda builder, a, b: builder.fcmp_ordered(sign, a, b),
        "int64": lambda builder, a, b: builder.icmp_signed(sign, a, b),
    }


def _extreme(sign: str) -> dict[str, Callable[..., Any]]:
    return {
        dtype: lambda builder, a, b, test=test: builder.select(test(builder, b, a), b, a)
        for dtype, test in _compare(sign).items()
    }


_B = ir.IRBuilder
_teach([operator.add, operator.iadd], 2, float64=_fused("fadd"), int64=_B.add)
_teach([operator.sub, operator.isub], 2, float64=_fused("fsub"), int64=_B.sub)
_teach([operator.mul], 2, float64=_fused("fmul"), int64=_B.mul)
_teach([operator.truediv], 2, float64=_B.fdiv)
_teach([operator.lshift], 2, int64=_B.shl)
_teach([operator.rshift], 2, int64=_B.ashr)
_teach([operator.and_, operator.iand], 2, bool=_B.and_)
_teach([operator.or_], 2, bool=_B.or_)
_teach([operator.invert], 1, bool=_B.not_)
_teach([operator.neg], 1, float64=_B.fneg)
_teach([abs], 1, float64=_call("fabs"))
_teach([math.sqrt], 1, float64=_call("sqrt"))
_teach([min], 2, **_extreme("<"))
_teach([max], 2, **_extreme(">"))
_SIGNS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
for _name, _sign in _SIGNS.items():
    _teach([getattr(operator, _name)], 2, types.boolean, **_compare(_sign))


def _select(context: Any, builder: Any, test: Any, kind: Any, *sides: tuple[Any, Any]) -> Any:
    if not isinstance(kind, types.BaseTuple):
        return builder.select(test, *(context.cast(builder, v, k, kind) for v, k in sides))
    kinds: Any = kind
    fields = [
        _select(
            context, builder, test, field, *((builder.extract_value(v, n), k[n]) for v, k in sides)
        )
        for n, field in enumerate(kinds)
    ]
    return context.make_tuple(builder, kind, fields)


class _Choice(Protocol):
    def __call__(self, test: Any, yes: T, no: T) -> T: ...


def _where(context: Any, test: Any, yes: Any, no: Any) -> Any:
    """`yes if test else no`, for numbers or tuples of them. Both sides are computed."""
    kind = _common(yes, no, lanes=isinstance(test, Lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = zip(arguments[1:], signature.args[1:], strict=True)
        return _select(context, builder, arguments[0], kind, *sides)

    return kind(test, yes, no), generate


def _any_lane(context: Any, test: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(test, Lanes):
            return arguments[0]
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(test), generate


def _highest(context: Any, whole: Any) -> Any:
    """The highest of the lanes' whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [arguments[0].type])
        name = f"llvm.vector.reduce.smax.v{WIDTH}i64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return types.int64(Lanes(types.int64)), generate


def _lane_numbers(context: Any) -> Any:
    """0, 1, 2, ... across the lanes."""
    numbers = ir.Constant(ir.VectorType(ir.IntType(64), WIDTH), list(range(WIDTH)))
    return Lanes(types.int64)(), lambda *_: numbers


where = cast(_Choice, intrinsic(_where))
any_lane: Any = intrinsic(_any_lane)
highest: Any = intrinsic(_highest)
lane_numbers: Any = intrinsic(_lane_numbers)
