"""The moments of a user's person-year panel, through the simulation's own tally.

People are dealt at random into groups, each of which is tallied once. Tallies add up, so the
bootstrap resamples whole groups, and its cost does not grow with the panel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.samples import compact
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.roles import PERSON, are_distinct, require_unit, say_roles, year_column
from hpcmodels.io.tables.table import Name, Table
from hpcmodels.models.loans.calibration import LAST_YEAR, WORKING_AGES
from hpcmodels.models.loans.moments.definitions import moments
from hpcmodels.models.loans.moments.samples import samples_at, year_rows
from hpcmodels.models.loans.moments.tally import (
    Observed,
    Tally,
    empty_history,
    empty_tally,
    observe,
)

GROUPS = 400
HOURS = ("measured_hours", "hours")
COLUMNS: list[Name] = [PERSON, "year", ("birth_year", "age"), "earnings", "income", "debt", HOURS]

# A part of the tally sees only the person-years that have its values. Hours, for one, tend to come
# from a survey and incomes from tax records.
_PARTS = {
    ("earnings",): ("earnings", "growth"),
    ("income", "debt"): ("bunching", "debts", "persistence"),
    ("hours",): ("hours", "unchanged", "hours_changes"),
}


class People(NamedTuple):
    cohort: Array
    borrower: Array
    in_population: Array


class Years(NamedTuple):
    """One entry for each person-year. `values` are NaN where they are missing."""

    person: Array
    period: Array
    values: dict[str, Array]


def _by_person(table: Table, person: Array, name: Name, values: Array, problem: str) -> Array:
    """Each person's one value, from the rows that have it."""
    first, known = np.full(person.max() + 1, np.nan), ~np.isnan(values)
    first[person[known][::-1]] = values[known][::-1]
    table.refuse(
        known & (first[person] != values), name, f"{problem} in this person's earlier rows"
    )
    table.refuse(np.isnan(first[person]), name, "is missing in all of this person's rows")
    return first


def _flag(table: Table, person: Array, name: str) -> Array:
    flags = table.flags(name)
    return _by_person(table, person, name, flags, "differs from the value").astype(bool)


def _values(table: Table, full_time: float) -> dict[str, Array]:
    columns: dict[str, Name] = {name: name for name in ("earnings", "income", "debt")}
    columns["hours"] = HOURS
    if not any(all(table.has(columns[name]) for name in part) for part in _PARTS):
        raise InputError(
            f'{table.source} needs a column "earnings" or "hours", or both "income" and "debt".'
        )
    values = {}
    for name, column in columns.items():
        if table.has(column):
            values[name] = table.numbers(column, money=name != "hours")
            table.note_rows(np.isnan(values[name]), column, "left out of the moments that need it")
        else:
            note(f'{table.source} has no column "{name}", so its moments are left out.')
            values[name] = np.full(len(table), np.nan)
    table.refuse(values["debt"] < 0, "debt", "is negative, but debt is the amount owed")
    values["hours"] = values["hours"] / full_time
    if (typical := pd.Series(values["hours"]).mean()) > 5:
        raise InputError(
            f"{table.source}: hours average {typical:,.0f} times full time. Give the hours of a "
            "full-time worker, as in --full-time 40."
        )
    return values


def _read(table: Table, full_time: float) -> tuple[People, Years]:
    unit, time = require_unit(table, PERSON), year_column(table)
    say_roles(table, unit, [time])
    labels, year = table.labels(unit), table.years(time)
    if table.has("birth_year"):
        aged, born, problem = "birth_year", table.years("birth_year"), "differs from"
    else:
        aged, born, problem = "age", year - table.whole_numbers("age"), "does not follow from"
    if not (whole := table.complete({unit: labels, time: year, aged: born})).all():
        table, labels, year, born = table.select(whole), labels[whole], year[whole], born[whole]
    person = compact(labels.codes)
    if not are_distinct(person, year):
        table.require_unique({unit: person, time: year})
    births = _by_person(table, person, aged, born, f"{problem} the value")
    values = _values(table, full_time)
    if table.has("borrower"):
        borrower = _flag(table, person, "borrower")
        owing = (values["debt"] > 0) & ~borrower[person]
        table.refuse(owing, "debt", "is a debt of someone who is not a borrower")
    else:
        borrower = np.bincount(person, values["debt"] > 0) > 0
    sampled = table.has("in_population")
    in_population = _flag(table, person, "in_population") if sampled else np.ones_like(borrower)

    period = (year - born).astype(np.intp) - WORKING_AGES[0]
    working, late = (period >= 0) & (period < len(WORKING_AGES)), year > LAST_YEAR
    table.note_rows(~working, aged, "left out, as the moments cover ages 22 to 64")
    table.note_rows(late & working, time, f"left out, as the moments end in {LAST_YEAR}")
    keep = working & ~late
    people = People(births.astype(np.int64) + WORKING_AGES[0], borrower, in_population)
    return people, Years(person[keep], period[keep], {k: v[keep] for k, v in values.items()})


def _add(people: People, years: Years, rows: Array, borrower: bool, tally: Tally) -> None:
    """Tally the person-years `rows`, which are all of one type."""
    who, column = np.unique(years.person[rows], return_inverse=True)
    wide = {name: np.full((len(WORKING_AGES), len(who)), np.nan) for name in years.values}
    for name, values in years.values.items():
        wide[name][years.period[rows], column] = values[rows]
    known = {name: ~np.isnan(values) for name, values in wide.items()}
    filled = [
        np.where(known[name], wide[name], 0.0) for name in ("earnings", "income", "debt", "hours")
    ]
    cohort, in_population = people.cohort[who], people.in_population[who]
    probed = np.zeros(len(who), np.bool_)
    alike = all(np.array_equal(known["hours"], mask) for mask in known.values())
    for names, fields in ({("hours",): Tally._fields} if alike else _PARTS).items():
        present, history = np.all([known[name] for name in names], 0), empty_history(len(who))
        out = tally if alike else empty_tally()._replace(**{f: getattr(tally, f) for f in fields})
        for t, age in enumerate(WORKING_AGES):
            year, columns = year_rows(cohort + t), (values[t] for values in filled)
            seen = Observed(present[t], year, in_population, probed, *columns)
            observe(age, borrower, seen, samples_at(age), history, out)


def _group_tallies(people: People, years: Years, groups: Array) -> Iterator[Array]:
    """Each group's tally as one vector."""
    kinds = (2 * groups + people.borrower)[years.person].astype(np.int16)
    ends = np.cumsum(np.bincount(kinds, minlength=2 * groups.max() + 2))
    parts = np.split(np.argsort(kinds, kind="stable"), ends[:-1])
    for both in zip(parts[::2], parts[1::2], strict=True):
        tally = empty_tally()
        for borrower, rows in zip((False, True), both, strict=True):
            if len(rows):
                _add(people, years, rows, borrower, tally)
        yield np.concatenate([array.ravel() for array in tally])


def _moments_of(vector: Array) -> dict[str, float]:
    empty = empty_tally()
    parts = np.split(vector, np.cumsum([array.size for array in empty])[:-1])
    return moments(Tally(*(p.reshape(e.shape) for p, e in zip(parts, empty, strict=True))))


def observed_moments(table: Table, full_time: float, replications: int, seed: int) -> pd.DataFrame:
    """A table of targets: `moment`, `value` and `std_error`."""
    people, years = _read(table, full_time)
    generator = np.random.default_rng(seed)
    groups = generator.permutation(len(people.cohort)) % GROUPS
    rows = [scipy.sparse.csr_array(row[None]) for row in _group_tallies(people, years, groups)]
    tallies, count = scipy.sparse.vstack(rows).T, len(rows)
    draws = generator.multinomial(count, np.full(count, 1 / count), replications)
    resampled = pd.DataFrame([_moments_of(tallies @ weights) for weights in draws])
    result = pd.DataFrame({"value": _moments_of(tallies @ np.ones(count))})
    result["std_error"] = resampled.std()
    measured = result["value"].notna() & (result["std_error"] > 0)
    if not measured.any():
        raise InputError(f"{table.source} has too few people to measure any of the moments.")
    if not measured.all():
        note(f"too few data to measure, so left out: {', '.join(result.index[~measured])}.")
    return result[measured].rename_axis("moment").reset_index()
