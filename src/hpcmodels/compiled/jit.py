"""The numba options that every kernel shares, and the cache of compiled code.

Kernels release the GIL, so the drivers can run one on each of a rank's threads. They allocate
nothing, which lets numba drop reference counting: arrays inside a NamedTuple then cost nothing to
pass. Sums are never reordered, so a result does not depend on how a loop was vectorised.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.lanes import unsigned

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_HOLDS_KERNELS = re.compile(rb"@kernel|@inline|intrinsic\(")
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
}


def _model_of(parts: Sequence[str]) -> str:
    if len(parts) > 3 and parts[1] == "models":
        return parts[2]
    return parts[1] if len(parts) > 2 and parts[1] in ("own", "empirics") else ""


@functools.cache
def cache_folder(model: str = "") -> Path | None:
    """Where compiled kernels are kept, or None if that place cannot be written.

    numba notices an edit to a kernel's own file but not to a callee's, so the folder is named
    after all the files that hold kernels, except those of other models.
    """
    digest = hashlib.sha256()
    for source in sorted(_PACKAGE.rglob("*.py")):
        owner = _model_of(source.relative_to(_PACKAGE.parent).parts)
        text = source.read_bytes() if owner in ("", model) else b""
        # A model's other files hold constants that are compiled into its kernels.
        if _HOLDS_KERNELS.search(text) or source.name == "calibration.py":
            digest.update(text)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "hpcmodels")
    folder = root / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls (@kernel), and keep the machine code between runs."""
    folder = cache_folder(_model_of(function.__module__.split(".")))
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = users_folder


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
