"""Evaluating a model's quantities on arrays that broadcast against one another."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.loops import ALONG, NUMBER, WHOLE, Loop
from hpcmodels.own.compiling.loops import dense as dense
from hpcmodels.own.declaring.declaration import Discrete, Options
from hpcmodels.own.declaring.functions import call, failure, when
from hpcmodels.own.declaring.graph import Graph, Rule

Values = Mapping[str, Any]


def as_values(values: Sequence[float]) -> Array:
    """Whole numbers stay whole, so that they can index a table."""
    array = np.array(values)
    return array.astype(float if array.dtype.kind == "f" else np.int64)


def given_kinds(graph: Graph) -> dict[str, np.dtype[Any]]:
    kinds: dict[str, np.dtype[Any]] = dict.fromkeys(graph.given, np.dtype(float))
    kinds["period"] = np.dtype(np.int64)
    for name, part in {**graph.model.states, **graph.options}.items():
        if isinstance(part, Discrete | Options):
            kinds[name] = as_values(part.values).dtype
    return kinds


class _Compiled(dict[str, Callable[..., Any]]):
    """A function of arrays for each rule that is not plain."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._kinds = graph, given_kinds(graph)
        listed = {n for n, state in graph.model.states.items() if isinstance(state, Discrete)}
        self._countable = {*graph.fixed, *graph.options, *listed}
        for key in (key for key, rule in graph.rules.items() if not rule.plain):
            self.kind(key)

    def _form(self, key: str) -> str:
        graph = self._graph
        return (
            WHOLE if key in graph.vectors else ALONG if graph.reads(key) - graph.fixed else NUMBER
        )

    def kind(self, key: str) -> np.dtype[Any]:
        graph, kinds = self._graph, self._kinds
        if key not in kinds:
            function, arguments, _ = graph.rules[key]
            inputs = list(map(self.kind, arguments))
            if not inspect.isfunction(function):
                if graph.vectors & set(arguments):
                    raise InputError(f'{key} is "{arguments[0]}", which is a list and no number.')
                kinds[key] = function(*(np.ones((), dtype) for dtype in inputs)).dtype
            elif arguments:
                many = not graph.reads(key) <= self._countable
                function = Loop(function, inputs, list(map(self._form, arguments)), vectorised=many)
                kinds[key] = function.kind
            else:
                number = call(function, ())
                if not isinstance(number, Real | np.bool_):
                    raise InputError(f"{graph.describe(key)} must return one number.")
                function = np.asarray(number)[()].copy
                kinds[key] = function().dtype
            self[key] = function
        return kinds[key]


compiled = functools.cache(_Compiled)


def kind_of(graph: Graph, key: str) -> np.dtype[Any]:
    """The type in which the functions that read a quantity receive it."""
    return compiled(graph).kind(key)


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

    def _failure(self, rule: Rule, values: list[Any], error: Exception) -> Exception:
        """Plain Python says more than compiled code does, so find the point and run it there."""
        if isinstance(error, MemoryError | InputError):
            return error
        whole = [name in self._graph.vectors for name in rule.arguments]
        moving = [0 if w else v for v, w in zip(values, whole, strict=True)]
        for _, *numbers in np.broadcast(0, *moving):
            point = [v if w else x for v, w, x in zip(values, whole, numbers, strict=True)]
            try:
                rule.function(*point)
            except Exception as plain:
                return failure(rule.function, point, plain)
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
            if name in self._graph.vectors:
                return self[name]
            return np.broadcast_to(self[name], np.shape(wrong)).flat[first]

        for name in rule.arguments:
            if name in self._graph.rules and np.isnan(there(name)):
                return self.complaint(name, wrong, "")
        values = list(map(there, rule.arguments))
        where = when(rule.function, values) if inspect.isfunction(rule.function) else ""
        return InputError(f"{self._graph.describe(key)} gives {there(key):g}{where}{reason}.")
