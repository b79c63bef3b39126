"""The counts and sums behind the moments, taken one age at a time with no panel kept.

Everything here is in dollars, and depends only on what a data set could observe. Simulated
people and a user's panel go through the same tally, with weights from `samples.py`.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.simd import where
from hpcmodels.compiled.vector_math import bits_of, log
from hpcmodels.models.loans.calibration import (
    PRICES_2004,
    WORKING_AGES,
)

FIRST_AGE = WORKING_AGES[0]
LEAST_EARNINGS = 2914.6 / PRICES_2004
THRESHOLDS = (25_347.0, 35_000.0)  # of repayment before and after the reform, in that time's prices
BIN_WIDTH, BINS_EACH_SIDE = 500.0, 20
SAME_HOURS = 1 / 40.062
LAGS = (1, 5)

# Growth is binned by age, because the residual differs from it by an age effect that is only known
# at the end. The bins are even in g / (1 + |g|): 0.002 wide at the percentiles that are wanted.
GROWTH_BINS = 2048
# Debt bins are the leading bits of the float 64 + debt: 256 for each doubling, up to $2 billion.
DEBT_BINS, _DEBT_SHIFT, _FIRST_DEBT_BIN = 25 * 256, 44, (1023 + 6) << 8
GRAIN = 2**16  # growth is counted in whole numbers, of which this many make one person


class Tally(NamedTuple):
    earnings: Array  # (age, borrower, cohort from 1991, k): the sum of (log earnings)^k
    growth: Array  # (lag, age, bin)
    bunching: Array  # (after the reform, bin)
    debts: Array  # (all debtors, just below the threshold, just above it; bin)
    hours: Array  # borrowers' count and sum
    unchanged: Array  # changes in hours: all, and small ones
    hours_changes: Array  # (k): the sum of (change in log hours)^k
    persistence: Array  # bunchers of 2004 seen in 2005: all, and those who bunch again


def empty_tally() -> Tally:
    ages = len(WORKING_AGES)
    return Tally(
        earnings=np.zeros((ages, 2, 2, 3)),
        growth=np.zeros((len(LAGS), ages, GROWTH_BINS), np.int64),
        bunching=np.zeros((2, 2 * BINS_EACH_SIDE)),
        debts=np.zeros((3, DEBT_BINS)),
        hours=np.zeros(2),
        unchanged=np.zeros(2),
        hours_changes=np.zeros(5),
        persistence=np.zeros(2),
    )


def tally_of(statistics: Mapping[str, Array]) -> Tally:
    return Tally(*(statistics[name] for name in Tally._fields))


def growth_edges() -> Array:
    squeezed = np.linspace(-1, 1, GROWTH_BINS + 1)
    return np.asarray(squeezed / np.maximum(1 - np.abs(squeezed), 1e-4))


class Observed(NamedTuple):
    """People of one age and type."""

    present: Array
    year: Array  # a row of the table of samples
    in_population: Array
    probed: Array  # their place near a threshold is counted elsewhere
    earnings: Array
    income: Array
    debt: Array  # at the start of the year
    hours: Array  # as measured


class History(NamedTuple):
    """What the tally remembers of each person. NaN stands for not seen."""

    log_earnings: Array  # (age modulo 5, person)
    hours: Array
    bunched: Array  # just below the old threshold
    scratch: Array


def empty_history(people: int) -> History:
    unseen = np.full((max(LAGS) + 2, people), np.nan)
    return History(unseen[:-2], unseen[-2], np.zeros(people, np.bool_), unseen[-1])


@inline
def bunches_before(age: int, income: float) -> bool:
    return (age >= 24) & (THRESHOLDS[0] - BIN_WIDTH < PRICES_2004 * income <= THRESHOLDS[0])


@inline
def bunches_after(income: float) -> bool:
    return THRESHOLDS[1] - BIN_WIDTH < income <= THRESHOLDS[1]


@inline
def _debt_bin(debt: float) -> int:
    return int(min((bits_of(64 + debt) >> _DEBT_SHIFT) - _FIRST_DEBT_BIN, DEBT_BINS - 1))


@inline
def count_earnings(
    age: int, borrower: bool, seen: Observed, samples: Array, past: History, out: Tally
) -> None:
    t, memory = age - FIRST_AGE, len(past.log_earnings)
    for i in range(len(seen.present)):
        counted = seen.present[i] & (seen.earnings[i] >= LEAST_EARNINGS)
        past.scratch[i] = where(counted, log(seen.earnings[i]), math.nan)
    now, sums = past.log_earnings[t % memory], out.earnings[t, int(borrower)]
    earlier = past.log_earnings[(t - LAGS[0]) % memory], past.log_earnings[(t - LAGS[1]) % memory]
    for i in range(len(seen.present)):
        if not seen.in_population[i]:
            continue
        x, sample = past.scratch[i], at(samples, seen.year[i])
        if not math.isnan(x):
            for cohorts, weight in enumerate((sample.older, sample.younger)):
                sums[cohorts, 0] += weight
                sums[cohorts, 1] += weight * x
                sums[cohorts, 2] += weight * x * x
            grains = int(GRAIN * (sample.older + sample.younger))
            for lag in range(len(LAGS)):
                growth = x - earlier[lag][i]
                if not math.isnan(growth):
                    position = int((1 + growth / (1 + abs(growth))) * GROWTH_BINS / 2)
                    out.growth[lag, t, position] += grains
        now[i] = x


@inline
def count_near_threshold(
    weight: float, income: float, debt: float, sample: Any, out: Tally
) -> None:
    """A debtor's place in the bins of income."""
    for after, share, prices in ((0, sample.before, PRICES_2004), (1, sample.after, 1.0)):
        position = math.floor((prices * income - THRESHOLDS[after] - 1) / BIN_WIDTH)
        if -BINS_EACH_SIDE <= position < BINS_EACH_SIDE:
            out.bunching[after, position + BINS_EACH_SIDE] += weight * share
    if abs(income - THRESHOLDS[1]) <= BIN_WIDTH:
        out.debts[1, _debt_bin(debt)] += weight * sample.reformed * bunches_after(income)
        out.debts[2, _debt_bin(debt)] += weight * sample.reformed * (income > THRESHOLDS[1])


@inline
def _count_debtors(age: int, seen: Observed, samples: Array, past: History, out: Tally) -> None:
    for i in range(len(seen.present)):
        sample, income, debt = at(samples, seen.year[i]), seen.income[i], seen.debt[i]
        if past.bunched[i] and seen.present[i]:
            out.persistence[0] += sample.reform_year
        debtor = seen.present[i] & (debt > 0) & (age > FIRST_AGE)
        if debtor:
            out.debts[0, _debt_bin(debt)] += sample.reformed
            out.persistence[1] += sample.reform_year * (past.bunched[i] & bunches_after(income))
            if not seen.probed[i]:
                count_near_threshold(1.0, income, debt, sample, out)
        past.bunched[i] = debtor & bunches_before(age, income)


@inline
def _count_hours(
    age: int, borrower: bool, seen: Observed, samples: Array, past: History, out: Tally
) -> None:
    for i in range(len(seen.present)):
        now, before = seen.hours[i], past.hours[i]
        past.scratch[i] = where((now > 0) & (before > 0), log(now / before), math.nan)
    count = total = pairs = small = n = s1 = s2 = s3 = s4 = 0.0
    for i in range(len(seen.present)):
        now, before, change = at(seen.hours, i), past.hours[i], past.scratch[i]
        past.hours[i] = now if seen.present[i] else math.nan
        if seen.present[i] and age > FIRST_AGE:
            weight = at(samples, seen.year[i]).window
            count, total = count + weight, total + weight * now
            pairs += weight * (not math.isnan(before))
            small += weight * (abs(now - before) <= SAME_HOURS)
            if not math.isnan(change):
                square = change * change
                n, s1, s2 = n + weight, s1 + weight * change, s2 + weight * square
                s3, s4 = s3 + weight * square * change, s4 + weight * square * square
    if borrower:
        out.hours[0] += count
        out.hours[1] += total
    out.unchanged[0] += pairs
    out.unchanged[1] += small
    for k, value in enumerate((n, s1, s2, s3, s4)):
        out.hours_changes[k] += value


@kernel
def observe(
    age: int, borrower: bool, seen: Observed, samples: Array, past: History, out: Tally
) -> None:
    """Add one age to the tally. Call it for each age in turn, with people in the same order."""
    count_earnings(age, borrower, seen, samples, past, out)
    _count_hours(age, borrower, seen, samples, past, out)
    if borrower:
        _count_debtors(age, seen, samples, past, out)
