"""The right-hand side of the Bellman equation, given the next period's solution."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Scope, Values, dense
from hpcmodels.own.declaring.graph import DISCOUNT, MARGINAL, TERMINAL, UTILITY
from hpcmodels.own.economy import Economy, index_of
from hpcmodels.own.solving.policy import Policy, shape_of, weighted_sum

_STEP = 1e-5  # of the numerical derivative of utility, relative to consumption

Marginal = Callable[[Economy, int, Values], Any]  # of utility, at a period's states and choices


def declared_marginal(economy: Economy, period: int, point: Values) -> Any:
    return economy.scope(period, point).number(MARGINAL)


def numerical_marginal(economy: Economy, period: int, point: Values) -> Any:
    name = economy.graph.consumption
    up, down = (
        economy.scope(period, point, {name: point[name] * (1 + side * _STEP)})[UTILITY]
        for side in (1, -1)
    )
    return (up - down) / (2 * _STEP * point[name])


class Bellman:
    """`following` is None in the last period."""

    def __init__(self, economy: Economy, period: int, following: Policy | None) -> None:
        self.economy, self.period, self.following = economy, period, following
        self._ends = following is None and TERMINAL not in economy.graph.rules
        self._outcomes = economy.outcomes(period)
        self._chains = {name: economy.chain(name, period) for name in economy.graph.chains}

    @property
    def outcomes(self) -> int:
        return len(self._outcomes.chances)

    def objective(self, point: Values) -> Array:
        """Utility plus the expected, discounted value, at states and choices."""
        scope = self.economy.scope(self.period, point)
        if not (sound := scope[UTILITY] < np.inf).all():
            raise scope.complaint(UTILITY, ~sound, "")
        shape = shape_of(point)
        if self._ends:
            return np.asarray(scope[UTILITY] + np.zeros(shape))
        after, weights = self._after(point, shape)
        value, _ = self._next_value(self.economy.next_states(after), None)
        return np.asarray(scope[UTILITY] + weighted_sum(weights, value, (self.outcomes, *shape)))

    def worth_of_saving(self, point: Values, marginal: Marginal) -> tuple[Array, Array]:
        """The expected, discounted value of `saving`, and its slope by the envelope theorem."""
        shape, lead = shape_of(point), self.economy.graph.lead
        if self._ends:
            return np.zeros(shape), np.zeros(shape)
        after, weights = self._after(point, shape)
        states = self.economy.next_states(after)
        value, slope = self._next_value(states, marginal)
        step = self.economy.small_step(point["saving"])
        more, _ = self._after({**point, "saving": point["saving"] + step}, shape)
        gain = (more[f"next_{lead}"] - states[lead]) * weights
        shape = (self.outcomes, *shape)
        return weighted_sum(weights, value, shape), weighted_sum(gain, slope, shape) / step

    def transitions(self, point: Values, rows: int) -> tuple[Array, Array, Array]:
        """Each outcome's draws; and its discounted chance and next row, from each of the rows.

        The states other than the leading one must be discrete.
        """
        economy, shape = self.economy, (self.outcomes, rows, 1)
        after, weights = self._after(point, shape[1:])
        states, row = economy.next_states(after, economy.graph.others), 0
        for name, size in zip(economy.graph.others, economy.shape, strict=True):
            row = row * size + states[index_of(name)]
        weights, next_rows = dense(weights, shape), dense(row, shape, np.int64)
        return self._outcomes.table, weights.reshape(shape[:2]), next_rows.reshape(shape[:2])

    def _after(self, point: Values, shape: tuple[int, ...]) -> tuple[Scope, Array]:
        """The point with outcomes along a new first axis, and their discounted chances."""
        column = (-1, *[1] * len(shape))
        drawn = {name: values.reshape(column) for name, values in self._outcomes.values.items()}
        scope = self.economy.scope(self.period, point, drawn)
        weights = self._outcomes.chances.reshape(column) * scope.finite(DISCOUNT)
        for name, chain in self._chains.items():
            positions = point[index_of(name)], drawn[index_of(f"next_{name}")]
            weights = weights * chain.transitions[positions]
        return scope, weights

    def _next_value(self, states: Values, marginal: Marginal | None) -> tuple[Any, Any]:
        """The next period's value and, if `marginal` is given, its slope in the leading state."""
        economy, graph, period = self.economy, self.economy.graph, self.period + 1
        if self.following is None:
            value = economy.scope(period, states).number(TERMINAL)
            if marginal is None:
                return value, None
            step = economy.small_step(states[graph.lead]) / 100
            more = economy.scope(period, states, {graph.lead: states[graph.lead] + step})
            return value, np.where(value > -np.inf, (more[TERMINAL] - value) / step, np.inf)
        menu = self.following.menu(states)
        slopes = []
        for number, option in enumerate(economy.options if marginal else ()):
            assert marginal
            amounts = {name: array[number] for name, array in menu.amounts.items()}
            np.maximum(amounts[graph.consumption], 0, out=amounts[graph.consumption])
            slopes.append(marginal(economy, period, {**states, **option, **amounts}))
        if len(economy.options) == 1:
            return menu.values[0], slopes[0] if slopes else None
        value, chances = menu.weigh(economy.taste_shock)
        if not slopes:
            return value, None
        return value, weighted_sum(chances, np.stack(np.broadcast_arrays(*slopes)), chances.shape)
