"""A user's function of numbers, as a function of arrays that broadcast against one another.

It becomes a compiled loop over the last axis, which releases the GIL and is kept on disk. For large
arrays there is a loop for each pattern of arguments that vary along that axis, so that whatever
depends on the others alone is computed once for each line.
"""

import functools
import math
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba import types

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.cache import keep
from hpcmodels.digests.objects import digest_of
from hpcmodels.own.compiling import arithmetic
from hpcmodels.own.declaring.declaration import Function
from hpcmodels.own.declaring.functions import not_a_number, not_compiled, with_compiled_helpers

# How an argument arrives: as one number, as a list that the function indexes, as an array that
# varies along the last axis, or as one that has a number for each line.
NUMBER, WHOLE, ALONG, ACROSS = "number", "whole", "along", "across"
_LARGE, _LONG = 12_000, 16  # points and their last axis, from which a pattern repays its own loop
_COMPILING = threading.RLock()


def dense(values: Any, shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """The values at full shape, in the one form that kernels are compiled for."""
    if isinstance(values, np.ndarray) and values.shape == shape and values.dtype == dtype:
        return values if values.flags.carray else values.copy()
    array = np.empty(shape, dtype)
    array[...] = values
    return array


def _source(pattern: Sequence[str], tag: str) -> str:
    """`plan` has the shape in its first row, and then each array's steps along those axes."""
    arrays = [n for n, form in enumerate(pattern) if form in (ALONG, ACROSS)]
    forms = {ALONG: "x{0}[index(at{0} + i)]", ACROSS: "line{0}"}
    arguments = ", ".join(forms.get(form, "x{0}").format(n) for n, form in enumerate(pattern))
    firsts = ", ".join(f"x{n}[0]" if n in arrays else f"x{n}" for n in range(len(pattern)))
    return "\n".join(
        [
            f"def loop(out, plan, {', '.join(f'x{n}' for n in range(len(pattern)))}):",
            f"  tag = {int(tag[:12], 16)}",
            f"  if len(plan) < 0: return function({firsts})",  # which tells us the result's type
            "  length = plan[0, -1]",
            "  for line in range(len(out) // length):",
            "    rest = line",
            *(f"    at{n} = 0" for n in arrays),
            "    for axis in range(plan.shape[1] - 2, -1, -1):",
            "      position = rest % plan[0, axis]",
            "      rest //= plan[0, axis]",
            *(f"      at{n} += position * plan[{row}, axis]" for row, n in enumerate(arrays, 1)),
            *(f"    line{n} = x{n}[at{n}]" for n in arrays if pattern[n] == ACROSS),
            "    for i in range(length):",
            f"      out[index(line * length + i)] = function({arguments})",
            "  return False",
        ]
    )


@functools.lru_cache(4096)
def _plan(shapes: tuple[tuple[int, ...], ...]) -> tuple[tuple[int, ...], Array, tuple[str, ...]]:
    """The result's shape, the plan, and the arrays' forms; or no forms, if they are to be dense."""
    shape = np.broadcast_shapes(*shapes)
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    size = math.prod(shape)
    if size < _LARGE or shape[axes[-1]] < _LONG or all(math.prod(s) == size for s in shapes):
        return shape, np.array([[max(size, 1)]] * (1 + len(shapes))), ()
    rows = [shape]
    for own in shapes:
        own = (1,) * (len(shape) - len(own)) + own
        rows.append(tuple(math.prod(own[k + 1 :]) * (own[k] > 1) for k in range(len(own))))
    plan: Array = np.ascontiguousarray(np.array(rows)[:, axes])
    return shape, plan, tuple(ALONG if step else ACROSS for step in plan[1:, -1])


@functools.cache
def _tag(vectorised: bool) -> str:
    """The cache sees the functions that a loop calls, but not their compiler."""
    return digest_of(vectorised and arithmetic.Compiler)


class Loop:
    """`forms` has NUMBER for an argument that is usually one number, WHOLE, or ALONG.

    Without `vectorised`, exp, log and powers are the C library's, so that 2.0 ** 3.0 is exactly 8.
    """

    def __init__(
        self,
        function: Function,
        kinds: Sequence[np.dtype[Any]],
        forms: Sequence[str],
        *,
        vectorised: bool,
    ) -> None:
        self._function, self._kinds, self._forms = function, kinds, tuple(forms)
        self._tag = _tag(vectorised)
        options = arithmetic.INLINED | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        options |= {"pipeline_class": arithmetic.Compiler} if vectorised else {}
        jit = numba.njit(boundscheck=True, **options)
        self._scalar = jit(with_compiled_helpers(function, jit))
        self._loops: dict[tuple[str, ...], Any] = {}
        self._moving = [n for n, form in enumerate(forms) if form == ALONG]
        self._numbers = [n for n, form in enumerate(forms) if form == NUMBER]
        (signature,) = self._compile(self._forms).nopython_signatures
        if not isinstance(signature.return_type, types.Boolean | types.Integer | types.Float):
            raise not_a_number(function)
        self.kind = np.dtype(str(signature.return_type))

    def _compile(self, pattern: tuple[str, ...]) -> Any:
        namespace = {"__name__": __name__, "function": self._scalar, "index": np.uint64}
        exec(_source(pattern, self._tag), namespace)
        loop: Any = keep(numba.njit(nogil=True, error_model="numpy")(namespace["loop"]))
        inputs = [
            kind if form == NUMBER else types.Array(kind, 1, "C", readonly=True)
            for kind, form in zip(map(numba.from_dtype, self._kinds), pattern, strict=True)
        ]
        try:
            with _COMPILING, warnings.catch_warnings(action="ignore"):
                # Not through the dispatcher, which would look at every argument's type again.
                signature = types.float64[::1], types.int64[:, ::1], *inputs
                self._loops[pattern] = loop.compile(signature)
        except Exception as error:
            raise not_compiled(self._function, error) from None
        return loop

    def __call__(self, *given: Any) -> Any:
        values, pattern, moving = list(given), list(self._forms), self._moving
        for n in self._numbers:
            if isinstance(values[n], np.ndarray):
                if values[n].ndim:
                    moving, pattern[n] = sorted([*moving, n]), ALONG
                else:
                    values[n] = values[n][()]
        for n in moving:
            values[n] = np.asarray(values[n], self._kinds[n])
        shape, plan, forms = _plan(tuple([values[n].shape for n in moving]))
        for position, n in enumerate(moving):
            if forms:
                values[n], pattern[n] = values[n].ravel(), forms[position]
            elif values[n].shape == shape:
                values[n] = values[n].ravel()
            else:
                values[n] = dense(values[n], shape, self._kinds[n]).ravel()
        if (key := tuple(pattern)) not in self._loops:
            self._compile(key)
        out = np.empty(shape)
        self._loops[key](out.ravel(), plan, *values)
        return out.astype(self.kind, copy=False)[()]
