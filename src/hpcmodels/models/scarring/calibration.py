"""The calendar, the labour states and the transfer programmes. Money is dollars a quarter."""

from typing import NamedTuple

LAST_WORKING = 160
LAST_PERIOD = 200
FIRST_LATE = 113  # the first quarter after age 50, when people may apply for disability insurance

OFFER, BARRED_OFFER, LAID_OFF, JOBLESS, BARRED, PENSIONED = range(1, 7)

HOURS = 500
SHOCK_CHANCE = 0.25  # that productivity moves in a quarter
MATCH_SPAN = 3.5  # standard deviations on each side
DISABLED_BELOW = -0.7  # as a share of the productivity grid's half-width
FIRST_CASH = 1000 + 4 * 499_000 / 509  # the fifth node of the paper's grid

FOOD_STAMPS, FOOD_STAMP_DISREGARD, FOOD_STAMP_TAPER = 609.0, 1550.0, 0.3
PENSION_AGE = 50  # whose earnings set the pension
PENSION_BRACKETS = ((0.0, 1203.0, 0.9), (1203.0, 7260.0, 0.32), (7260.0, 16638.0, 0.15))

LOW_EDUCATION_SHARE = 0.7  # of the regressions' sample
FORECAST_HORIZONS = (8, 16, 24, 32, 40)
LUCK_PERIOD, BAD_LUCK, GOOD_LUCK = 30, 0.1, 0.025  # early luck is judged by experience then


class Variant(NamedTuple):
    span: float  # of the productivity grid, in standard deviations on each side
    scars: bool  # whether a layoff lowers productivity


VARIANTS = {"baseline": Variant(11.0, False), "extended": Variant(30.5, True)}

ALL_DELTAS = tuple(i / 100 for i in range(101))
FEWER_DELTAS = (*ALL_DELTAS[:21], 0.23, 0.26, 0.3, 0.35, 0.4, 0.5, 0.7, 1.0)
EGM_DELTAS = (0.0, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)
EGM_CASH = (1.0, 2e6)
EGM_SHIFT = 1000.0  # the nodes are geometric in cash plus this


def age(period: int) -> int:
    """Birthdays come a quarter early, as in the authors' program, except at 51 and 63."""
    return 23 + (period - (period in (FIRST_LATE - 1, LAST_WORKING))) // 4
