"""Keeping compiled code between runs.

numba's own cache misses an edit to a function or constant in another file, compiles again after an
edit to a comment, and has an index that two machines can corrupt. Here each compiled version is
one entry, named after everything that went into it.
"""

import contextlib
import functools
import itertools
import secrets
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import llvmlite
import numba
from numba import cloudpickle
from numba.core import bytecode, caching, compiler, serialize

from hpcmodels.compiled import subroutines
from hpcmodels.digests import cache
from hpcmodels.digests.objects import digest_of
from hpcmodels.errors import note

Compiled = TypeVar("Compiled")

_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_EDITION = 2  # raise it if the same source would now be compiled to other code

# numba tells functions of one name apart by a counter, which starts at 1 in every process. Two kept
# versions could then have one symbol, and a process that loaded both would call the first for both.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))
subroutines.keep_apart()

_WAITS: list[Callable[[], None]] = []


@contextlib.contextmanager
def compiling_after(wait: Callable[[], None]) -> Iterator[None]:
    """Load kept code at once, but compile only after `wait()`, while another process compiles.

    It is called exactly once: at the first kernel that is missing, or else after the block.
    """
    _WAITS.append(wait)
    try:
        yield
    finally:
        if _WAITS:
            _WAITS.pop()()


def _spelled(kind: Any) -> Any:
    """An argument's type, with the fields of named tuples, which numba's names leave out."""
    if isinstance(kind, numba.types.BaseTuple):
        parts = getattr(kind, "types", ())
        return getattr(kind, "instance_class", None), tuple(map(_spelled, parts))
    return kind.dispatcher if isinstance(kind, numba.types.Dispatcher) else str(kind)


@functools.cache
def _say_once(reason: str) -> None:
    note(
        f"compiled code cannot be kept in {cache.cache_folder()} ({reason}), so every run will "
        "compile it again. Set NUMBA_CACHE_DIR to a folder that has room."
    )


class _Entries(caching.NullCache):
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._names: dict[Any, str] = {}

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        function, arguments = self._dispatcher.py_func, tuple(getattr(sig, "args", sig))
        digest = digest_of(
            self._dispatcher,
            tuple(map(_spelled, arguments)),
            str(getattr(sig, "return_type", "")),
            target_context.codegen().magic_tuple(),  # the kind of CPU
            (_EDITION, numba.__version__, llvmlite.__version__, sys.version_info[:2]),
            tuple(str(getattr(numba.config, name, None)) for name in _SETTINGS),
        )
        self._names[sig] = f"kernels/{function.__module__}.{function.__name__}-{digest}"
        while not (entry := cache.fetch(self._names[sig])):
            if not _WAITS:
                return None
            _WAITS.pop()()
        try:
            parts = cloudpickle.loads(entry)
        except (ImportError, AttributeError):  # it came from a module that this process lacks
            return None
        result = compiler.CompileResult._rebuild(target_context, *parts)
        # A class that was defined in a function or a notebook comes back as another class.
        return result if tuple(result.signature.args) == arguments else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.lifted or cres.library.has_dynamic_globals:
            return  # it holds addresses of this process
        if reason := cache.put(self._names[sig], serialize.dumps(cres._reduce())):
            _say_once(reason)


def keep(dispatcher: Compiled) -> Compiled:
    """Make a function from `numba.njit` keep its machine code, until something it uses changes."""
    if hasattr(dispatcher, "_cache"):  # it is a plain function under NUMBA_DISABLE_JIT
        dispatcher._cache = _Entries(dispatcher)
    return dispatcher
