"""Who is simulated: each person's type, cohort, life span, and wealth and debt at 22."""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans import calibration as given
from hpcmodels.models.loans.calibration import COHORTS, UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.simulate.draws import draw, person_keys


class Entrants(NamedTuple):
    """People of one type, in order of cohort. So at any age, each regime is a range of them."""

    person: Array
    keys: Array
    cohort: Array
    last_age: Array
    in_population: Array
    wealth: Array
    debt: Array


def nonborrowers(people: int) -> int:
    return people // 10


def population_size(people: int) -> int:
    """All non-borrowers, and enough borrowers to give them their true share."""
    return round(nonborrowers(people) / (1 - given.BORROWER_SHARE))


def cohort_shares(economy: Economy) -> Array:
    table = economy.settings.population.cohorts
    shares = (
        given.tabulated(table.year_aged_22, table.share, COHORTS)
        if table
        else given.fitted_cohort_shares()
    )
    return np.asarray(shares / shares.sum())


def draw_entrants(economy: Economy, people: range, borrower: bool) -> Entrants:
    simulation = economy.settings.simulation
    person = np.arange(people.start, people.stop, people.step)
    keys = person_keys(simulation.seed, person)
    cohort = np.searchsorted(np.cumsum(cohort_shares(economy))[:-1], draw(keys, 0, given.COHORT))
    order = np.argsort(cohort.astype(np.uint8), kind="stable")
    person, keys, cohort = person[order], keys[order], cohort[order] + COHORTS[0]

    dead_by = 1 - np.cumprod([economy.survival[age] for age in WORKING_AGES[:-1]])
    last_age = WORKING_AGES[0] + np.searchsorted(dead_by, draw(keys, 0, given.DEATH))
    sampled = person < population_size(simulation.people)

    initial = given.INITIAL_WEALTH[borrower]
    log_wealth = initial.log_mean + initial.log_sd * draw(keys, 0, given.WEALTH, normal=True)
    wealth = np.exp(np.minimum(log_wealth, given.MOST_LOG_WEALTH))
    wealth *= draw(keys, 0, given.NO_WEALTH) >= initial.chance_of_none
    log_debt = given.LOG_DEBT_MEAN + given.LOG_DEBT_SD * draw(keys, 0, given.DEBT, normal=True)
    debt = borrower * np.minimum(np.exp(log_debt), given.MOST_DEBT)
    return Entrants(person, keys, cohort, last_age, sampled, wealth / UNIT, debt / UNIT)
