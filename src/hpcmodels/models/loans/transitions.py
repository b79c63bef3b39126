"""The laws of motion of wages and wealth. That of debt is part of the budget.

ln w = δ0 + δ1 age + δ2 age² + borrower (δE0 + δE1 age) + θ + ε         θ' = ρ θ + ν
A' = R S, or (R + wedge) S when borrowing
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.equations import equation
from hpcmodels.models.loans.calibration import UNIT
from hpcmodels.models.loans.settings import Parameters


def mean_log_wage(age: int, borrower: bool, p: Parameters) -> float:
    """In units of $40,000."""
    premium = p.borrower_level + p.borrower_age * age if borrower else 0.0
    return p.wage_level + p.wage_age * age + p.wage_age_squared * age**2 + premium - math.log(UNIT)


@equation
def next_productivity(productivity: Any, shock: Any, persistence: float) -> Any:
    return persistence * productivity + shock


def wage_covariances(ages: int, p: Parameters) -> Array:
    """The covariances of θ + ε over a working life, which follow from `next_productivity`."""
    loadings = np.diag([p.sd_initial, *[p.sd_persistent] * (ages - 1)])  # by age, then by shock
    for age in range(1, ages):
        loadings[age] = next_productivity(loadings[age - 1], loadings[age], p.persistence)
    persistent = np.einsum("as,bs->ab", loadings, loadings)
    return np.asarray(persistent + p.sd_transitory**2 * np.eye(ages))


class Returns(NamedTuple):
    saving: float
    borrowing: float


def returns_of(p: Parameters) -> Returns:
    return Returns(p.gross_return, p.gross_return + p.borrowing_wedge)


@equation
def return_on(balance: Any, returns: Returns) -> Any:
    """The gross return on saving, or on the wealth that it becomes: they have the same sign."""
    return (balance >= 0) * returns.saving + (balance < 0) * returns.borrowing


@equation
def next_wealth(saving: Any, returns: Returns) -> Any:
    return saving * return_on(saving, returns)
