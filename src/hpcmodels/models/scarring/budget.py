"""Incomes, in dollars a quarter, and the budget. Income arrives at the end of the quarter.

Y = 500 exp(α + b1 age + b2 age² + u + a)          x' = R (x - c) + y
"""

from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.equations import equation
from hpcmodels.compiled.jit import inline
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.settings import Education, Parameters


def earnings(age: Array | int, luck: Array, group: Education) -> Array:
    """`luck` is productivity plus match quality."""
    profile = group.wage_level + group.wage_age * age + group.wage_age_squared * age**2
    return np.asarray(fixed.HOURS * np.exp(profile + luck))


def with_food_stamps(income: Array) -> Array:
    taper = fixed.FOOD_STAMP_TAPER * np.maximum(income - fixed.FOOD_STAMP_DISREGARD, 0)
    return np.asarray(income + np.maximum(fixed.FOOD_STAMPS - taper, 0))


def working_income(earned: Array, group: Education) -> Array:
    return np.asarray(np.maximum(with_food_stamps(earned) - group.work_cost, 1))


def insured_income(lost: Array, p: Parameters) -> Array:
    """In the quarter after a layoff from a job that would now pay `lost`."""
    cap = np.inf if p.ui_cap is None else p.ui_cap
    return with_food_stamps(np.minimum(p.ui_replacement * lost, cap))


def pension_income(productivity: Array, group: Education) -> Array:
    base = earnings(fixed.PENSION_AGE, productivity, group)
    parts = [rate * (base.clip(low, high) - low) for low, high, rate in fixed.PENSION_BRACKETS]
    return with_food_stamps(np.asarray(sum(parts)))


class Incomes(NamedTuple):
    """One quarter's, by productivity and match."""

    working: Array
    insured: Array
    pension: Array


@inline
def income_of(state: int, acts: bool, node: int, match: int, incomes: Incomes) -> Any:
    """What a person receives at the end of a quarter. `acts` is whether they work or apply."""
    if acts and state <= fixed.BARRED_OFFER:
        return incomes.working[node, match]
    if state == fixed.LAID_OFF:
        return incomes.insured[node, match]
    return incomes.pension[node] if state == fixed.PENSIONED else fixed.FOOD_STAMPS


def cash_after(cash: Array, consumption: Array, income: Array | float, returns: float) -> Array:
    return np.asarray(returns * (cash - consumption) + income)


@equation
def consumption_for(cash: Any, next_cash: Any, income: Any, returns: float) -> Any:
    """The inverse of `cash_after`."""
    return cash - (next_cash - income) / returns
