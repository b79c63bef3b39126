"""The counts and sums behind the 44 moments, taken one age at a time with no panel kept.

Everything here is in dollars, and depends only on what a data set could observe.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.vector_math import bits_of, log
from hpcmodels.models.loans.calibration import (
    FIRST_OBSERVED_YEAR,
    PRICES_2004,
    REFORM_YEAR,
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
        bunching=np.zeros((2, 2 * BINS_EACH_SIDE), np.int64),
        debts=np.zeros((3, DEBT_BINS), np.int64),
        hours=np.zeros(2),
        unchanged=np.zeros(2, np.int64),
        hours_changes=np.zeros(5),
        persistence=np.zeros(2, np.int64),
    )


def growth_edges() -> Array:
    squeezed = np.linspace(-1, 1, GROWTH_BINS + 1)
    return np.asarray(squeezed / np.maximum(1 - np.abs(squeezed), 1e-4))


class Observed(NamedTuple):
    """People of one age and type."""

    present: Array
    cohort: Array
    in_population: Array
    earnings: Array
    income: Array
    debt: Array  # at the start of the year
    hours: Array  # as measured


class History(NamedTuple):
    """What the tally remembers of each person. NaN stands for not seen."""

    log_earnings: Array  # (age modulo 5, person)
    hours: Array
    log_hours_change: Array
    bunched: Array


def empty_history(people: int) -> History:
    unseen = np.full((max(LAGS) + 2, people), np.nan)
    return History(unseen[:-2], unseen[-2], unseen[-1], np.zeros(people, np.bool_))


@inline
def _just_below(income: float, threshold: float) -> bool:
    return threshold - BIN_WIDTH < income <= threshold


@inline
def _tally_earnings(age: int, borrower: bool, seen: Observed, past: History, out: Tally) -> None:
    t, memory = age - FIRST_AGE, len(past.log_earnings)
    for i in range(len(seen.present)):
        if not seen.in_population[i]:
            continue
        counted = seen.present[i] and seen.earnings[i] >= LEAST_EARNINGS
        x = log(seen.earnings[i]) if counted else math.nan
        if counted and seen.cohort[i] + t >= FIRST_OBSERVED_YEAR:
            sums = out.earnings[t, int(borrower), int(seen.cohort[i] >= FIRST_OBSERVED_YEAR)]
            sums[0] += 1
            sums[1] += x
            sums[2] += x * x
            for index, lag in enumerate(LAGS):
                growth = x - past.log_earnings[(t - lag) % memory, i]
                if not math.isnan(growth):
                    out.growth[
                        index, t, int((1 + growth / (1 + abs(growth))) * GROWTH_BINS / 2)
                    ] += 1
        past.log_earnings[t % memory, i] = x


@inline
def _tally_debtors(age: int, seen: Observed, past: History, out: Tally) -> None:
    for i in range(len(seen.present)):
        year = seen.cohort[i] + age - FIRST_AGE
        if not REFORM_YEAR - 3 <= year <= 2018:
            continue
        after = year >= REFORM_YEAR
        debtor = seen.present[i] & (seen.debt[i] > 0) & (age > FIRST_AGE)
        income = seen.income[i] if after else PRICES_2004 * seen.income[i]
        threshold = THRESHOLDS[1] if after else THRESHOLDS[0]
        if year < REFORM_YEAR + 3:
            position = math.floor((income - threshold - 1) / BIN_WIDTH) + BINS_EACH_SIDE
            if debtor and 0 <= position < 2 * BINS_EACH_SIDE:
                out.bunching[int(after), position] += 1
            bunches = debtor and _just_below(income, threshold)
            if year == REFORM_YEAR - 1:
                past.bunched[i] = bunches and age >= 24
            elif year == REFORM_YEAR and past.bunched[i] and seen.present[i]:
                out.persistence[0] += 1
                out.persistence[1] += bunches
        if after:
            size = (bits_of(64 + max(seen.debt[i], 0.0)) >> _DEBT_SHIFT) - _FIRST_DEBT_BIN
            size = min(size, DEBT_BINS - 1) if debtor else i % DEBT_BINS
            out.debts[0, size] += debtor
            if abs(income - threshold) <= BIN_WIDTH and debtor:
                out.debts[1, size] += _just_below(income, threshold)
                out.debts[2, size] += income > threshold


@inline
def _tally_hours(age: int, borrower: bool, seen: Observed, past: History, out: Tally) -> None:
    for i in range(len(seen.present)):
        now, before = seen.hours[i], past.hours[i]
        change = log(now / before)
        past.log_hours_change[i] = change if (now > 0) & (before > 0) else math.nan
    count = total = n = s1 = s2 = s3 = s4 = 0.0
    pairs = small = 0
    for i in range(len(seen.present)):
        now, before, change = at(seen.hours, i), past.hours[i], past.log_hours_change[i]
        past.hours[i] = now if seen.present[i] else math.nan
        if (
            seen.present[i]
            and age > FIRST_AGE
            and seen.cohort[i] + age - FIRST_AGE >= FIRST_OBSERVED_YEAR
        ):
            count, total = count + 1, total + now
            pairs += not math.isnan(before)
            small += abs(now - before) <= SAME_HOURS
            if not math.isnan(change):
                square = change * change
                n, s1, s2, s3, s4 = (
                    n + 1,
                    s1 + change,
                    s2 + square,
                    s3 + square * change,
                    s4 + square * square,
                )
    if borrower:
        out.hours[0] += count
        out.hours[1] += total
    out.unchanged[0] += pairs
    out.unchanged[1] += small
    for k, value in enumerate((n, s1, s2, s3, s4)):
        out.hours_changes[k] += value


@kernel
def observe(age: int, borrower: bool, seen: Observed, past: History, out: Tally) -> None:
    """Add one age to the tally. Call it for each age in turn, with people in the same order."""
    _tally_earnings(age, borrower, seen, past, out)
    _tally_hours(age, borrower, seen, past, out)
    if borrower:
        _tally_debtors(age, seen, past, out)
