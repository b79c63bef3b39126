"""Unemployment rates in percent, from statistical offices' downloads or from tidy tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.cells import key
from hpcmodels.io.tables.dates import MONTHS, period_name
from hpcmodels.io.tables.layout import Reading
from hpcmodels.io.tables.reader import AS_FOUND, Source, read_table
from hpcmodels.io.tables.roles import TIME, read_periods, time_columns, timeline
from hpcmodels.io.tables.series import VALUE, holds_numbers, pick_series, require_used
from hpcmodels.io.tables.table import Name, Table

_RATE = ("rate", "unemployment_rate", "unrate", *VALUE)
_MONTHS = [(name[:3], name) for name in MONTHS]
_CODE = ("state_fips", "fips_code", "fips")
_STATE = ("state", "state_and_area", "area")
_POSTAL_CODES = (  # in the order of the FIPS codes from 1, five of which are unused
    "al ak - az ar ca - co ct de dc fl ga - hi id il in ia ks ky la me md ma mi mn ms mo mt ne nv "
    "nh nj nm ny nc nd oh ok or pa - ri sc sd tn tx ut vt va - wa wv wi wy"
)
_PERIODS = {1: "year", 4: "quarter", 12: "month"}
_UNSURVEYED = 2025 * 12 + 9  # October 2025, for which the United States has no rate


class Rates(NamedTuple):
    """`values` has one rate for each period from `first`, which is year × `per_year` + period."""

    per_year: int
    first: int
    values: Array


def _percent(table: Table, column: Name) -> Array:
    values = table.numbers(column, percent=True)
    table.refuse((values < 0) | (values > 100), column, "is not a rate from 0 to 100 percent")
    return values


def _rate_column(table: Table) -> str:
    """FRED names it after the series, so the only numbers beside the date will do."""
    times = {*map(key, (*TIME, *time_columns(table)))}
    others = [name for name in table.header if key(name) not in times]
    numeric = [name for name in others if len(others) == 1 or holds_numbers(table, name)]
    if table.has(_RATE):
        rivals = [name for name in numeric if name != table.heading(_RATE)]
        if rivals and not table.has(VALUE):
            table.say(f'the rates are "{table.heading(_RATE)}", not "{rivals[0]}" (--series)')
        return table.heading(_RATE)
    if len(numeric) > 1:
        raise InputError(
            f"{table.source} holds {len(numeric)} series: {', '.join(numeric[:20])}. Choose one, "
            f'as in --series "{numeric[0]}".'
        )
    return numeric[0] if numeric else table.heading(_RATE)


def _dated(table: Table) -> tuple[int, Array, bool]:
    """Periods in a year, each row's period, and whether the rows are days or weeks within them."""
    per_year, serial, dated = read_periods(table, required=True)
    repeated = len(np.unique(serial)) < len(serial)
    if repeated and timeline(table, None, np.zeros(len(table))).per_year != 365:
        table.require_unique({dated: serial})
    return per_year, serial, repeated


def _read_one(table: Table, column: str | None, interpolate: bool) -> Rates:
    columns: Sequence[Name]
    daily = False
    if sum(map(table.has, _MONTHS)) > 6:  # BLS: a row for each year
        years, per_year, columns = table.years("year", required=True), 12, _MONTHS
        table.require_unique({"year": years})
        periods = 12 * years[:, None] + np.arange(12)
    else:
        per_year, serial, daily = _dated(table)
        periods, columns = serial[:, None], [column or _rate_column(table)]
    values = np.column_stack([_percent(table, column) for column in columns]).ravel()
    periods, known = periods.ravel().astype(int), ~np.isnan(values)
    if not known.any():
        raise InputError(f"{table.source} has no rates.")
    first, last = periods[known].min(), periods[known].max()
    series = np.full(last - first + 1, np.nan)
    means = pd.Series(values[known]).groupby(periods[known] - first).mean()
    series[means.index] = means
    if daily:
        table.say("each month takes the mean of its days or weeks")
    if (holes := np.isnan(series)).any():
        gap = first + holes.argmax()
        row, place = divmod(int(np.where(periods >= gap, periods, np.inf).argmin()), len(columns))
        problem = (
            f"{table.where(row, columns[place])}: the series has a gap, with no rate for "
            f"{period_name(gap, per_year)}."
        )
        if not interpolate and (gap, holes.sum()) != (_UNSURVEYED, 1):
            raise InputError(f"{problem} Fill it in, or add --interpolate.")
        note(f"{problem} Rates are interpolated for {holes.sum()} {_PERIODS[per_year]}(s) in all.")
        series[holes] = np.interp(np.flatnonzero(holes), np.flatnonzero(~holes), series[~holes])
    if len(columns) == 1:
        outside = (periods < first) | (periods > last)
        table.note_rows(outside, columns[0], "left out for a missing value")
    if 0 < series.max() < 1:
        note(f"{table.source}: every rate is below 1, but rates are taken to be in percent.")
    return Rates(per_year, first, series)


def _converted(rates: Rates, per_year: int) -> pd.Series:
    """Longer periods are means of complete ones. Shorter periods repeat the rate."""
    if per_year >= rates.per_year:
        parts = per_year // rates.per_year
        values = np.repeat(rates.values, parts)
        return pd.Series(values, rates.first * parts + np.arange(len(values)))
    parts = rates.per_year // per_year
    groups = pd.Series(rates.values).groupby((rates.first + np.arange(len(rates.values))) // parts)
    return groups.mean()[groups.size() == parts]


def national_rates(
    sources: Sequence[Source],
    per_year: int,
    interpolate: bool = False,
    choices: Sequence[str] = (),
    reading: Reading = AS_FOUND,
) -> Rates:
    """One series from several files. Where they overlap the finer one counts, then the earlier."""
    if not sources:
        raise InputError("name at least one file of rates.")
    wanted: list[Name] = [TIME, _RATE, "period", *_MONTHS, *choices]
    tables = (read_table(source, wanted, what="the rates", reading=reading) for source in sources)
    picked = [pick_series(table, choices) for table in tables]
    require_used(picked)
    parts = [_read_one(each.table, each.column, interpolate) for each in picked]
    parts.sort(key=lambda rates: -rates.per_year)
    if parts[0].per_year < per_year:
        note(f"each {_PERIODS[per_year]} takes the rate of its {_PERIODS[parts[0].per_year]}.")
    joined = pd.concat([_converted(rates, per_year) for rates in parts])
    joined = joined[~joined.index.duplicated()].sort_index()
    if joined.empty:
        raise InputError(f"the rates do not cover one whole {_PERIODS[per_year]}.")
    for period in joined.index[:-1][np.diff(joined.index) > 1]:
        missing = period_name(period + 1, per_year)
        raise InputError(f"the files of rates leave a gap: none covers {missing}.")
    return Rates(per_year, int(joined.index[0]), joined.to_numpy())


class StateRates(NamedTuple):
    source: str
    rows: dict[str, int]  # by the key of a state's code or name
    first: int
    values: Array  # (state, year)


def state_rates(source: Source) -> StateRates:
    """From the BLS workbook of annual averages, or a table of state, year and rate."""
    table = read_table(source, [_CODE, _STATE, "year", _RATE], what="the state rates")
    if not table.has(_RATE) and table.has("state_and_area"):
        table = table.below_subheadings("year")
    if table.has(_CODE):
        areas = np.array([len(code) > 2 for code in table.texts(_CODE)])
        if table.has("state_and_area") and not areas.all():
            table.note_rows(areas, _CODE, "left out as an area within a state")
            table = table.select(~areas)
    names = [column for column in (_CODE, _STATE) if table.has(column)] or [_STATE]
    labels = [table.labels(column, required=True, keyed=True) for column in names]
    states, distinct = pd.factorize(np.array([key(label) for label in labels[0]]))
    years, rates = table.years("year", required=True).astype(int), _percent(table, _RATE)
    table.require_unique({names[0]: states, "year": years})
    values = np.full((len(distinct), np.ptp(years) + 1), np.nan)
    values[states, years - years.min()] = rates
    known = pd.DataFrame({"state": states, "year": years})[~np.isnan(rates)].sort_values("year")
    for position in known.index[known.groupby("state")["year"].diff() > 1]:
        raise InputError(
            f"{table.where(position, _RATE)}: the series of {labels[-1][position]} has a gap, with "
            f"no rate for {years[position] - 1}."
        )
    rows = {key(name): row for each in labels for name, row in zip(each, states, strict=True)}
    if table.has(_CODE):
        postal = enumerate(_POSTAL_CODES.split(), 1)
        rows = {name: rows[str(fips)] for fips, name in postal if str(fips) in rows} | rows
    return StateRates(table.source, rows, int(years.min()), values)
