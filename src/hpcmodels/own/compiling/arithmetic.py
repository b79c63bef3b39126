"""A compiler for users' functions, in which exp, log and ** are arithmetic that vectorises.

numba's own are calls into the C library, one number at a time. These take any arguments, and are
right but for the last digit or two. Sizes below 1e-307 count as zero.
"""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, ir, ir_utils, untyped_passes
from numba.extending import overload

from hpcmodels.compiled.jit import inline
from hpcmodels.compiled.vector_math import bits_of, float_of

INLINED: Any = {"forceinline": True, "error_model": "numpy"}

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER, _ROUNDER_BITS = 1.5 * 2.0**52, 0x4338000000000000


@inline
def exp(x: float) -> float:
    rounded = x * 1.4426950408889634 + _ROUNDER
    whole = rounded - _ROUNDER
    r = (x - whole * _LN2_HIGH) - whole * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    scale: float = float_of((bits_of(rounded) + 1023) << 52)
    result = (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * scale
    result = 0.0 if x < -708 else result
    return math.inf if x > 709.4 else result


@inline
def log(x: float) -> float:
    shifted = bits_of(x) + (0x3FF0000000000000 - _SQRT_HALF_BITS)
    m: float = float_of((shifted & 0x000FFFFFFFFFFFFF) + _SQRT_HALF_BITS)
    whole: float = float_of(((shifted >> 52) & 0x7FF) + _ROUNDER_BITS) - (_ROUNDER + 1023)
    t = (m - 1) / (m + 1)
    t2 = t * t
    t4 = t2 * t2
    t8 = t4 * t4
    low = (2 / 3 + t2 * (2 / 5)) + t4 * (2 / 7 + t2 * (2 / 9))
    high = (2 / 11 + t2 * (2 / 13)) + t4 * (2 / 15 + t2 * (2 / 17))
    result = whole * 0.6931471805599453 + t * (2 + t2 * (low + t8 * (high + t8 * (2 / 19))))
    result = result if x < math.inf else x
    result = -math.inf if x == 0 else result
    return math.nan if x < 0 else result


@inline
def power(x: float, y: float) -> float:
    size = exp(y * log(abs(x)))
    sign = 1.0 if np.floor(y / 2) == y / 2 else -1.0 if np.floor(y) == y else math.nan
    result = size * sign if x < 0 else size
    result = x if y == 1 else result
    return 1.0 if (y == 0) | (x == 1) else result


def _any_power(x: Any, y: Any) -> Any:
    """Stands for `**`. A whole exponent, or an array, keeps numba's own."""


def _any_exp(x: Any) -> Any: ...


def _any_log(x: Any) -> Any: ...


@overload(_any_power, jit_options=INLINED, strict=False)
def _choose_power(x: Any, y: Any) -> Any:
    return (lambda x, y: power(x, y)) if x == y == types.float64 else (lambda x, y: x**y)


@overload(_any_exp, jit_options=INLINED, strict=False)
def _choose_exp(x: Any) -> Any:
    return (lambda x: exp(x)) if x == types.float64 else (lambda x: np.exp(x))


@overload(_any_log, jit_options=INLINED, strict=False)
def _choose_log(x: Any) -> Any:
    return (lambda x: log(x)) if x == types.float64 else (lambda x: np.log(x))


_STAND_INS = {np.exp: _any_exp, math.exp: _any_exp, np.log: _any_log, math.log: _any_log}


def _global_behind(function: Any, value: Any) -> Any:
    """What a name such as `exp` or `np.exp` stands for, or None."""
    value = ir_utils.guard(ir_utils.get_definition, function, value)
    if isinstance(value, ir.Expr) and value.op == "getattr":
        return getattr(_global_behind(function, value.value), value.attr, None)
    return value.value if isinstance(value, ir.Global | ir.FreeVar) else None


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Replace(compiler_machinery.FunctionPass):  # type: ignore[misc]
    _name = "hpcmodels_replace_arithmetic"

    def __init__(self) -> None:
        compiler_machinery.FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        for block in function.blocks.values():
            for step in block.find_exprs("binop"):
                if step.fn is operator.pow:
                    step.fn = _any_power
            for step in list(block.find_insts(ir.Assign)):
                call = step.value
                if isinstance(call, ir.Expr) and call.op == "call" and len(call.args) == 1:
                    called = _global_behind(function, call.func)
                    for stand_in in (new for old, new in _STAND_INS.items() if old is called):
                        call.func = block.scope.make_temp(call.loc)
                        value = ir.Global(stand_in.__name__, stand_in, call.loc)
                        block.body.insert(0, ir.Assign(value, call.func, call.loc))
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Replace, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]
