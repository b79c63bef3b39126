"""A model's equations, written once for numpy and for kernels alike."""

from numba.extending import register_jitable

from hpcmodels.compiled.jit import _OPTIONS, Function

_INLINED = _OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True}


def equation(function: Function) -> Function:
    """Python calls the function as it is, on numbers or arrays. A kernel compiles it inline."""
    return register_jitable(**_INLINED)(function)


def unfused(function: Function) -> Function:
    """An `equation` that rounds a product before adding to it, so a kernel gets numpy's bits."""
    vars(function)["compiled_as"] = "unfused"  # for the kernel cache
    return register_jitable(**_INLINED | {"fastmath": False})(function)
