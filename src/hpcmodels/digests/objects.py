"""A hash of live objects: of a function's bytecode, and of all the values and functions it uses.

This is the code as it was loaded, whatever has happened to its file since. Line numbers, comments
and the text of docstrings play no part. A library's functions count by their names alone.
"""

import dis
import functools
import hashlib
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcmodels.digests.syntax import file_digest

_SCALARS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_LOAD_GLOBAL = dis.opmap["LOAD_GLOBAL"]
_EXTENDS_NUMBA = re.compile(rb"^(from|import) numba.*\bextending\b", re.MULTILINE)


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
    return tuple(f"{p}/" for p in (*paths, *site.getsitepackages(), site.getusersitepackages()))


def in_library(file: str) -> bool:
    """Whether a file came with Python or was installed, and so is not being edited."""
    return file.startswith(_library_folders()) or "/site-packages/" in file


def is_library(name: str | None) -> bool:
    top = (name or "").partition(".")[0]
    if top in ("hpcmodels", "__main__") or top not in sys.modules:
        return False
    module = sys.modules[top]
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    return in_library(file) if file else top in sys.stdlib_module_names


@functools.cache
def _extension_digest(name: str | None) -> str:
    """The hash of a module's source if it teaches numba new operations, which have no names."""
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    if not (file and file.endswith(".py") and Path(file).is_file()) or is_library(name):
        return ""
    source = Path(file).read_bytes()
    return file_digest(source) if _EXTENDS_NUMBA.search(source) else ""


def _all_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _all_code(constant)


def _global_names(code: types.CodeType) -> Iterator[str]:
    """Read from the raw bytes, since `dis` would take longer than loading the kernel."""
    argument = 0
    for operation, byte in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        argument |= byte
        if operation == _LOAD_GLOBAL:
            yield code.co_names[argument >> 1]
        argument = argument << 8 if operation == dis.EXTENDED_ARG else 0


def data_in(value: Any, depth: int = 8) -> Any:
    """The numbers, text and tables in a value, with None in place of anything else."""
    if isinstance(value, (*_SCALARS, np.ndarray, np.generic)) or hasattr(type(value), "to_csv"):
        return value
    if depth and isinstance(value, Mapping):
        return [(data_in(key, 1), data_in(item, depth - 1)) for key, item in value.items()]
    if depth and isinstance(value, list | tuple):
        return [data_in(item, depth - 1) for item in value]
    if depth and isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return data_in([*held, *(value.__defaults__ or ())], min(depth - 1, 3))
    if depth and hasattr(type(value), "__dataclass_fields__"):
        public = (key for key in value.__dataclass_fields__ if not key.startswith("_"))
        return [data_in(getattr(value, key, None), depth - 1) for key in public]
    return None


class _Hasher:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id its own

    def _say(self, *words: Any) -> None:
        self.hash.update(ascii(words).encode())

    def add(self, value: Any) -> None:
        if isinstance(value, _SCALARS):
            self._say(value)
        elif isinstance(value, np.ndarray | np.generic):
            self._say(str(value.dtype), value.shape)
            if value.dtype.hasobject:
                self.add(value.tolist())
            else:
                self.hash.update(value.tobytes())
        elif isinstance(value, tuple):
            self._say("tuple", len(value))
            for item in (*value, *[type(value)] * hasattr(value, "_fields")):
                self.add(item)
        elif isinstance(value, set | frozenset):
            self._say(sorted(map(digest_of, value)))
        elif id(value) in self._seen:
            self._say("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._add_once(value)

    def _add_once(self, value: Any) -> None:
        if isinstance(value, list | Mapping):
            self.add(tuple(value if isinstance(value, list) else value.items()))
        elif isinstance(value, types.ModuleType):
            self._say(value.__name__)
        elif isinstance(value, types.FunctionType | type):
            self._definition(value)
        elif hasattr(value, "py_func"):  # compiled by numba
            self.add((getattr(value, "targetoptions", None), getattr(value, "locals", None)))
            self._function(value.py_func)
        elif hasattr(value, "_dispatcher"):  # numba.vectorize
            self.add((value._dispatcher.py_func, value.types if value._frozen else None))
        elif isinstance(value, property | functools.cached_property | types.MethodType):
            self.add(
                tuple(getattr(value, n, None) for n in ("fget", "func", "__func__", "__self__"))
            )
        elif hasattr(value, "__wrapped__"):
            self.add(value.__wrapped__)
        elif type(value).__module__.startswith("numba.core.types"):
            self._say(str(value))
        elif hasattr(type(value), "to_csv"):
            self._say(value.to_csv())
        else:
            self._instance(value)

    def _instance(self, value: Any) -> None:
        """By the parts from which `copy` would rebuild it."""
        if isinstance(value, np.ufunc | types.BuiltinFunctionType):
            self._say(value.__name__)
            self.add(data_in(getattr(value, "__self__", None)))
            return
        try:
            parts = value.__reduce_ex__(2)
        except TypeError:  # an open file, say
            parts = type(value)
        if isinstance(parts, tuple):
            parts = tuple(list(p) if isinstance(p, Iterator) else p for p in parts)
        self.add(parts)

    def _definition(self, value: types.FunctionType | type) -> None:
        self._say(value.__qualname__, getattr(value, "_fields", None))
        if is_library(value.__module__):
            self._say(value.__module__)
        elif _extension_digest(value.__module__) and not hasattr(value, "_fields"):
            self._extension(sys.modules[value.__module__])
        elif isinstance(value, types.FunctionType):
            self._function(value)
        elif hasattr(value, "_fields"):
            self.add((value.__module__, getattr(value, "_field_defaults", None)))
        else:
            members = {k: v for k, v in vars(value).items() if k == "__call__" or k[:2] != "__"}
            self.add((value.__bases__, members))

    def _extension(self, module: types.ModuleType) -> None:
        if id(vars(module)) in self._seen:
            return
        self._seen[id(vars(module))] = len(self._seen), vars(module)
        self._say(_extension_digest(module.__name__))
        for name, value in list(vars(module).items()):
            if hasattr(value, "py_func"):
                self.add(value)
            elif callable(value) and _extension_digest(getattr(value, "__module__", None)):
                self._extension(sys.modules[value.__module__])
            elif not name.startswith("__") and not isinstance(value, list | dict):
                self.add(None if callable(value) else data_in(value))

    def _function(self, function: types.FunctionType) -> None:
        codes = list(_all_code(function.__code__))
        if manner := vars(function).get("compiled_as"):
            self._say(manner)
        for code in codes:
            constants = [c for c in code.co_consts if not isinstance(c, types.CodeType)]
            if function.__doc__ and code is codes[0] and constants[:1] == [function.__doc__]:
                constants[0] = None
            self._say(code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames)
            self.add((code.co_argcount, *constants))
        self.add((function.__defaults__, function.__kwdefaults__))
        names = sorted({name for code in codes for name in _global_names(code)})
        used = [function.__globals__.get(name) for name in names]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        attributes = sorted({name for code in codes for name in code.co_names})
        modules = set()
        for value in used:  # which grows
            self.add(value)
            if isinstance(value, types.ModuleType) and value not in modules:
                modules.add(value)
                if not is_library(value.__name__):
                    used += [vars(value)[name] for name in attributes if name in vars(value)]


def digest_of(*values: Any) -> str:
    """The same in every process of one version of Python, until the code or a value changes."""
    hasher = _Hasher()
    hasher.add(values)
    return hasher.hash.hexdigest()[:16]
