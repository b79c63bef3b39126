"""The figures that the loan model takes as given, from de Silva (2025), in 2005 dollars."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from hpcmodels.compiled.arrays import Array

UNIT = 40_000.0  # dollars in one unit of the model's money
PRICES_2004 = 48571 / 50929

WORKING_AGES = range(22, 65)
RETIRED_AGES = range(65, 90)
ALL_AGES = range(22, 91)
COHORTS = range(1963, 2020)  # the year of turning 22
FIRST_OBSERVED_YEAR, REFORM_YEAR, LAST_YEAR = 1991, 2005, 2019

BORROWER_SHARE = 0.30857
LOG_DEBT_MEAN, LOG_DEBT_SD, MOST_DEBT = 9.40411, 0.85720, 146_893.0
MOST_LOG_WEALTH = 10.79854

MOST_HOURS = 10.0
CASH_FLOOR = 0.001  # in units
VALUE_FLOOR = 1e-5


class InitialWealth(NamedTuple):
    chance_of_none: float
    log_mean: float
    log_sd: float


INITIAL_WEALTH = {  # by whether the person is a borrower
    True: InitialWealth(0.19653, 7.41663, 1.72958),
    False: InitialWealth(0.34961, 6.79535, 2.63874),
}


def borrowing_limit(age: int) -> float:
    """The least that can be carried into `age`, in units."""
    if age == ALL_AGES[-1]:
        return 0.0
    return float(polyval(age, [14020.93, -1401.6396, 33.143482, -0.36818655, 0.0016546])) / UNIT


def _scaled_ages() -> Array:
    return np.asarray((np.array(ALL_AGES) - 56) / 34)


def fitted_death_probability() -> Array:
    return np.asarray(np.exp(polyval(_scaled_ages(), [-5.5338, 3.0518, 0.7984, -0.2159])))


def fitted_household_scale() -> Array:
    coefficients = [1.8527, -1.2807, 0.553, 2.2497, -2.5131, -1.1942, 1.5334]
    return np.asarray(polyval(_scaled_ages(), coefficients))


def fitted_cohort_shares() -> Array:
    years = (np.array(COHORTS) - 1991) / 28
    return np.asarray(polyval(years, [1.919, 0.637, 0.036, 0.948, -0.255, -1.338, -0.772]))


def tabulated(keys: Sequence[float], values: Sequence[float], wanted: range) -> Array:
    """A column of a user's table, in the order of `wanted`."""
    table = dict(zip(keys, values, strict=True))
    return np.array([table[key] for key in wanted])


# The streams of draws: those of each year, those made at 22 only, and those of probes.
WAGE, COST, NOISE, COHORT, DEATH, DEBT, NO_WEALTH, WEALTH, PICK, SHIFT, CULL, SPLIT = range(12)
