"""Working lives through the 2005 reform, one age at a time over a block of people."""

import functools
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import LAST_YEAR, NOISE, REFORM_YEAR, UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import TYPES, Economy
from hpcmodels.models.loans.moments.tally import (
    Observed,
    Tally,
    empty_history,
    empty_tally,
    observe,
)
from hpcmodels.models.loans.simulation.entrants import draw_entrants, nonborrowers
from hpcmodels.models.loans.simulation.transitions import draw_shocks, grow_older, risks_at
from hpcmodels.models.loans.solver.choice import Choices, Chooser, States, empty_choices
from hpcmodels.simulate.draws import normal_pair
from hpcmodels.simulate.driver import Population

PROFILES = (
    "people",
    "earnings",
    "hours",
    "changed_hours",
    "consumption",
    "wealth",
    "debt",
    "debtor",
)
RECORDED = {
    "year": "calendar year",
    "borrower": "1 for a borrower",
    "in_population": "1 if in the population sample",
    "productivity": "persistent part of the log wage",
    "wage": "dollars for a full-time year",
    "adjustment_cost": "dollars that changing hours would cost",
    "wealth": "dollars at the start of the year",
    "debt": "dollars at the start of the year",
    "hours": "1 is full time",
    "measured_hours": "hours with measurement error",
    "earnings": "dollars",
    "income": "assessable dollars",
    "payment": "dollars paid on the loan",
    "consumption": "dollars",
    "saving": "dollars",
}

Columns = TypeVar("Columns", States, Choices, Observed)


@kernel
def _measure(
    keys: Array, period: int, noise: float, states: States, choices: Choices, seen: Observed
) -> None:
    for i in range(len(keys)):
        seen.hours[i] = choices.hours[i] + noise * normal_pair(keys[i], period, NOISE)[0]
    for i in range(len(keys)):
        seen.earnings[i] = UNIT * states.wage[i] * choices.hours[i]
        seen.income[i] = UNIT * choices.income[i]
        seen.debt[i] = UNIT * states.debt[i]


@kernel
def _add_profiles(states: States, choices: Choices, seen: Observed, out: Array) -> None:
    people = earnings = hours = changed = consumption = wealth = debt = debtors = 0.0
    for i in range(len(seen.present)):
        if seen.present[i]:
            people += 1
            earnings += seen.earnings[i]
            hours += choices.hours[i]
            changed += choices.hours[i] != states.last_hours[i]
            consumption += UNIT * (choices.cash[i] - choices.saving[i])
            wealth += UNIT * states.wealth[i]
            debt += seen.debt[i]
            debtors += seen.debt[i] > 0
    for k, total in enumerate(
        (people, earnings, hours, changed, consumption, wealth, debt, debtors)
    ):
        out[k] += total


def _part(columns: Columns, people: slice) -> Columns:
    return type(columns)(*(column[people] for column in columns))


def _live(
    economy: Economy,
    policies: Arrays,
    people: range,
    borrower: bool,
    tally: Tally,
    profiles: Array,
    panel: Mapping[str, Array],
) -> None:
    """Follow people of one type. The few who die stay in the arrays, but are no longer observed."""
    p, count = economy.parameters, len(people)
    who = draw_entrants(economy, people, borrower)
    productivity, history = np.zeros(count), empty_history(count)
    states = States(who.wealth, who.debt, *np.ones((4, count)))
    choices = empty_choices(count)
    seen = Observed(np.ones(count, np.bool_), who.cohort, who.in_population, *np.empty((4, count)))
    choose = Chooser(economy, policies, count)

    for period, age in enumerate(WORKING_AGES):
        reformed, stop = np.searchsorted(who.cohort, [REFORM_YEAR - period, LAST_YEAR + 1 - period])
        followed = slice(stop)
        states, choices, seen = (
            _part(states, followed),
            _part(choices, followed),
            _part(seen, followed),
        )
        keys = who.keys[followed]
        np.greater_equal(who.last_age[followed], age, out=seen.present)

        draw_shocks(keys, period, risks_at(economy, age, borrower), productivity, states)
        for regime, part in enumerate((slice(reformed), slice(reformed, stop))):
            choose(age, regime, borrower, _part(states, part), _part(choices, part))
        _measure(keys, period, p.hours_noise, states, choices, seen)
        observe(age, borrower, seen, history, tally)
        _add_profiles(states, choices, seen, profiles[period])
        if panel:
            columns = _columns(states, choices, seen) | {
                "year": seen.cohort + period,
                "borrower": np.full(stop, borrower),
                "productivity": productivity[followed],
            }
            rows = who.person[followed][seen.present] - people.start
            for name, array in panel.items():
                array[rows, period] = columns[name][seen.present]
        grow_older(choices, p.gross_return, economy.borrowing_return, states)


def _columns(states: States, choices: Choices, seen: Observed) -> dict[str, Array]:
    return {
        "in_population": seen.in_population,
        "wage": UNIT * states.wage,
        "adjustment_cost": UNIT * states.cost,
        "wealth": UNIT * states.wealth,
        "debt": seen.debt,
        "hours": choices.hours,
        "measured_hours": seen.hours,
        "earnings": seen.earnings,
        "income": seen.income,
        "payment": UNIT * choices.payment,
        "consumption": UNIT * (choices.cash - choices.saving),
        "saving": UNIT * choices.saving,
    }


def _empty() -> dict[str, Array]:
    profiles = np.zeros((len(TYPES), len(WORKING_AGES), len(PROFILES)))
    return empty_tally()._asdict() | {"profiles": profiles}


def tally_of(statistics: Mapping[str, Array]) -> Tally:
    return Tally(*(statistics[name] for name in Tally._fields))


def _simulate(
    economy: Economy, policies: Arrays, people: range, panel: Mapping[str, Array]
) -> dict[str, Array]:
    statistics = _empty()
    split = max(nonborrowers(economy.settings.simulation.people) - people.start, 0)
    for borrower, part in ((False, slice(split)), (True, slice(split, None))):
        if people[part]:
            rows = {name: array[part] for name, array in panel.items()}
            profiles = statistics["profiles"][int(borrower)]
            _live(economy, policies, people[part], borrower, tally_of(statistics), profiles, rows)
    return statistics


def population(economy: Economy, policies: Arrays) -> Population:
    people = economy.settings.simulation.people
    return Population(
        people=people,
        # Large blocks keep an age's policies in the cache; many blocks keep the ranks busy.
        block=min(max(-(-people // 64), 8192), 25_000, people),
        empty=_empty,
        simulate=functools.partial(_simulate, economy, policies),
        periods=("age", np.array(WORKING_AGES)),
        recorded=RECORDED,
    )
