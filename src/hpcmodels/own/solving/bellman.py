"""The right-hand side of the Bellman equation, given the next period's solution.

    utility + E[discount × (survival × V(next states) + (1 - survival) × bequest)]

On its own it sums over every joint outcome, and so is the plain twin of the faster methods.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Values
from hpcmodels.own.compiling.sums import shape_of, weighted_sum
from hpcmodels.own.declaring.graph import BEQUEST, DISCOUNT, MARGINAL, TERMINAL, UTILITY
from hpcmodels.own.economy import Economy
from hpcmodels.own.lotteries import index_of
from hpcmodels.own.solving.policy import Marginal, Place, Policy, place_of

_STEP = 1e-5  # of the numerical derivative of utility, relative to consumption


def declared_marginal(economy: Economy, period: int, point: Values) -> Any:
    return economy.scope(period, point)[MARGINAL]


def numerical_marginal(economy: Economy, period: int, point: Values) -> Any:
    name = economy.graph.consumption
    spent = np.maximum(point[name], 0)
    up, down = (
        economy.scope(period, point, {name: spent * (1 + side * _STEP)})[UTILITY]
        for side in (1, -1)
    )
    return (up - down) / (2 * _STEP * spent)


class Branch(NamedTuple):
    """Living on, or not, in each outcome. `slope` is that of the value or the state, in saving."""

    chances: Any
    value: Any = None  # unless it is the next period's
    slope: Any = None


class Prospect(NamedTuple):
    """Where some states and choices lead. It does not depend on the next period's solution."""

    shape: tuple[int, ...]  # with the outcomes first
    discount: Any
    branches: list[Branch]
    place: Place | None


class Bellman:
    """`following` is None in the last period."""

    def __init__(self, economy: Economy, period: int, following: Policy | None) -> None:
        self.economy, self.period, self.following = economy, period, following
        self.ends = following is None and not {TERMINAL, BEQUEST} & economy.graph.rules.keys()

    def utility(self, point: Values) -> Any:
        scope, risk = self.economy.scope(self.period, point), self.economy.risk
        utility = scope[UTILITY]
        if np.size(utility) and not utility.max() < np.inf:
            raise scope.complaint(UTILITY, ~(utility < np.inf), "")
        if risk and np.any(wrong := (risk.sign * utility < 0) & (utility > -np.inf)):
            form = "c ** (1 - inverse_eis) / (1 - inverse_eis)"
            raise scope.complaint(
                UTILITY, wrong, f", but under EpsteinZin it has the sign of {form}"
            )
        return utility

    def objective(self, point: Values) -> Array:
        """Utility plus the expected, discounted value, at states and choices."""
        total = self.utility(point) + self.worth(point)
        return np.broadcast_to(total, shape_of(point))

    def worth(self, point: Values) -> Any:
        if self.ends:
            return 0.0
        return self.finish(*self.sums(self.prospect(point), None))[0]

    def worth_of_saving(self, point: Values, marginal: Marginal) -> tuple[Array, Array]:
        """The expected, discounted value of `saving`, and its slope by the envelope theorem."""
        if self.ends:
            return np.zeros(shape_of(point)), np.zeros(shape_of(point))
        return self.finish(*self.sums(self.prospect(point, sloped=True), marginal))

    def prospect(self, point: Values, *, sloped: bool = False) -> Prospect:
        """A chain whose next value is in `point` is not drawn."""
        economy, graph, period = self.economy, self.economy.graph, self.period
        scope, dimensions = economy.scope(period, point), len(shape_of(point))
        for name in self.following.averaged_over if self.following else ():
            scope.update(economy.at_positions(name, point[index_of(name)], "next_"))
        chains = [name for name in graph.chains if f"next_{name}" not in scope]
        drawn, chances = economy.lotteries.ahead(scope, dimensions, chains)
        scope.update(drawn)
        step = economy.small_step(point["saving"]) if sloped else 0.0

        def richer(step: Any) -> Any:
            same = {key: value for key, value in scope.items() if key not in graph.after_saving}
            return economy.scope(period, same, {"saving": point["saving"] + step})

        def known(chances: Any, value: Any, more: Any) -> Branch:
            """The user's own functions have sharper bends than a state's law has."""
            if not sloped:
                return Branch(chances, value)
            rise = (more(richer(step / 100)) - value) / (step / 100)
            return Branch(chances, value, np.where(value > -np.inf, rise, np.inf))

        def terminal(scope: Any) -> Any:
            return economy.scope(period + 1, economy.next_states(scope)).number(TERMINAL)

        goes_on = bool(self.following) or TERMINAL in graph.rules
        survival = economy.survival(scope) if goes_on else 0.0
        living, branches, place = chances if survival is None else chances * survival, [], None
        if self.following:
            states, key = economy.next_states(scope), f"next_{graph.lead}"
            place = place_of(economy, self.following.rows, period + 1, states)
            gain = (richer(step).finite(key) - states[graph.lead]) / step if sloped else None
            branches.append(Branch(living, None, gain))
        elif goes_on:
            branches.append(known(living, terminal(scope), terminal))
        if BEQUEST in graph.rules and survival is not None:
            dying = chances * (1 - survival)
            branches.append(known(dying, scope.number(BEQUEST), lambda scope: scope[BEQUEST]))
        discount = scope.finite(DISCOUNT)
        if not economy.risk:
            branches = [branch._replace(chances=branch.chances * discount) for branch in branches]
        shapes = [np.shape(part) for branch in branches for part in branch]
        shape = np.broadcast_shapes(np.shape(discount), place.shape if place else (), *shapes)
        return Prospect(shape, discount, branches, place)

    def sums(self, prospect: Prospect, marginal: Marginal | None) -> tuple[Any, Any]:
        """The expectations behind the worth and its slope. They are linear in the chances."""
        risk, shape, discount = self.economy.risk, prospect.shape, prospect.discount
        total, rise = list[Array](), list[Array]()
        for chances, value, slope in prospect.branches:
            weights = chances
            if value is None:
                assert self.following
                assert prospect.place
                gain, (value, slope) = slope, self.following.value(prospect.place, marginal)
                weights = chances * gain if marginal else None
            if risk:
                value = risk.into(discounted := discount * value)
                if marginal:
                    steepness = discount * risk.slope(discounted, value)
                    weights = np.where(weights != 0, weights * steepness, 0.0)
            total.append(weighted_sum(chances, value, shape))
            if marginal:
                rise.append(weighted_sum(weights, slope, shape))
        return sum(total[1:], total[0]), sum(rise[1:], rise[0]) if rise else None

    def finish(self, total: Any, rise: Any) -> tuple[Any, Any]:
        if not (risk := self.economy.risk):
            return total, rise
        worth = risk.out_of(total)
        if rise is None:
            return worth, None
        slope = rise / risk.slope(worth, total)
        return worth, np.where(np.isnan(slope), np.where(np.isinf(total), np.inf, 0.0), slope)
