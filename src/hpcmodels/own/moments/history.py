"""Quantities along people's lives, keeping only as many periods as their lags and leads need.

Every array has a number for each person, which is not finite where the quantity is unknown.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Scope, dense, kind_of
from hpcmodels.own.declaring.measurement import InTime
from hpcmodels.own.economy import Economy


class Frame(NamedTuple):
    """One period of some people.

    Attributes:
        present: The positions of those who are in it, or None for all.
        known: Their quantities. It gives None for one to be computed from its function.
        scope: For the model's people, all that it has computed.
    """

    economy: Economy
    present: Array | None
    known: Callable[[str], Array | None]
    scope: Scope | None = None


def frame_of(economy: Economy, scope: Scope, present: Array | None = None) -> Frame:
    looks_along = economy.graph.measurement.looks_along
    return Frame(economy, present, lambda key: None if looks_along([key]) else scope[key], scope)


class History:
    """`keys` are the quantities that will be read."""

    def __init__(self, economy: Economy, people: int, keys: Iterable[str]) -> None:
        self._graph, self.people = economy.graph, people
        measurement, keys = self._graph.measurement, list(keys)
        self._back, self._ahead = measurement.reach(keys)
        keys, in_time = measurement.behind(keys), self._graph.in_time
        self._spells = [key for key in keys if key in in_time and in_time[key].kind == "spell"]
        self._unknown = np.full(people, np.nan)
        self.frames: dict[int, Frame] = {}
        self._values: dict[int, dict[str, Array]] = {}

    def follow(self, frames: Iterable[Frame]) -> Iterator[int]:
        """Each period in turn, as soon as it can be read."""
        last = -1
        for last, frame in enumerate(frames):
            self.frames[last], self._values[last] = frame, {}
            if last >= self._ahead:
                yield from self._visit(last - self._ahead)
        for period in range(max(last + 1 - self._ahead, 0), last + 1):
            yield from self._visit(period)

    def _visit(self, period: int) -> Iterator[int]:
        for key in self._spells:  # each builds on the period before
            self.get(key, period)
        yield period
        self.frames.pop(period - self._back, None)
        self._values.pop(period - self._back, None)

    def get(self, key: str, period: int) -> Array:
        if period not in self.frames:
            return self._unknown
        values = self._values[period]
        if key not in values:
            if key in self._graph.in_time:
                values[key] = self._in_time(key, self._graph.in_time[key], period)
            elif (known := self.frames[period].known(key)) is not None:
                values[key] = self.spread(known, self.frames[period].present)
            else:
                values[key] = self._computed(key, period)
        return values[key]

    def spread(self, values: Array, present: Array | None) -> Array:
        if present is None:
            return dense(values, (self.people,))
        everyone = self._unknown.copy()
        everyone[present] = values
        return everyone

    def _in_time(self, key: str, quantity: InTime, period: int) -> Array:
        kind, steps, base = quantity
        other = self.get(base, period + (steps if kind == "lead" else -steps))
        if kind in ("lag", "lead"):
            return other
        now = self.get(base, period)
        if kind == "change":
            return np.asarray(now - other)
        if kind == "growth":
            return np.asarray(np.log(now) - np.log(other))
        length = np.where(now == other, self.get(key, period - 1) + 1, 1)
        return np.where(np.isfinite(now), length, np.nan)

    def _computed(self, key: str, period: int) -> Array:
        """A function is called only for those of whom all its arguments are known."""
        graph, frame = self._graph, self.frames[period]
        names = () if key in graph.fixed else graph.rules[key].arguments
        given = {name: self.get(name, period) for name in names if name not in graph.fixed}
        whole = np.isfinite(self.spread(np.zeros(()), frame.present))
        for values in given.values():
            whole &= np.isfinite(values)
        present = None if whole.all() else np.flatnonzero(whole)
        for name, values in given.items():
            kind = kind_of(graph, name)
            given[name] = (values if present is None else values[present]).astype(kind, copy=False)
        if not whole.any():
            return self._unknown
        return self.spread(frame.economy.scope(period, given)[key], present)
