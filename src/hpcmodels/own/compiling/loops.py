"""The four functions that endogenous grids call most, as loops that a kernel can call.

Each evaluates one of the user's quantities along a vector of one argument. The other given
quantities are in a `point`, at the positions of `slots`. The loops are reached through an address,
so the kernels that call them are the same for every model, and are compiled once.
"""

import functools
import inspect
import math
import operator
import threading
from typing import Any

import numba
import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import compiler, compiler_machinery, untyped_passes
from numba.extending import intrinsic, overload

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline
from hpcmodels.compiled.vector_math import exp, log
from hpcmodels.own.compiling.scope import given_kinds
from hpcmodels.own.declaring.functions import with_compiled_helpers
from hpcmodels.own.declaring.graph import INVERSE, MARGINAL, UTILITY, WANTED, Graph

OF_NEXT, OF_UTILITY, OF_MARGINAL, OF_INVERSE = range(4)
_OPTIONS: Any = {"forceinline": True, "error_model": "numpy"}
_COMPILING = threading.Lock()
_VECTOR = types.CPointer(types.float64)


@inline
def _power(x: float, y: float) -> float:
    """x ** y to 1e-11, for any arguments, in a form that vectorises."""
    size = abs(x)
    z = y * (-math.inf if size == 0 else log(size) if size < math.inf else size)
    result = exp(z) if abs(z) < 700 else 0.0 if z < 0 else z * math.inf
    sign = 1.0 if np.floor(y / 2) == y / 2 else -1.0 if np.floor(y) == y else math.nan
    return 1.0 if y == 0 or x == 1 else result * sign if x < 0 else result


def _any_power(x: Any, y: Any) -> Any:
    """Stands for `**`. A whole exponent, or an array, keeps numba's own."""


@overload(_any_power, jit_options=_OPTIONS, strict=False)
def _choose_power(x: Any, y: Any) -> Any:
    if x == y == types.float64:
        return lambda x, y: _power(x, y)
    return lambda x, y: x**y


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReplacePowers(compiler_machinery.FunctionPass):  # type: ignore[misc]
    _name = "hpcmodels_replace_powers"

    def __init__(self) -> None:
        compiler_machinery.FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for step in block.find_exprs("binop"):
                if step.fn is operator.pow:
                    step.fn = _any_power
        return True


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ReplacePowers, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


def slots(graph: Graph) -> list[str]:
    model = graph.model
    drawn = [*model.shocks, *(f"next_{name}" for name in graph.chains)]
    return ["period", *model.parameters, *graph.others, *graph.options, *drawn]


def _loop(graph: Graph, key: str, along: str, namespace: dict[str, Any]) -> list[str]:
    """Source that fills `out`. What does not depend on `along` is computed before the loop."""
    names, kinds = {along: "x[i]"}, given_kinds(graph)
    before: list[str] = []
    inside: list[str] = []

    def define(value: Any) -> str:
        namespace[name := f"global_{len(namespace)}"] = value
        return name

    def compute(key: str) -> str:
        if key in names:
            return names[key]
        if key in graph.given:
            formula = f"{define(kinds[key].type)}(point[{slots(graph).index(key)}])"
        elif not (rule := graph.rules[key]).arguments:
            formula = define(rule.function())
        elif inspect.isfunction(rule.function):
            formula = f"{define(_scalar(rule.function))}({', '.join(map(compute, rule.arguments))})"
        else:
            formula = compute(*rule.arguments)
        names[key] = define(None).replace("global", "local")
        lines = inside if along in graph.reads(key, {along}) else before
        lines.append(f"{names[key]} = {formula}")
        return names[key]

    inside.append(f"out[i] = {compute(key)}")
    return [*before, "for i in range(count):", *(f"    {line}" for line in inside)]


@functools.cache
def _scalar(function: Any) -> Any:
    decorate = numba.njit(pipeline_class=_Compiler, boundscheck=True, **_OPTIONS)
    return decorate(with_compiled_helpers(function))


@functools.cache
def _compiled(graph: Graph) -> Any:
    loops = {
        OF_NEXT: (f"next_{graph.lead}", "saving"),
        OF_UTILITY: (UTILITY, graph.consumption),
        OF_MARGINAL: (MARGINAL, graph.consumption),
        OF_INVERSE: (INVERSE, WANTED),
    }
    namespace: dict[str, Any] = {"nan": math.nan}
    lines = ["def loops(which, point, x, out, count):", "  try:"]
    for which, (key, along) in loops.items():
        lines.append(f"    if which == {which}:")
        lines += [f"      {line}" for line in _loop(graph, key, along, namespace)]
    lines += ["  except Exception:", "    for i in range(count): out[i] = nan"]
    exec("\n".join(lines), namespace)
    signature = types.void(types.int64, _VECTOR, _VECTOR, _VECTOR, types.int64)
    return numba.cfunc(signature, error_model="numpy")(namespace["loops"])


def address_of(graph: Graph) -> int:
    with _COMPILING:
        return int(_compiled(graph).address)


def _generate_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, *values = arguments
    for position in (1, 2, 3):
        array = context.make_array(signature.args[position + 1])
        values[position] = array(context, builder, values[position]).data
    kind = llvm.FunctionType(llvm.VoidType(), [value.type for value in values])
    builder.call(builder.inttoptr(address, kind.as_pointer()), values)
    return context.get_dummy_value()


_call: Any = intrinsic(
    lambda typing_context, address, which, point, x, out, count: (
        types.void(types.int64, types.int64, point, x, out, types.int64),
        _generate_call,
    )
)


@inline
def evaluate(address: int, which: int, point: Array, x: Array, out: Array) -> None:
    """Fill the start of `out` from all of `x`. Where the user's function fails, it gives NaN."""
    _call(address, which, point, x, out, len(x))
