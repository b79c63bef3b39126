"""Finding the table among a file's rows: its header, and the rows that are not data."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.errors import note
from hpcmodels.io.tables.cells import TEXT, is_number, key
from hpcmodels.io.tables.dates import period_headings

_HEAD_ROWS = 100  # the header is among these
_NOTE = re.compile(r"(sources?|notes?|footnotes?)\s*:", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]\D.*[)\]]|[-%$€£]|units?|per ?cent|years?|usd|eur|aud", re.IGNORECASE)
_AXIS = re.compile(r"TIME(_PERIOD)?|\w+ \((Labels|Codes)\)")  # in Eurostat's workbooks
_LEGEND = re.compile(r"Special values?|(Available|Observation|Confidentiality status) flags:")

Rows = Sequence[Sequence[Any]]
Wanted = Sequence[Sequence[str]]  # for each column, the names that it may go by


class Reading(NamedTuple):
    """What the user has said about a file. None leaves it to the reader, and empty means none."""

    sheet: str | None = None  # or a file in a ZIP archive
    unit: str | None = None  # the column of people, firms or countries
    time: tuple[str, ...] | None = None  # one column, or a year and its parts
    dates: str | None = None  # whose count of days a bare number is


class Cells(NamedTuple):
    """A table's body. Its index is the row's number in the file; its columns count from 0."""

    header: list[str]
    body: pd.DataFrame
    decimal_mark: str | None = None
    points_are_safe: bool = True
    value_labels: Mapping[int, dict[int, str]] = {}  # by column
    descriptions: Mapping[int, str] = {}  # variable labels, by column
    kind: str = "frame"  # or text, workbook, parquet, stata, spss, sas
    original: bytes = b""  # a Stata or Parquet file that is to be passed on
    reading: Reading = Reading()


def cell_text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def filled(row: Sequence[Any]) -> list[str]:
    return [text for cell in row if not pd.isna(cell) and (text := cell_text(cell))]


def _names_an_axis(row: Sequence[Any], above: Sequence[Any]) -> bool:
    """Whether this is a header's second line, which says what the first columns hold."""
    cells = filled(row)
    return 0 < len(cells) < len(filled(above)) and all(map(_AXIS.fullmatch, cells))


def find_header(rows: Rows, wanted: Wanted) -> tuple[tuple[int, int], int]:
    """How well the best row would do as the header, and its position."""
    choices = [{key(name) for name in names} for names in wanted]

    def merit(row: Sequence[Any], above: Sequence[Any]) -> tuple[int, int]:
        cells = [] if _names_an_axis(row, above) else filled(row)
        keys, periods = set(map(key, cells)), period_headings(cells)
        numbers = [i for i, cell in enumerate(cells) if i not in periods and is_number(cell)]
        across = len(periods) > 1 and not numbers
        keys |= {"time"} if across else set()
        named = sum(bool(keys & names) for names in choices)
        return named, len(cells) if named or across or not any(map(is_number, cells)) else 0

    merits = list(map(merit, rows[:_HEAD_ROWS], [[], *rows[:_HEAD_ROWS]])) or [(0, 0)]
    return max(merits), merits.index(max(merits))


def _skip(path: Path, number: int, row: Sequence[Any], kind: str) -> None:
    if text := " ".join(filled(row)):
        note(f'{path}, row {number}: skipped as {kind}: "{text[:60]}".')


def skip_titles(path: Path, rows: Rows) -> None:
    titles = [number for number, row in enumerate(rows, 1) if filled(row)]
    if len(titles) > 3:
        note(f"{path}: skipped rows {titles[0]} to {titles[-1]}, which are above the header.")
    else:
        for number in titles:
            _skip(path, number, rows[number - 1], "a title")


def is_footnote(row: Sequence[Any], width: int) -> bool:
    first, *others = filled(row) or [""]
    prose = width > 1 and not others and re.search(r"[^\W\d]{2}.* .*[^\W\d]{2}", first)
    marked = first.startswith(("# ", "*", "```")) and not any(map(is_number, others))
    return bool(not first or prose or marked or _NOTE.match(first))


def _data_rows(path: Path, body: pd.DataFrame, width: int) -> pd.DataFrame:
    """Without blank rows, a row of units at the top, and notes and a total at the foot."""
    blank = np.arange(len(body))
    for column in body:
        cells = body[column] if len(blank) == len(body) else body[column].iloc[blank]
        blank = blank[(cells.astype(TEXT).str.strip() == "").to_numpy(bool)]
    if width == 1:  # between its values, a lone column's blank row is a missing value
        place = np.arange(len(blank))
        blank = blank[(blank == place) | (blank == len(body) - len(blank) + place)]
    if len(blank):
        body = body.drop(body.index[blank])
    start, stop = 0, len(body)
    if stop and all(map(_UNIT.fullmatch, filled(body.iloc[0]))):
        _skip(path, body.index[0], body.iloc[0], "units")
        start = 1
    while stop > max(start, len(body) - _HEAD_ROWS) and is_footnote(body.iloc[stop - 1], width):
        stop -= 1
    for position in range(stop, len(body)):
        _skip(path, body.index[position], body.iloc[position], "a note")
    if stop > start + 1:
        last = body.iloc[stop - 1]
        column, label = next((c, cell) for c, cell in last.items() if cell_text(cell))
        if key(label) in ("total", "grandtotal", "sum") and (body[column] == label).sum() == 1:
            _skip(path, body.index[stop - 1], last, "a total")
            stop -= 1
    return body.iloc[start:stop]


def header_and_data(
    path: Path, header: list[str], body: pd.DataFrame
) -> tuple[list[str], pd.DataFrame]:
    """From the header's row and all that is below it."""
    if len(body) and _names_an_axis(first := list(body.iloc[0]), header):
        header = [cell_text(new) or old for old, new in zip(header, first, strict=True)]
        body = body.iloc[1:]
        legend = np.flatnonzero([bool(_LEGEND.fullmatch(cell_text(cell))) for cell in body[0]])
        body = body.iloc[: legend[0]] if len(legend) else body
    return header, _data_rows(path, body, len(filled(header)))


def frame_cells(frame: pd.DataFrame) -> Cells:
    """The cells of a table that has types. Named index levels count as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Cells([cell_text(name) for name in frame.columns], body)
