"""The numba options that every kernel shares.

Kernels release the GIL, so the drivers can run one on each of a rank's threads. They allocate
nothing, which lets numba drop reference counting: arrays inside a NamedTuple then cost nothing to
pass. Sums are never reordered, so a result does not depend on how a loop was vectorised.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.cache import keep
from hpcmodels.compiled.lanes import unsigned

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls (@kernel), and keep the machine code between runs."""
    return cast(Function, keep(numba.njit(**_OPTIONS)(function)))


def inline(function: Function) -> Function:
    """Compile a small piece of a model (@inline) into each kernel that calls it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@inline
def at(array: Array, index: int) -> Any:
    """`array[index]` without numba's test for a negative index."""
    return array[unsigned(index)]


def read_only(array: Array) -> Array:
    """A view that has the numba type of a memory map, so that kernels compile only once."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view
