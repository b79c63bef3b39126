"""Series as statistical offices publish them: several to a file, or with periods across the top."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.tables.cells import TEXT, is_number, key
from hpcmodels.io.tables.dates import is_date, period_headings, tax_years
from hpcmodels.io.tables.layout import cell_text
from hpcmodels.io.tables.roles import TIME, time_columns, unit_column
from hpcmodels.io.tables.table import Table

VALUE = ("obs_value", "value", "observation_value")
MOST_CELLS = 10_000_000  # of the chosen rows, where periods run across the top

_IDENTITIES = ("seriesid", "freq", "geo", "refarea")  # two values mean two series, at any dates
_REMARKS = re.compile(r"flag|status|note|source|update|realtime")
_FLAG = r"([\d:]) +[a-zA-Z@]{1,5} *$"  # as in "4.8 b", for a break in the series


class Picked(NamedTuple):
    """A table with a row for each period, and perhaps each unit."""

    table: Table
    column: str | None  # of the values, if the choices or the layout show it
    unit: str | None
    unused: list[str]  # choices that this table does not have


def _with_dimensions(table: Table) -> Table:
    """Eurostat's TSV files join the dimensions in the first cell, and flags to the values."""
    joined, across, _ = table.header[0].partition("\\")
    if not across:
        return table
    body, names = table.cells.body.astype(TEXT), joined.split(",")
    parts = body[0].str.split(",", n=len(names) - 1, expand=True)
    values = (body[i].str.replace(_FLAG, r"\1", regex=True) for i in body.columns[1:])
    body = pd.concat([parts.reindex(columns=range(len(names))), *values], axis=1)
    header = [*names, *table.header[1:]]
    cells = table.cells._replace(header=header, body=body.set_axis(range(len(header)), axis=1))
    return Table(table.source, cells)


def _with_distinct_names(table: Table) -> Table:
    """The OECD follows a column of codes, such as TIME, with one of labels, such as Time."""
    header: list[str] = []
    for number, name in enumerate(table.header, 1):
        if header and header[-1].isupper() and key(header[-1]) == key(name) and name != header[-1]:
            name = f"{name} label"
        header.append(f"column_{number}" if not name or name in header else name)
    return table.renamed(header)


def _without_annual_averages(table: Table) -> Table:
    """The BLS gives the year as its period M13, Q05 or A01."""
    if not (table.has("year") and table.has("period")):
        return table
    average = np.asarray(table.labels("period").isin(["M13", "Q05", "A01"]))
    if average.all():
        return table.renamed([f"{h} code" if key(h) == "period" else h for h in table.header])
    table.note_rows(average, "period", "left out as an annual average")
    return table.select(~average)


def _all_dates(values: pd.Series) -> bool:
    texts = [cell_text(value) for value in values.iloc[:200]]
    return bool(texts and (all(map(is_date, texts)) or tax_years(texts, False)))


def _periods_across(table: Table) -> dict[str, str]:
    """The period of each heading that is one, unless the time runs down a column."""
    periods = period_headings(table.header)
    down = any(table.has(name) and _all_dates(table.distinct(name)[1]) for name in TIME)
    return {} if down or len(periods) < 2 else {table.header[i]: p for i, p in periods.items()}


def holds_numbers(table: Table, name: str) -> bool:
    values = table.distinct(name)[1].iloc[:200]
    texts = (unicodedata.normalize("NFKC", cell_text(value)) for value in values)
    return 2 * sum(is_number(text.rstrip("% ")) for text in texts) > len(values)


def _matching(table: Table, choice: str, labels: Sequence[str]) -> tuple[str, Array] | None:
    """The column and the rows that VALUE or COLUMN=VALUE names."""
    name, equals, value = choice.partition("=")
    if equals and table.has(name):
        labels, choice = [table.heading(name)], value
    found = {}
    for name in labels:
        codes, values = table.distinct(name)
        texts = [cell_text(value) for value in values] if len(values) <= 100_000 else []
        same = [text == choice.strip() for text in texts]
        same = same if any(same) else [key(text) == key(choice) for text in texts]
        if any(same):
            found[name] = np.append(same, False)[codes]
    if not found:
        return None
    (name, rows), *others = found.items()
    for other in (other for other, theirs in others if (theirs != rows).any()):
        raise InputError(
            f'{table.source}: "{choice}" is in the columns "{name}" and "{other}". Say which, as '
            f'in --series "{name}={choice}".'
        )
    return name, rows


def _chosen(
    table: Table, choices: Iterable[str], labels: Sequence[str]
) -> tuple[Table, str | None, list[str]]:
    """Choices in one column add up, and those in different columns must all hold."""
    column, unused, masks = None, [], dict[str, Array]()
    pending = list(choices)
    for choice in pending:
        if table.has(choice) and holds_numbers(table, choice):
            if column not in (None, table.heading(choice)):
                raise InputError(f'{table.source}: choose "{column}" or "{choice}", not both.')
            column = table.heading(choice)
        elif match := _matching(table, choice, labels):
            masks[match[0]] = masks.get(match[0], False) | match[1]
        elif "," in choice:
            pending += choice.split(",")
        else:
            unused.append(choice)
    if masks:
        if not (rows := np.all(list(masks.values()), axis=0)).any():
            raise InputError(f"{table.source}: no row has all of {', '.join(pending)}.")
        table = table.select(rows)
    return table, column, unused


def _joined(codes: Array, more: Array) -> Array:
    return np.asarray(pd.factorize(codes * (int(more.max()) + 2) + more + 1)[0])


def _require_one(
    table: Table, time: Sequence[str], unit: str | None, labels: Sequence[str]
) -> None:
    """Refuse, with a list, if labels tell apart rows of the same unit and time."""
    series = _joined(
        np.zeros(len(table), np.int64), table.distinct(unit)[0] if unit else np.zeros(1, np.int8)
    )
    rows, telling = series, []
    for name in time:
        rows = _joined(rows, table.distinct(name)[0])
    sure = False
    for name in sorted(labels, key=lambda name: key(name) not in (*_IDENTITIES, "countrycode")):
        identity = key(name) in _IDENTITIES
        if _REMARKS.search(key(name)) or (rows.max() + 1 == len(table) and not identity):
            continue
        codes, values = table.distinct(name)
        if time and 2 * len(values) > len(table) and not identity:  # a second variable
            continue
        finer, apart = _joined(series, codes), _joined(rows, codes)
        if apart.max() > rows.max() or (identity and finer.max() > series.max()):
            series, rows, sure = finer, apart, sure or identity
            telling.append(name)
    if telling and (sure or rows.max() + 1 == len(table)):
        shown = table.select(np.unique(series, return_index=True)[1])
        kinds = sorted(set(zip(*(shown.texts(name) for name in telling), strict=True)))
        listed = "; ".join(", ".join(kind) for kind in kinds[:20]) + "; ..." * (len(kinds) > 20)
        example = " ".join(f'--series "{value}"' for value in kinds[0])
        raise InputError(
            f"{table.source} holds {len(kinds):,} series, by {', '.join(telling)}: {listed}. "
            f"Choose one, as in {example}."
        )


def _lengthened(table: Table, periods: dict[str, str], unit: str | None) -> Table:
    """The columns `time`, `value` and perhaps the unit. Rows keep their numbers in the file."""
    if len(table) * len(periods) > MOST_CELLS:
        raise InputError(
            f"{table.source}: the chosen series have more than the limit of {MOST_CELLS:,} values."
        )
    values = np.column_stack([table.numbers(name, percent=True) for name in periods])
    rows, columns = np.nonzero(~np.isnan(values))
    found = {"time": np.array(list(periods.values()))[columns], "value": values[rows, columns]}
    if unit:
        found["unit"] = table.texts(unit)[rows]
    body = pd.DataFrame(dict(enumerate(found.values())), table.cells.body.index[rows])
    reading = table.cells.reading._replace(time=("time",), unit="unit" if unit else "")
    return Table(
        table.source,
        table.cells._replace(header=list(found), body=body, value_labels={}, reading=reading),
    )


def _with_time_found(table: Table, besides: Iterable[str | None], unit: str | None) -> Table:
    """Where no heading names the time, a lone column of dates, or of years in a row, is it."""
    if table.cells.reading.time is not None or time_columns(table):
        return table
    dated, shuffled = [], []
    units = table.distinct(unit)[0] if unit else np.zeros(len(table))
    for name in (name for name in table.header if name not in (*besides, unit)):
        codes, values = table.distinct(name)
        if len(values) < 3 or codes.min() < 0:
            continue
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        whole = (numbers % 1 == 0).all()
        run = whole and np.ptp(numbers) + 1 == len(numbers)
        if _all_dates(values) and (
            run or np.isnan(numbers).any() or (whole and numbers.min() > 1e5)
        ):
            dated.append(name)
        elif run and len(numbers) * (units.max() + 1) >= len(table):
            steps = pd.Series(numbers[codes]).groupby(units).diff()
            shuffled += [name] * bool((steps < 0).any())
    if len(dated) > 1 or (shuffled and not dated):
        names = " or ".join(f'"{name}"' for name in dated or shuffled)
        raise InputError(
            f"{table.source}: cannot tell whether {names} holds the time. Name the column with "
            '--time, or keep the order of the file with --time "".'
        )
    if dated:
        table.say(f'the time is "{dated[0]}", the only column of dates')
    reading = table.cells.reading._replace(time=tuple(dated))
    return Table(table.source, table.cells._replace(reading=reading))


def pick_series(
    table: Table, choices: Sequence[str], units: Iterable[str] = (), column: str | None = None
) -> Picked:
    """One series, or one for each unit if a column has one of the names in `units`.

    A choice is the heading of a column of values, a label such as `ESP`, or `COLUMN=LABEL`.
    `column` is the heading of the values, if that is known.
    """
    table = _with_distinct_names(_with_dimensions(table))
    periods = _periods_across(table)
    times = periods or {h for h in table.header if key(h) in map(key, (*TIME, *VALUE))}
    labels = [name for name in table.header if name not in times]
    table, chosen, unused = _chosen(table, choices, labels)
    column = table.heading(column) if column else chosen
    units = tuple(units)
    unit = unit_column(table, units) if units else None
    if periods:
        if not (used := np.any([table.distinct(p)[0] >= 0 for p in periods], axis=0)).any():
            raise InputError(f"{table.source}: the chosen series has no values.")
        table.note_rows(~used, None, "left out, as it has no values")
        _require_one(table := table.select(used), (), unit, labels)
        table = _lengthened(table, periods, unit)
        return Picked(table, "value", "unit" if unit else None, unused)
    table = _with_time_found(_without_annual_averages(table), [column, *VALUE], unit)
    if time := time_columns(table):
        others = [name for name in labels if name not in (*time, column) and name in table.header]
        _require_one(table, time, unit, others)
    return Picked(table, column, unit, unused)


def require_used(picked: Sequence[Picked]) -> None:
    """Each choice must have been found in one of the files."""
    for choice in picked[0].unused:
        if all(choice in each.unused for each in picked):
            table = picked[0].table
            raise InputError(
                f'{table.source} has no series "{choice}", as a heading or as a label. Its columns '
                f"are: {', '.join(table.header[:20])}."
            )
