"""Unemployment rates in percent, from FRED and BLS downloads or from tidy tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.cells import key
from hpcmodels.io.tables.dates import MONTHS, period_name
from hpcmodels.io.tables.reader import Source, read_table
from hpcmodels.io.tables.table import Name, Table

DATE = ("date", "observation_date", "time")
_RATE = ("rate", "unemployment_rate", "unrate", "value", "observation_value")
_MONTHS = [(name[:3], name) for name in MONTHS]
_CODE = ("state_fips", "fips_code", "fips")
_STATE = ("state", "state_and_area", "area")
_POSTAL_CODES = (  # in the order of the FIPS codes from 1, five of which are unused
    "al ak - az ar ca - co ct de dc fl ga - hi id il in ia ks ky la me md ma mi mn ms mo mt ne nv "
    "nh nj nm ny nc nd oh ok or pa - ri sc sd tn tx ut vt va - wa wv wi wy"
)
_PERIODS = {1: "year", 4: "quarter", 12: "month"}


class Rates(NamedTuple):
    """`values` has one rate for each period from `first`, which is year × `per_year` + period."""

    per_year: int
    first: int
    values: Array


def read_periods(table: Table, *, required: bool, finest: bool = False) -> tuple[int, Array, Name]:
    """From a date, or a year with perhaps a month or a quarter. Also the column to blame."""
    for per_year, name in ((12, "month"), (4, "quarter")):
        if table.has("year") and table.has(name):
            within = table.part_of_year(name, per_year, required=required)
            return per_year, table.years("year", required=required) * per_year + within, name
    column = (*DATE, "month", "quarter", "year")
    return *table.periods(column, required=required, finest=finest), column


def _percent(table: Table, column: Name) -> Array:
    values = table.numbers(column, percent=True)
    table.refuse((values < 0) | (values > 100), column, "is not a rate from 0 to 100 percent")
    return values


def _rate_column(table: Table) -> Name:
    """FRED names it after the series, so the only column beside the date will do."""
    others = [name for name in table.header if name and key(name) not in map(key, (*DATE, "year"))]
    return others[0] if len(others) == 1 else _RATE


def _read_one(source: Source, interpolate: bool) -> Rates:
    table = read_table(source, [(*DATE, "year"), _RATE, "period", *_MONTHS], what="the rates")
    columns: Sequence[Name]
    if sum(map(table.has, _MONTHS)) > 6:  # BLS: a row for each year
        years, per_year, columns = table.years("year", required=True), 12, _MONTHS
        table.require_unique({"year": years})
        periods = 12 * years[:, None] + np.arange(12)
    else:
        if table.has("period") and table.has("year"):  # BLS: M01 to M12, and M13 for the year
            average = np.asarray(table.labels("period", required=True).isin(["M13", "A01"]))
            per_year = 1 if average.all() else 4 if "Q01" in table.labels("period") else 12
            if per_year > 1:
                table.note_rows(average, "period", "left out as an annual average")
                table = table.select(~average)
            serial = table.years("year", required=True) * per_year
            serial += table.part_of_year("period", per_year, required=True) if per_year > 1 else 0
            dated: Name = "period"
        else:
            per_year, serial, dated = read_periods(table, required=True)
        table.require_unique({dated: serial})
        periods, columns = serial[:, None], [_rate_column(table)]
    values = np.column_stack([_percent(table, column) for column in columns]).ravel()
    periods, known = periods.ravel().astype(int), ~np.isnan(values)
    if not known.any():
        raise InputError(f"{table.source} has no rates.")
    first, last = periods[known].min(), periods[known].max()
    series = np.full(last - first + 1, np.nan)
    series[periods[known] - first] = values[known]
    if (holes := np.isnan(series)).any():
        gap = first + holes.argmax()
        row, column = divmod(int(np.where(periods >= gap, periods, np.inf).argmin()), len(columns))
        problem = (
            f"{table.where(row, columns[column])}: the series has a gap, with no rate for "
            f"{period_name(gap, per_year)}."
        )
        if not interpolate:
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


def national_rates(sources: Sequence[Source], per_year: int, interpolate: bool = False) -> Rates:
    """One series from several files. Where they overlap the finer one counts, then the earlier."""
    if not sources:
        raise InputError("name at least one file of rates.")
    parts = sorted((_read_one(s, interpolate) for s in sources), key=lambda rates: -rates.per_year)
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
