"""Simulating people in a user's model, a block at a time and period by period."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.scope import Scope, Values, dense
from hpcmodels.own.declaring.graph import SURVIVAL
from hpcmodels.own.declaring.settings import EndlessSimulation
from hpcmodels.own.economy import Economy
from hpcmodels.own.lotteries import Lottery
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.own.solving.solver import Solution
from hpcmodels.simulate.draws import STREAMS, draw, person_keys


def periods_of(economy: Economy) -> int:
    simulation = economy.settings.simulation
    endless = isinstance(simulation, EndlessSimulation)
    return simulation.periods if endless else economy.model.periods or 0  # type: ignore[attr-defined]


def _taken(values: Array, picked: Array) -> Array:
    """From (position, person), or from one column for all."""
    if values.shape[1] == 1:
        return np.asarray(values[:, 0].take(picked))
    kernels.take_own(dense(values, values.shape), picked, out := np.empty(len(picked)))
    return out.astype(values.dtype, copy=False)


class Cohort:
    """Some people. Stream 0 picks their options, and all else that is drawn has one of its own."""

    def __init__(self, solution: Solution | Plans, people: range) -> None:
        self._plans = Plans.of(solution)
        self._economy = self._plans.economy  # as it truly is in the current period
        self.present: Array | None = None  # the positions of those who are still there, if not all
        seed, graph = self._economy.settings.simulation.seed, self._economy.graph
        self._keys = person_keys(seed, np.arange(people.start, people.stop))
        drawn = [*graph.model.states, *graph.shock_groups, *graph.seen_groups]
        drawn += [SURVIVAL] * (SURVIVAL in graph.rules)
        self._streams = {name: n for n, name in enumerate(drawn, 1)}
        if len(self._streams) >= STREAMS:
            raise InputError(f"a model can have at most {STREAMS - 1} states and shocks.")

    def _pick(self, period: int, stream: int, chances: Array, columns: Any = None) -> Array:
        """A position for each person. `chances` has one column, or one each, or their `columns`.

        The start has the draws of period -1.
        """
        out, cumulative = (
            np.empty(len(self._keys), np.int64),
            dense(chances, chances.shape).cumsum(0),
        )
        if columns is None:
            columns = np.arange(len(out) if chances.shape[1] > 1 else 0)
        kernels.draw_positions(self._keys, period + 1, stream, cumulative, columns, out)
        return out

    def _move(self, period: int, name: str, scope: Scope) -> dict[str, Array]:
        """A Markov state's next value."""
        chances, columns = self._economy.lotteries.chances_of_move(name, scope)
        columns = dense(columns, self._keys.shape, np.int64)
        if chances.shape[1] > len(columns):
            chances, columns = chances[:, columns], np.arange(len(columns))
        picked = self._pick(period, self._streams[name], chances, columns)
        return self._economy.at_positions(name, picked, "next_")

    def _draw(self, period: int, name: Any, lottery: Lottery) -> dict[str, Array]:
        picked = self._pick(period, self._streams[name], lottery.chances)
        return {key: _taken(values, picked) for key, values in lottery.drawn.items()}

    def _start(self) -> dict[str, Array]:
        economy, states = self._economy, dict[str, Array]()
        for name in economy.graph.start_order:
            states |= self._draw(
                -1, name, economy.lotteries.start(name, economy.scope(0, states), 1)
            )
        return states

    def _choose(self, period: int, states: Values) -> dict[str, Array]:
        solution = self._plans.solution(period)
        economy = solution.economy
        several = economy.options > 1
        menu = solution.menu(period, states, valued=several or not economy.endogenous)
        if several:
            if economy.taste_shock:
                value, chances = menu.weigh(economy.taste_shock)
                picked = self._pick(period, 0, chances)
            else:
                value, picked = np.empty(len(self._keys)), np.empty(len(self._keys), np.int64)
                kernels.first_best(dense(menu.values, (economy.options, len(value))), value, picked)
            choices = {name: _taken(array, picked) for name, array in menu.amounts.items()}
        else:
            value, picked = menu.values[0], np.zeros(len(self._keys), np.int64)
            choices = {name: array[0] for name, array in menu.amounts.items()}
        choices |= economy.choices_of(picked)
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

    def _period(self, period: int, states: Values) -> Scope:
        economy, lotteries = self._economy, self._economy.lotteries
        scope = economy.scope(period, states)
        for group in economy.graph.seen_groups:
            states = {**states, **self._draw(period, group, lotteries.shock(group, scope, 1))}
        scope.update({**states, **self._choose(period, states)})
        for group in economy.graph.shock_groups:
            scope.update(self._draw(period, group, lotteries.shock(group, scope, 1)))
        for name in economy.graph.chains:
            scope.update(self._move(period, name, scope))
        return scope

    def lives(self) -> Iterator[Scope]:
        """Each period's states, choices and shocks, for as long as anyone is there."""
        states, periods = self._start(), periods_of(self._economy)
        for period in range(periods):
            economy = self._economy = self._plans.truth(period)
            yield (scope := self._period(period, states))
            if period + 1 == periods:
                return
            following = economy.next_states(scope).items()
            states = {name: dense(v, self._keys.shape, v.dtype) for name, v in following}
            if (survival := economy.survival(scope)) is not None:
                stay = draw(self._keys, period + 1, self._streams[SURVIVAL]) < survival
                self.present = np.flatnonzero(stay) if self.present is None else self.present[stay]
                self._keys, states = self._keys[stay], {n: v[stay] for n, v in states.items()}
                if not stay.any():
                    return
