"""Finding the table in a file: its format, its header, and the rows that are not data."""

import csv
import io
import itertools
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hpcmodels.errors import InputError, note
from hpcmodels.io.files import format_bytes
from hpcmodels.io.tables.cells import MISSING, TEXT, decimal_mark, is_number, key
from hpcmodels.io.text import decode, read_bytes

MOST_BYTES = 2_000_000_000
MOST_SHEET_BYTES = 500_000_000  # unpacked
MOST_PARQUET_CELLS = 500_000_000
_HEAD_ROWS = 100  # the header is among these
_NOTE = re.compile(r"(sources?|notes?|footnotes?)\s*:", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]\D.*[)\]]|[-%$€£]|units?|per ?cent|years?|usd|eur|aud", re.IGNORECASE)

Rows = Sequence[Sequence[Any]]
Wanted = Sequence[Sequence[str]]  # for each column, the names that it may go by


class Cells(NamedTuple):
    """A table's body. Its index is the row's number in the file; its columns count from 0."""

    header: list[str]
    body: pd.DataFrame
    decimal_mark: str | None = None
    points_are_safe: bool = True
    value_labels: Mapping[int, dict[int, str]] = {}  # Stata's, by column


def cell_text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _filled(row: Sequence[Any]) -> list[str]:
    return [text for cell in row if not pd.isna(cell) and (text := cell_text(cell))]


def _header(rows: Rows, wanted: Wanted) -> tuple[tuple[int, int], int]:
    """How well the best row would do as the header, and its position."""
    choices = [{key(name) for name in names} for names in wanted]

    def merit(row: Sequence[Any]) -> tuple[int, int]:
        cells = _filled(row)
        keys = set(map(key, cells))
        named = sum(bool(keys & names) for names in choices)
        return named, len(cells) if named or not any(map(is_number, cells)) else 0

    merits = [merit(row) for row in rows[:_HEAD_ROWS]] or [(0, 0)]
    return max(merits), merits.index(max(merits))


def _skip(path: Path, number: int, row: Sequence[Any], kind: str) -> None:
    if text := " ".join(_filled(row)):
        note(f'{path}, row {number}: skipped as {kind}: "{text[:60]}".')


def _skip_titles(path: Path, rows: Rows) -> None:
    titles = [number for number, row in enumerate(rows, 1) if _filled(row)]
    if len(titles) > 3:
        note(f"{path}: skipped rows {titles[0]} to {titles[-1]}, which are above the header.")
    else:
        for number in titles:
            _skip(path, number, rows[number - 1], "a title")


def _is_footnote(row: Sequence[Any], width: int) -> bool:
    first, *others = _filled(row) or [""]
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
    if stop and all(map(_UNIT.fullmatch, _filled(body.iloc[0]))):
        _skip(path, body.index[0], body.iloc[0], "units")
        start = 1
    while stop > max(start, len(body) - _HEAD_ROWS) and _is_footnote(body.iloc[stop - 1], width):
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


def _records(content: bytes, separator: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", errors="ignore", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _squared(path: Path, content: bytes, separator: str, top: int, header: list[str]) -> bytes:
    """The text again, with the same number of cells in every row."""
    width, named = len(header), max(i for i, name in enumerate(header, 1) if name)
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator="\n")
    for number, row in enumerate(_records(content, separator), 1):
        if number <= top + 1:
            row = []
        elif len(row) != width and _filled(row) and (len(row) < named or _filled(row[width:])):
            if not _is_footnote(row, width):
                raise InputError(
                    f"{path}, row {number} has {len(row)} cells, but the header has {named}. "
                    "Look for a separator too many or too few, or a stray quotation mark."
                )
            row = [" ".join(row)]
        writer.writerow(row[:width] + [""] * (width - len(row)))
    return out.getvalue().encode()


def _parse(content: bytes, separator: str, skip: int, width: int) -> pd.DataFrame:
    names = [str(column) for column in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(
            use_threads=False, block_size=1 << 24, column_names=names, skip_rows_after_names=skip
        ),
        pyarrow.csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    body = table.to_pandas(types_mapper=lambda _: TEXT)
    return body.set_axis(range(width), axis=1).set_axis(range(skip + 1, skip + 1 + len(body)))


def _read_text(path: Path, content: bytes, wanted: Wanted) -> Cells:
    if not content.isascii() or b"\0" in content or content.endswith(b"\x1a"):
        content = decode(content, path).encode()
    heads = {s: list(itertools.islice(_records(content[:1_000_000], s), 300)) for s in "\t;,|"}
    separator = max(heads, key=lambda s: _header(heads[s], wanted)[0])
    rows = heads[separator]
    if not any(map(_filled, rows)):
        raise InputError(f"{path} is empty.")
    top = _header(rows, wanted)[1]
    header = [name.strip() for name in rows[top]]
    if not any(header):
        raise InputError(f"{path} has no header: its first row must name the columns.")
    _skip_titles(path, rows[:top])
    if not content.endswith(b"\n"):
        content += b"\n"
    if b'"' in content and f'{separator} "'.encode() in content:  # Arrow would keep these quotes
        content = _squared(path, content, separator, top, header)
    try:
        body = _parse(content, separator, top + 1, len(header))
    except pa.ArrowInvalid:
        content = _squared(path, content, separator, top, header)
        body = _parse(content, separator, top + 1, len(header))
    if b'"' in content:
        _require_closed_quotes(path, body, separator)
    mark = decimal_mark(cell for row in rows[top + 1 :] for cell in row)
    return Cells(header, _data_rows(path, body, len(_filled(header))), mark, separator != ";")


def _require_closed_quotes(path: Path, body: pd.DataFrame, separator: str) -> None:
    """An open quotation mark in the last column would swallow the rows below it."""
    cells = re.escape(separator).join(["[^\n]*"] * body.shape[1])
    swallowed = body.iloc[:, -1].str.contains(f"\n{cells}\n").to_numpy(bool)
    if swallowed.any():
        raise InputError(
            f"{path}, row {body.index[swallowed.argmax()]}: a quotation mark is not closed."
        )


def _read_workbook(path: Path, content: bytes, wanted: Wanted) -> Cells:
    """The first of the sheets that have most of the wanted columns."""
    import python_calamine

    if content.startswith(b"PK"):
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if size > MOST_SHEET_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {format_bytes(MOST_SHEET_BYTES)}. "
                "Save the sheet as CSV."
            )
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except python_calamine.CalamineError as error:
        raise ValueError(error) from error
    named = {name: _header(rows, wanted)[0][0] for name, rows in sheets.items() if rows}
    if not named:
        raise InputError(f"{path} is empty.")
    first, *others = (name for name in named if named[name] == max(named.values()))
    if others:
        note(f'{path}: read the sheet "{first}", and not "{others[0]}".')
    rows = sheets[first]
    top = _header(rows, wanted)[1]
    _skip_titles(path, rows[:top])
    header = [cell_text(name) for name in rows[top]]
    body = pd.DataFrame(rows[top + 1 :], range(top + 2, len(rows) + 1), range(len(header)), object)
    texts = (cell for row in rows[top + 1 : top + 300] for cell in row if isinstance(cell, str))
    mark = decimal_mark(text for text in texts if text not in MISSING)
    return Cells(header, _data_rows(path, body, len(_filled(header))), mark)


def frame_cells(frame: pd.DataFrame) -> Cells:
    """The cells of a table that has types. Named index levels count as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Cells([cell_text(name) for name in frame.columns], body)


def _read_parquet(path: Path, content: bytes, wanted: Wanted) -> Cells:
    shape = pyarrow.parquet.read_metadata(pa.BufferReader(content))
    if shape.num_rows * shape.num_columns > MOST_PARQUET_CELLS:
        raise InputError(
            f"{path} has {shape.num_rows:,} rows of {shape.num_columns:,} columns; the limit is "
            f"{MOST_PARQUET_CELLS:,} cells. Save only the columns that are needed."
        )
    return frame_cells(pd.read_parquet(io.BytesIO(content), use_threads=False))


def _read_stata(path: Path, content: bytes, wanted: Wanted) -> Cells:
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        cells = frame_cells(reader.read())
        sets = reader.value_labels()
        attached = reader._lbllist  # pandas has no public list of each column's set of labels
    labels = {i: sets[name] for i, name in enumerate(attached) if sets.get(name)}
    return cells._replace(value_labels=labels)


def _text_files(folder: Path | zipfile.Path) -> list[str]:
    """Without the hidden ones, which macOS puts beside each file on other systems' disks."""
    names = (file.name for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(name for name in names if name.lower().endswith((".txt", ".csv")))


def members(path: Path) -> Iterator[tuple[Path, bytes]]:
    """The name and content of a file, or of each .TXT and .CSV file in a folder or an archive."""
    if not (path.is_dir() or path.suffix.lower() == ".zip"):
        yield path, read_bytes(path, MOST_BYTES)
        return
    try:
        home = path if path.is_dir() else zipfile.Path(path)
        names = _text_files(home)
        if not names and isinstance(home, zipfile.Path):  # an archive of a folder
            folders = sorted(f.name for f in home.iterdir() if f.is_dir())
            names = [f"{f}/{name}" for f in folders for name in _text_files(home / f)]
        if not names:
            raise InputError(f"{path} holds no .TXT or .CSV file.")
        for name in names:
            with (home / name).open("rb") as file:
                content = file.read(MOST_SHEET_BYTES + 1)
            if len(content) > MOST_SHEET_BYTES:
                limit = format_bytes(MOST_SHEET_BYTES)
                raise InputError(f"{path / name} is larger than the limit of {limit}.")
            yield path / name, content
    except (OSError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from error


def read_cells(path: Path, content: bytes, wanted: Wanted) -> Cells:
    """The table in a file of any format, which its first bytes tell."""
    kind = "a table"
    read: Callable[[Path, bytes, Wanted], Cells] = _read_text
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        kind, read = "an Excel workbook", _read_workbook
    elif content.startswith(b"PAR1") and path.suffix.lower() != ".csv":
        kind, read = "a Parquet file", _read_parquet
    elif content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        kind, read = "a Stata file", _read_stata
    try:
        return read(path, content, wanted)
    except (ValueError, OSError, csv.Error, struct.error, zipfile.BadZipFile) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"cannot read {path} as {kind}: {reason}.") from error
