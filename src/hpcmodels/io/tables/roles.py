"""Which columns of a table hold the unit and the time.

The user may name them. Otherwise they are known by their usual names, and a note says which.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.tables.cells import key
from hpcmodels.io.tables.dates import period_name
from hpcmodels.io.tables.layout import cell_text
from hpcmodels.io.tables.table import Name, Table

PERSON = (
    *("person", "id", "person_id", "household", "household_id"),
    *("pid", "pidp", "idcode", "individual", "hhid"),
)
COUNTRY = (
    *("country_code", "isocode", "iso3", "country"),
    *("ref_area", "geo", "location", "iso3c", "iso", "geo_codes", "geo_labels", "country_name"),
)
UNIT = (*PERSON, "firm", "firm_id", "company", *COUNTRY, "state")
DATE = ("date", "observation_date", "time", "time_period", "ref_date", "year_month", "year_quarter")
YEAR = ("year", "yr", "tax_year", "fiscal_year", "financial_year", "survey_year")
_PARTS = {12: ("month", "mon", "mth"), 4: ("quarter", "qtr")}
_FINER = ("period", "half", "semester", "week", "day", "wave")
TIME = (*DATE, *_PARTS[12], *_PARTS[4], *YEAR, *_FINER, "round", "t")


def _present(table: Table, names: Iterable[str]) -> Iterator[str]:
    return (table.heading(name) for name in names if table.has(name))


def _first_cell(table: Table, name: str) -> str:
    values = table.distinct(name)[1]
    return cell_text(values.iloc[0]) if len(values) else ""


def unit_column(table: Table, names: Iterable[str] = UNIT) -> str | None:
    named = table.cells.reading.unit
    if named is None:
        return next(_present(table, names), None)
    return table.heading(named) if named else None


def _required(table: Table, role: str, option: str) -> InputError:
    listed = ", ".join(filter(None, table.header[:30]))
    return InputError(
        f"{table.source}: cannot tell which column holds {role}. Name it with {option}. The "
        f"columns are: {listed}."
    )


def require_unit(table: Table, names: Iterable[str] = UNIT) -> str:
    if (found := unit_column(table, names)) is None:
        raise _required(table, "the person, firm or country", "--id")
    return found


def counts_waves(table: Table, name: str) -> bool:
    """Whole numbers that start too low to be years or dates."""
    values = table.distinct(name)[1]
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    if not len(numbers) or not (numbers % 1 == 0).all():
        return False
    return bool(np.abs(numbers).max() < 1000 or numbers.min() in (0, 1))


def _per_year(table: Table, part: str) -> int:
    """12 for a column of months, 4 for quarters, and otherwise 0."""
    first = _first_cell(table, part).upper()
    if re.search(r"\d{4}", first):  # a whole date
        return 0
    for per_year, letter in ((12, "M"), (4, "Q")):
        if key(part) in _PARTS[per_year] or re.fullmatch(rf"{letter}\d\d?", first):
            return per_year
    return 0


def time_columns(table: Table) -> tuple[str, ...]:
    """A date, a count of waves, or a year and its month or quarter. Empty if there is none."""
    if (named := table.cells.reading.time) is not None:
        return tuple(map(table.heading, named))
    if year := next(_present(table, YEAR), None):
        for part in _present(table, (*_PARTS[12], *_PARTS[4], "period")):
            if _per_year(table, part):
                return year, part
    found = list(_present(table, TIME))
    dated = (name for name in found if len(found) == 1 or not counts_waves(table, name))
    return (next(dated, found[0]),) if found else ()


def require_time(table: Table) -> tuple[str, ...]:
    if not (found := time_columns(table)):
        raise _required(table, "the time", "--time")
    return found


def year_column(table: Table) -> str:
    """For work by the year, which a column of years serves better than a date."""
    usual = _present(table, YEAR if table.cells.reading.time is None else ())
    return next(usual, None) or require_time(table)[0]


def say_roles(table: Table, unit: str | None, time: Iterable[str]) -> None:
    """Of those that the user did not name."""
    reading, times = table.cells.reading, " with ".join(f'"{name}"' for name in time)
    chosen = [f'the unit is "{unit}"'] if unit and reading.unit is None else []
    chosen += [f"the time is {times}"] if times and reading.time is None else []
    if chosen:
        table.say(" and ".join(chosen))


def read_periods(table: Table, *, required: bool, finest: bool = False) -> tuple[int, Array, str]:
    """Periods in a year, each row's period as in `Periods`, and the column to blame."""
    first, *parts = require_time(table)
    if not parts:
        return *table.periods(first, required=required, finest=finest), first
    if not (per_year := _per_year(table, parts[0])):
        raise InputError(
            f'{table.source}: cannot tell whether "{parts[0]}" holds months or quarters. Name it '
            '"month" or "quarter".'
        )
    within = table.part_of_year(parts[0], per_year, required=required)
    return per_year, table.years(first, required=required) * per_year + within, parts[0]


class Timeline(NamedTuple):
    """Whole numbers that put each unit's rows in order."""

    columns: tuple[str, ...]
    serial: Array
    per_year: int = 0  # 1, 4 or 12 for periods, 365 for days since 1970, 0 for other numbers
    even: bool = True  # whether a skipped number is a gap; days skip weekends and holidays

    def name(self, serial: float) -> str:
        if self.per_year == 365:
            return str(np.datetime64(int(serial), "D"))
        return period_name(serial, self.per_year) if self.per_year else str(int(serial))

    def in_years(self) -> Array:
        """Or in its own numbers, if it has no calendar."""
        if self.per_year == 365:
            return np.asarray(1970 + self.serial / 365.2425)
        return self.serial / self.per_year if self.per_year > 1 else self.serial.astype(np.int64)


def _ranked(table: Table, columns: tuple[str, ...]) -> Timeline:
    """By the first column, then by the second, and so on."""
    ranks = np.zeros(len(table), np.int64)
    for name in columns:
        if _per_year(table, name) and not counts_waves(table, name):
            values = table.part_of_year(name, _per_year(table, name), required=True)
        else:
            values = table.numbers(name, required=True)
        codes, levels = pd.factorize(values, sort=True)
        ranks = pd.factorize(ranks * len(levels) + codes, sort=True)[0]
    return Timeline(columns, ranks + 1.0, even=False)


def _timelines(table: Table, finest: bool) -> Iterator[Timeline]:
    """The ways to read the time, from the coarsest."""
    columns = require_time(table)
    if len(columns) == 1 and counts_waves(table, columns[0]):
        yield Timeline(columns, table.numbers(columns[0], required=True))
    else:
        try:
            per_year, serial, _ = read_periods(table, required=True, finest=finest)
        except InputError as error:
            try:  # any numbers give an order: 2007.25, or days from an unknown start
                ranked = _ranked(table, columns)
            except InputError:
                raise error from None
            if len(columns) == 1 and _looks_mistyped(table, columns[0]):
                raise
            yield ranked
        else:
            yield Timeline(columns, serial, per_year)
    named = table.cells.reading.time is not None
    for name in columns[:1] if named else (*_present(table, DATE), columns[0]):
        with contextlib.suppress(InputError):
            if (days := table.days(name)) is not None:
                yield Timeline((name,), days, 365, even=False)
    finer = () if named else tuple(n for n in _present(table, _FINER) if n not in columns)
    for more in (*((name,) for name in finer), ()):
        with contextlib.suppress(InputError):
            if len(columns + more) > 1:
                yield _ranked(table, columns + more)


def _looks_mistyped(table: Table, name: str) -> bool:
    """Whole numbers of which most are years, or most are like 200701, but some are not."""
    numbers = np.unique(table.numbers(name))
    for digits in (1, 100, 10_000):
        if ((numbers // digits >= 1000) & (numbers // digits < 3000)).mean() > 0.5:
            return bool((numbers % 1 == 0).all())
    return False


def _keys(units: Array, serial: Array) -> Array:
    """One number for each row, in the order of unit and time."""
    steps = (serial - serial.min()).astype(np.int64)
    return np.asarray(units.astype(np.int64) * (steps.max() + 1) + steps)


def are_distinct(units: Array, serial: Array) -> bool:
    return bool(np.diff(np.sort(_keys(units, serial))).all())


def timeline(table: Table, unit: str | None, units: Array, *, finest: bool = False) -> Timeline:
    """The coarsest reading of the time in which no unit has two rows. `units` are their codes."""
    tried = []
    for line in _timelines(table, finest):
        if are_distinct(units, line.serial):
            return line
        tried.append(line)
    line = max(tried, key=lambda line: len(np.unique(line.serial)))
    keys: dict[Name, Any] = {unit: units} if unit else {}
    advice = ". If other columns hold the unit and the time, name them with --id and --time"
    table.require_unique({**keys, line.columns[-1]: line.serial}, advice)
    return line


class Waves:
    """A panel's rows by unit and wave. The waves are the years that occur, or else the dates."""

    def __init__(self, table: Table) -> None:
        unit = require_unit(table)
        self.units = table.labels(unit, required=True).codes
        line = timeline(table, unit, self.units, finest=True)
        say_roles(table, unit, line.columns)
        if line.per_year in (4, 12):
            years = line.serial // line.per_year
            if are_distinct(self.units, years):
                line = Timeline(line.columns, years, 1)
        self.wave, times = pd.factorize(line.serial, sort=True)
        self.count, steps = len(times), np.diff(times)
        if len(steps) and np.ptp(steps):
            before, after = map(line.name, times[steps.argmax() :][:2])
            table.say(f"the waves are uneven, and {before} counts as the one before {after}")
        keys = _keys(self.units, self.wave)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def rows(self, waves: int) -> Array:
        """For each row, that of the same unit so many waves later, or -1."""
        waves = min(max(waves, -self.count), self.count)
        sought, wave = self._keys + waves, self._keys % self.count + waves
        place = np.searchsorted(self._keys, sought).clip(max=len(sought) - 1)
        found = (self._keys[place] == sought) & (wave >= 0) & (wave < self.count)
        result = np.empty(len(sought), np.intp)
        result[self._order] = np.where(found, self._order[place], -1)
        return result

    def shifted(self, values: Array, waves: int) -> Array:
        return np.asarray(np.append(values, np.nan)[self.rows(waves)])
