"""Evaluating a model's quantities on arrays that broadcast against one another."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.declaring.declaration import Discrete, Options
from hpcmodels.own.declaring.functions import call, compile_function, failure, when
from hpcmodels.own.declaring.graph import Graph, Rule

Values = Mapping[str, Any]


def as_values(values: Sequence[float]) -> Array:
    """Whole numbers stay whole, so that they can index a table."""
    array = np.array(values)
    return array.astype(float if array.dtype.kind == "f" else np.int64)


def dense(values: Any, shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """The values at full shape, in the one form that kernels are compiled for."""
    if isinstance(values, np.ndarray) and (values.shape, values.dtype) == (shape, dtype):
        return values if values.flags.carray else values.copy()
    array = np.empty(shape, dtype)
    array[...] = values
    return array


def given_kinds(graph: Graph) -> dict[str, np.dtype[Any]]:
    kinds: dict[str, np.dtype[Any]] = dict.fromkeys(graph.given, np.dtype(float))
    kinds["period"] = np.dtype(np.int64)
    for name, part in {**graph.model.states, **graph.options}.items():
        if isinstance(part, Discrete | Options):
            kinds[name] = as_values(part.values).dtype
    return kinds


@functools.cache
def compiled(graph: Graph) -> dict[str, Callable[..., Any]]:
    """A function of arrays for each rule that is not plain."""
    kinds, functions = given_kinds(graph), {}

    def kind(key: str) -> np.dtype[Any]:
        if key not in kinds:
            function, arguments, _ = graph.rules[key]
            inputs = list(map(kind, arguments))
            if not inspect.isfunction(function):
                kinds[key] = function(*(np.ones((), dtype) for dtype in inputs)).dtype
            elif arguments:
                function = compile_function(function, inputs)
                kinds[key] = np.dtype(function.types[0][-1])
            else:
                number = call(function, ())
                if not isinstance(number, Real | np.bool_):
                    raise InputError(f"{graph.describe(key)} must return one number.")
                function = np.asarray(number)[()].copy
                kinds[key] = function().dtype
            functions[key] = function
        return kinds[key]

    for key, rule in graph.rules.items():
        if not rule.plain:
            kind(key)
    return functions


def kind_of(graph: Graph, key: str) -> np.dtype[Any]:
    """The type in which the functions that read a quantity receive it."""
    if key in graph.given:
        return given_kinds(graph)[key]
    ones = (np.ones(0, kind_of(graph, name)) for name in graph.rules[key].arguments)
    return np.asarray(compiled(graph)[key](*ones)).dtype


class Scope(dict[str, Any]):
    """Quantities by name. Each is computed when it is first read, at its own arguments' shape."""

    def __init__(self, graph: Graph, *given: Values) -> None:
        self._graph, self._functions = graph, compiled(graph)
        for values in given:
            self.update(values)

    def __missing__(self, key: str) -> Any:
        rule = self._graph.rules[key]
        values = [self[name] for name in rule.arguments]
        try:
            result = self[key] = self._functions[key](*values)
        except Exception as error:
            raise self._failure(rule, values, error) from None
        return result

    @staticmethod
    def _failure(rule: Rule, values: list[Any], error: Exception) -> Exception:
        """Plain Python says more than compiled code does, so find the point and run it there."""
        if isinstance(error, MemoryError):
            return error
        for point in np.broadcast(0, *values):
            try:
                rule.function(*point[1:])
            except Exception as plain:
                return failure(rule.function, point[1:], plain)
        return failure(rule.function, values, error)

    def number(self, key: str) -> Any:
        """The quantity, which must nowhere be NaN."""
        result = self[key]
        if (wrong := np.isnan(result)).any():
            raise self.complaint(key, wrong, "")
        return result

    def finite(self, key: str) -> Any:
        result = self[key]
        if np.count_nonzero(sound := np.isfinite(result)) < sound.size:
            raise self.complaint(key, ~sound, "")
        return result

    def complaint(self, key: str, wrong: Array, reason: str) -> InputError:
        """An error about the first point that is `wrong`. A NaN is traced to where it arose."""
        rule, first = self._graph.rules[key], int(np.argmax(wrong))

        def there(name: str) -> Any:
            return np.broadcast_to(self[name], np.shape(wrong)).flat[first]

        for name in rule.arguments:
            if name in self._graph.rules and np.isnan(there(name)):
                return self.complaint(name, wrong, "")
        values = list(map(there, rule.arguments))
        where = when(rule.function, values) if inspect.isfunction(rule.function) else ""
        return InputError(f"{self._graph.describe(key)} gives {there(key):g}{where}{reason}.")
