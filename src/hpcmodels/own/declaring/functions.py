"""One of a user's functions: preparing it for the compiler, and saying what is wrong with it."""

import builtins
import dis
import inspect
import linecache
import re
import traceback
import types
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.own.declaring.declaration import Function

_ALLOWED = (
    "It must return one number on every path, and may use arithmetic, if, loops, math, numpy, "
    "other such functions, and numbers, tuples and arrays from the top of the file."
)


def place(function: Function, line: int | None = None) -> str:
    code = function.__code__
    return (
        f"{function.__name__} ({Path(code.co_filename).name}, line {line or code.co_firstlineno})"
    )


def arguments_of(function: Any, role: str) -> tuple[str, ...]:
    if not inspect.isfunction(function):
        raise InputError(f"{role} must be a plain Python function, not {function!r:.60}.")
    code = function.__code__
    starred = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    if starred or code.co_kwonlyargcount or function.__defaults__:
        raise InputError(f"{place(function)} must have plain arguments, without * or defaults.")
    return code.co_varnames[: code.co_argcount]


def _global_names(code: types.CodeType) -> Iterator[tuple[str, int | None]]:
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield step.argval, step.positions and step.positions.lineno
        elif isinstance(step.argval, types.CodeType):
            yield from _global_names(step.argval)


def globals_of(function: Function) -> dict[str, Any]:
    """What the function uses from the top of its file."""
    for name, line in _global_names(function.__code__):
        if name not in function.__globals__ and not hasattr(builtins, name):
            raise InputError(
                f'{place(function, line)} uses "{name}", which is neither one of its arguments '
                "nor defined in the file."
            )
    names = dict(_global_names(function.__code__))
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def failure(function: Function, values: Sequence[Any], error: Exception) -> InputError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == function.__code__.co_filename]
    return InputError(
        f"{place(function, lines[-1] if lines else None)} fails{when(function, values)}: "
        f"{type(error).__name__}: {str(error).rstrip('.')}."
    )


def when(function: Function, values: Sequence[Any]) -> str:
    pairs = zip(function.__code__.co_varnames, values, strict=False)
    given = ", ".join(f"{name} = {value:g}" for name, value in pairs if np.ndim(value) == 0)
    return f" when {given}" if given else ""


def call(function: Function, values: Sequence[Any]) -> Any:
    """Run it as plain Python."""
    try:
        return function(*values)
    except Exception as error:
        raise failure(function, values, error) from None


def with_compiled_helpers(
    function: Function, jit: Callable[[Function], Any], callers: tuple[Function, ...] = ()
) -> Function:
    """A copy in which the plain functions that it calls are compiled, and lists are arrays."""
    if function in callers:
        raise InputError(f"{place(function)} calls itself. Write it as a loop.")
    used = globals_of(function)
    for name, value in used.items():
        if inspect.isfunction(value) and not value.__module__.startswith("numpy"):
            used[name] = jit(with_compiled_helpers(value, jit, (*callers, function)))
        elif isinstance(value, list) and all(isinstance(item, int | float) for item in value):
            used[name] = np.array(value)
    # Kept code names its module, and a model file's changes with every edit.
    namespace = function.__globals__ | used | {"__name__": __name__}
    return types.FunctionType(
        function.__code__, namespace, None, function.__defaults__, function.__closure__
    )


def not_compiled(function: Function, error: Exception) -> InputError:
    file = function.__code__.co_filename
    named = re.findall(rf'{re.escape(Path(file).name)}", line (\d+)', str(error))
    line = int(named[0]) if named else function.__code__.co_firstlineno
    text = linecache.getline(file, line).strip()
    return InputError(f'{place(function, line)} cannot be compiled at "{text}". {_ALLOWED}')


def not_a_number(function: Function) -> InputError:
    return InputError(f"{place(function)} does not return a real number. {_ALLOWED}")
