"""The calendar years that each moment is measured in.

A table has a row for each year and a column for each sample. It says how much one person-year of
that year counts there: 1 or 0 for a real person, and more for one who stands for many.
"""

import functools

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans.calibration import (
    COHORTS,
    FIRST_OBSERVED_YEAR,
    LAST_YEAR,
    REFORM_YEAR,
    WORKING_AGES,
)

YEARS = np.arange(COHORTS[0], LAST_YEAR + 1)


def _samples(age: int) -> dict[str, Array]:
    window = YEARS >= FIRST_OBSERVED_YEAR
    younger = YEARS - (age - WORKING_AGES[0]) >= FIRST_OBSERVED_YEAR
    return {
        "followed": YEARS <= LAST_YEAR,
        "window": window,
        "older": window & ~younger,  # these two are for the population's earnings, by cohort
        "younger": window & younger,
        "before": (YEARS >= REFORM_YEAR - 3) & (YEARS < REFORM_YEAR),
        "after": (YEARS >= REFORM_YEAR) & (YEARS < REFORM_YEAR + 3),
        "reformed": (YEARS >= REFORM_YEAR) & (YEARS <= 2018),
        "reform_year": YEARS == REFORM_YEAR,
    }


SAMPLE = np.dtype([(name, np.float64) for name in _samples(WORKING_AGES[0])], align=True)


def year_rows(years: Array) -> Array:
    """Earlier years than the table's are in no moment, like its first."""
    return np.asarray(np.clip(years - YEARS[0], 0, len(YEARS) - 1))


def as_table(weights: Array) -> Array:
    """From a matrix of weights, whose last axis is the sample."""
    return np.array(weights, np.float64, order="C").view(SAMPLE)[..., 0]


def as_matrix(table: Array) -> Array:
    return table[..., None].view(np.float64)


@functools.cache
def samples_at(age: int) -> Array:
    """The table for real people of this age."""
    return as_table(np.column_stack(list(_samples(age).values())))
