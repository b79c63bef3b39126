"""Simulating people in a user's model, a block at a time and period by period."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.scope import Scope, Values, dense
from hpcmodels.own.declaring.settings import EndlessSimulation
from hpcmodels.own.economy import Economy, index_of
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.own.solving.solver import Solution
from hpcmodels.simulate.draws import STREAMS, person_keys


def periods_of(economy: Economy) -> int:
    simulation = economy.settings.simulation
    endless = isinstance(simulation, EndlessSimulation)
    return simulation.periods if endless else economy.model.periods or 0  # type: ignore[attr-defined]


class Cohort:
    """Some people. Stream 0 picks their options, and each state and shock has one of its own."""

    def __init__(self, solution: Solution | Plans, people: range) -> None:
        self._plans = Plans.of(solution)
        self._economy = self._plans.economy  # as it truly is in the current period
        self.present: Array | None = None  # the positions of those who are still there, if not all
        seed, model = self._economy.settings.simulation.seed, self._economy.model
        self._keys = person_keys(seed, np.arange(people.start, people.stop))
        self._everyone, self._zeros = np.arange(len(people)), np.zeros(len(people), np.int64)
        self._streams = {name: n for n, name in enumerate([*model.states, *model.shocks], 1)}
        if len(self._streams) >= STREAMS:
            raise InputError(f"a model can have at most {STREAMS - 1} states and shocks.")

    def _draw(self, period: int, stream: int, chances: Array, rows: Array | None = None) -> Array:
        """The start has the draws of period -1."""
        if chances.shape[-1] == 1:
            return self._zeros
        cumulative = chances.cumsum(axis=-1).reshape(-1, chances.shape[-1])
        rows, out = self._zeros if rows is None else rows, np.empty_like(self._zeros)
        room = np.empty(len(out))
        kernels.draw_positions(self._keys, period + 1, stream, cumulative, rows, room, out)
        return out

    def _start(self) -> dict[str, Array]:
        economy = self._economy
        states: dict[str, Array] = {}
        for name, (values, chances) in economy.starts.items():
            drawn = values[self._draw(-1, self._streams[name], chances)]
            continuous = name in economy.graph.grids
            states |= {name: drawn} if continuous else economy.at_positions(name, drawn)
        return states

    def _choose(self, period: int, states: Values) -> dict[str, Array]:
        solution = self._plans.solution(period)
        economy = solution.economy
        several = len(economy.options) > 1
        menu = solution.policy(period).menu(states, valued=several or not economy.endogenous)
        if several:
            value, chances = menu.weigh(economy.taste_shock)
            if economy.taste_shock:
                picked = self._draw(period, 0, np.ascontiguousarray(chances.T), self._everyone)
            else:
                picked = chances.argmax(axis=0)
            choices = {name: array[picked, self._everyone] for name, array in menu.amounts.items()}
        else:
            value, picked = menu.values[0], self._zeros
            choices = {name: array[0] for name, array in menu.amounts.items()}
        for name in economy.graph.options:
            choices[name] = np.array([option[name] for option in economy.options])[picked]
        if several or not economy.endogenous:
            self._require_choice(period, states, value > -np.inf)
        if economy.endogenous:
            name = economy.graph.consumption
            self._require_choice(period, states, choices[name] > -1e-9)
            most = economy.scope(period, states, choices)[f"the most {name}"]
            np.minimum(choices[name], most, out=choices[name])
        return choices

    def _require_choice(self, period: int, states: Values, has_one: Array) -> None:
        if not has_one.all():
            first = has_one.argmin()
            where = ", ".join(f"{name} = {states[name][first]:g}" for name in self._economy.nodes)
            raise InputError(
                f"in period {period}, someone with {where} has no choice with a finite value. "
                "Check the starts, the grids, the limits and feasible."
            )

    def _shocks(self, period: int, states: Values) -> dict[str, Any]:
        economy, drawn = self._economy, {}
        for name, (values, chances) in economy.shocks(period).items():
            positions = self._draw(period, self._streams[name], chances)
            drawn[name] = values.take(positions) if len(values) > 1 else values[0]
        for name in economy.graph.chains:
            chances, now = economy.chain(name, period).transitions, states[index_of(name)]
            positions = self._draw(period, self._streams[name], chances, now)
            drawn |= economy.at_positions(name, positions, "next_")
        return drawn

    def lives(self) -> Iterator[Scope]:
        """Each period's states, choices and shocks."""
        economy, states = self._economy, self._start()
        periods, shape = periods_of(economy), self._zeros.shape
        for period in range(periods):
            economy = self._economy = self._plans.truth(period)
            choices = self._choose(period, states)
            scope = economy.scope(period, states, choices, self._shocks(period, states))
            yield scope
            if period + 1 < periods:
                following = economy.next_states(scope).items()
                states = {name: dense(v, shape, v.dtype) for name, v in following}
