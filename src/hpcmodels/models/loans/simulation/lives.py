"""The plain simulation: each person has one cohort, and lives through the 2005 reform once."""

import bisect
import functools
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import LAST_YEAR, REFORM_YEAR, UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.moments.samples import samples_at, year_rows
from hpcmodels.models.loans.moments.tally import (
    Observed,
    Tally,
    empty_history,
    observe,
    tally_of,
)
from hpcmodels.models.loans.simulation.entrants import draw_entrants, nonborrowers
from hpcmodels.models.loans.simulation.records import draw_errors, empty_statistics, record, unseen
from hpcmodels.models.loans.simulation.years import draw_shocks, grow_older, risks_at
from hpcmodels.models.loans.solver.choice import Choices, Chooser, States, empty_choices
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.simulate.driver import Population

_PILOT_BATCHES, _PILOT_SHARE, _LEAST_PILOT = 20, 0.25, 100_000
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


def _part(columns: Columns, people: slice) -> Columns:
    return type(columns)(*(column[people] for column in columns))


def _live(
    economy: Economy,
    choose: Chooser,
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
    seen, errors = unseen(year_rows(who.cohort), who.in_population), np.empty(count)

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
        draw_errors(keys, period, errors)
        record(states, choices, (p.hours_noise, errors), samples_at(age), seen, profiles[period])
        observe(age, borrower, seen, samples_at(age), history, tally)
        if panel:
            columns = _columns(states, choices, seen) | {
                "year": who.cohort[followed] + period,
                "borrower": np.full(stop, borrower),
                "productivity": productivity[followed],
            }
            rows = who.person[followed][seen.present] - people.start
            for name, array in panel.items():
                array[rows, period] = columns[name][seen.present]
        grow_older(choices, economy.returns, states)
        seen.year[:] += 1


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


def _simulate(
    economy: Economy,
    policies: Arrays,
    people: range,
    panel: Mapping[str, Array],
    group: Team | None = None,
) -> dict[str, Array]:
    statistics, choose = empty_statistics(), Chooser(economy, policies, len(people), group)
    split = bisect.bisect_left(people, nonborrowers(economy.settings.simulation.people))
    for borrower, part in ((False, slice(split)), (True, slice(split, None))):
        if people[part]:
            rows = {name: array[part] for name, array in panel.items()}
            profiles = statistics["profiles"][int(borrower)]
            _live(economy, choose, people[part], borrower, tally_of(statistics), profiles, rows)
    return statistics


def population(economy: Economy, policies: Arrays) -> Population:
    people = economy.settings.simulation.people
    return Population(
        people=people,
        # Large blocks keep an age's policies in the cache; many blocks keep the ranks busy.
        block=min(max(-(-people // 64), 8192), 25_000, people),
        empty=empty_statistics,
        simulate=functools.partial(_simulate, economy, policies),
        periods=("age", np.array(WORKING_AGES)),
        recorded=RECORDED,
        in_group=lambda people, group: _simulate(economy, policies, people, {}, group),
    )


def pilot(economy: Economy, policies: Arrays) -> Population:
    """A smaller population in blocks that are alike, from which to measure noise.

    The blocks of `population` differ in their kinds of people, so they cannot serve as batches.
    """
    people = economy.settings.simulation.people
    people = min(max(round(_PILOT_SHARE * people), _LEAST_PILOT), people)
    smaller = Economy(with_overrides(economy.settings, {"simulation.people": people}))
    block = min(-(-people // _PILOT_BATCHES), 25_000)
    blocks = -(-people // block)

    def simulate(numbers: range, panel: Mapping[str, Array]) -> dict[str, Array]:
        return _simulate(smaller, policies, range(numbers.start // block, people, blocks), {})

    return Population(people, block, empty_statistics, simulate, batches=_PILOT_BATCHES)
