"""Checking stored policies with the plain solver, which shares no code with the fast ones.

It works out what following the policies is worth in every state, backwards from the last quarter.
They are optimal if no single other choice is worth more, which a full search tests in a sample.
"""

from collections.abc import Callable

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring import plain
from hpcmodels.models.scarring.budget import cash_after
from hpcmodels.models.scarring.calibration import FIRST_LATE, LAST_WORKING
from hpcmodels.models.scarring.plain import Options
from hpcmodels.models.scarring.solver.policies import People, Policy


def following(policy: Policy, delta: float) -> Callable[[int, int, Options], Array]:
    """The value of a state to someone who obeys the policy, for `plain.backwards`."""
    economy = policy.economy

    def value(period: int, state: int, branches: Options) -> Array:
        shape = plain.shape_of(economy, state)
        j, m, point = np.indices(shape).reshape(3, -1)
        people = People(np.full(len(j), state), j, m, economy.cash[point], np.full(len(j), delta))
        acts, _, consumption, _ = (x.reshape(shape) for x in policy.decide(period, people))
        cash, returns = economy.cash, economy.gross_return
        values = [
            plain.value_of(
                economy, b, consumption, cash_after(cash, consumption, b.income, returns)
            )
            for b in branches
        ]
        return np.where(acts, values[-1], values[0])

    return value


def losses(policy: Policy, delta: float, problems: int) -> Array:
    """What the policy gives up, in percent of value, at every cash point of a sample of states."""
    economy, obey = policy.economy, following(policy, delta)
    random = np.random.default_rng(economy.settings.simulation.seed)
    periods = random.integers(1, LAST_WORKING, problems, endpoint=True)
    states = np.where(
        periods < FIRST_LATE, random.choice([1, 3, 4], problems), random.integers(1, 7, problems)
    )
    found = []

    def value(period: int, state: int, branches: Options) -> Array:
        values = obey(period, state, branches)
        for _ in range(np.sum((periods == period) & (states == state))):
            j, m = random.integers(values.shape[:2])
            found.append(100 * (1 - plain.best_value(economy, branches, j, m) / values[j, m]))
        return values

    for _ in plain.backwards(economy, delta, value):
        pass
    return np.concatenate(found)
