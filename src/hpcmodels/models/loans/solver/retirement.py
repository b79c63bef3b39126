"""Retirement: a saving problem in wealth alone, the same for both types and both regimes.

It is kept in float64, because the borrowing limit lies below the wealth grid and the value is
extrapolated there from two points that are very close together.
"""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans.calibration import RETIRED_AGES, VALUE_FLOOR
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.preferences import aggregator
from hpcmodels.models.loans.schedules import retiree_cash
from hpcmodels.solve.grids import brackets
from hpcmodels.solve.saving.recursive_envelope import best_saving, saving_scratch


def save_for_retirement(
    economy: Economy, age: int, following: Array, resources: Array
) -> tuple[Array, Array]:
    """Saving and value at increasing `resources`, given the value of a retiree a year older."""
    knots, wealth = economy.saving_knots(age)
    cells, weights = brackets(economy.wealth(age + 1), wealth)
    worth = np.maximum(following[cells] + weights * np.diff(following)[cells], VALUE_FLOOR)
    saving, value = np.empty((2, len(resources)))
    scratch = saving_scratch(len(knots), len(resources))
    best_saving(knots, worth, resources, aggregator(economy.patience(age)), scratch, saving, value)
    return saving, value


def solve_retirement(economy: Economy) -> dict[str, Array]:
    value, saving = np.zeros((2, len(RETIRED_AGES), economy.grid.retired_wealth))
    for index, age in reversed(list(enumerate(RETIRED_AGES))):
        cash = retiree_cash(economy.wealth(age), economy.settings.policy, economy.parameters)
        if age == RETIRED_AGES[-1]:
            tastes = aggregator(economy.patience(age))
            value[index] = tastes.today ** (1 / (1 - tastes.inverse_eis)) * cash
        else:
            order = np.argsort(cash)  # the pension falls in steps, so cash can too
            best = save_for_retirement(economy, age, value[index + 1], cash[order])
            saving[index, order], value[index, order] = best
        value[index] = np.maximum(value[index], VALUE_FLOOR)
    return {"retired_value": value, "retired_saving": saving}
