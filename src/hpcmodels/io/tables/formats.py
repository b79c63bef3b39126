"""The table in a file of any format: text, a workbook, Parquet, or a statistical package's."""

import csv
import io
import itertools
import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hpcmodels.errors import InputError, note
from hpcmodels.io.files import format_bytes
from hpcmodels.io.tables.archives import MOST_PART_BYTES, unpacked
from hpcmodels.io.tables.cells import MISSING, TEXT, decimal_mark, is_number, key
from hpcmodels.io.tables.dates import is_date
from hpcmodels.io.tables.layout import (
    Cells,
    Reading,
    Rows,
    Wanted,
    cell_text,
    filled,
    find_header,
    frame_cells,
    header_and_data,
    is_footnote,
    skip_titles,
)
from hpcmodels.io.tables.statistical import read_spss_or_sas, read_stata
from hpcmodels.io.text import decode

MOST_PARQUET_CELLS = 500_000_000

_EUROSTAT = re.compile(rb'[\w,"]+\\\w+"?\t')  # commas within its first cell, as in sex,geo\time
_FORMATS = {  # each one's description, first bytes and, where those may not tell, suffix
    "workbook": ("an Excel workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", None),
    "parquet": ("a Parquet file", rb"PAR1[\x00-\x08\x0e-\x1f]", ".parquet"),
    "stata": ("a Stata file", rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01", ".dta"),
    "sav": ("an SPSS file", rb"\$FL[23]", ".sav"),
    "por": ("an SPSS portable file", rb".{40}ASCII SPSS PORT", ".por"),
    "sas7bdat": ("a SAS file", rb"\x00{12}\xc2\xea\x81\x60", ".sas7bdat"),
    "xport": ("a SAS transport file", rb"HEADER RECORD\*{7}LIB", ".xpt"),
}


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
        elif len(row) != width and filled(row) and (len(row) < named or filled(row[width:])):
            if not is_footnote(row, width):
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
    marks = "\t" if _EUROSTAT.match(content) else "\t;,|"
    heads = {s: list(itertools.islice(_records(content[:1_000_000], s), 300)) for s in marks}
    separator = max(heads, key=lambda s: find_header(heads[s], wanted)[0])
    rows = heads[separator]
    if not any(map(filled, rows)):
        raise InputError(f"{path} is empty.")
    top = find_header(rows, wanted)[1]
    header = [name.strip() for name in rows[top]]
    if not any(header):
        raise InputError(f"{path} has no header: its first row must name the columns.")
    skip_titles(path, rows[:top])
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
    return Cells(*header_and_data(path, header, body), mark, separator != ";", kind="text")


def _require_closed_quotes(path: Path, body: pd.DataFrame, separator: str) -> None:
    """An open quotation mark in the last column would swallow the rows below it."""
    cells = re.escape(separator).join(["[^\n]*"] * body.shape[1])
    swallowed = body.iloc[:, -1].str.contains(f"\n{cells}\n").to_numpy(bool)
    if swallowed.any():
        raise InputError(
            f"{path}, row {body.index[swallowed.argmax()]}: a quotation mark is not closed."
        )


def _sheet_merit(rows: Rows, wanted: Wanted) -> tuple[bool, int, bool]:
    """A sheet of contents may name the wanted columns too, but few of its cells are numbers."""
    (named, _), top = find_header(rows, wanted)
    cells = [cell for row in rows[top + 1 : top + 300] for cell in filled(row[:100])]
    numbers = sum(is_number(cell) and not (len(cell) == 4 and is_date(cell)) for cell in cells)
    return numbers > 0, named, 4 * numbers >= len(cells)


def _named_sheet(path: Path, names: list[str], sheet: str) -> str:
    """By its name, or else by its number from 1."""
    for spellings in (names, list(map(key, names)), [str(n + 1) for n in range(len(names))]):
        for spelled in (sheet, key(sheet)):
            if spelled in spellings:
                return names[spellings.index(spelled)]
    raise InputError(f'{path} has no sheet "{sheet}". Its sheets are: {", ".join(names[:40])}.')


def _read_workbook(path: Path, content: bytes, wanted: Wanted, sheet: str | None) -> Cells:
    """The named sheet, or the first of those that have numbers and most of the wanted columns."""
    import python_calamine

    if content.startswith(b"PK"):
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if size > MOST_PART_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {format_bytes(MOST_PART_BYTES)}. "
                "Save the sheet as CSV."
            )
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if sheet is None else [_named_sheet(path, book.sheet_names, sheet)]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except python_calamine.CalamineError as error:
        raise ValueError(error) from error
    merits = {name: _sheet_merit(rows, wanted) for name, rows in sheets.items() if rows}
    if not merits:
        raise InputError(f"{path} is empty.")
    first, *others = (name for name in merits if merits[name] == max(merits.values()))
    if len(merits) > 1:
        rival = f', and not "{others[0]}". --sheet names another' if others else ""
        note(f'{path}: read the sheet "{first}"{rival}.')
    rows = sheets[first]
    top = find_header(rows, wanted)[1]
    skip_titles(path, rows[:top])
    header = [cell_text(name) for name in rows[top]]
    body = pd.DataFrame(rows[top + 1 :], range(top + 2, len(rows) + 1), range(len(header)), object)
    texts = (cell for row in rows[top + 1 : top + 300] for cell in row if isinstance(cell, str))
    mark = decimal_mark(text for text in texts if text not in MISSING)
    return Cells(*header_and_data(path, header, body), mark, kind="workbook")


def _read_parquet(path: Path, content: bytes) -> Cells:
    shape = pyarrow.parquet.read_metadata(pa.BufferReader(content))
    if shape.num_rows * shape.num_columns > MOST_PARQUET_CELLS:
        raise InputError(
            f"{path} has {shape.num_rows:,} rows of {shape.num_columns:,} columns; the limit is "
            f"{MOST_PARQUET_CELLS:,} cells. Save only the columns that are needed."
        )
    table = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    frame = table.to_pandas(date_as_object=False, use_threads=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_int64(column.type) and column.null_count and name in frame:
            # A float would round a long identifier.
            frame[name] = column.to_pandas(types_mapper=lambda _: pd.Int64Dtype()).array
    return frame_cells(frame)._replace(kind="parquet")


def _format(name: str, content: bytes) -> str:
    for kind, (_, start, _) in _FORMATS.items():
        if re.match(start, content, re.DOTALL):
            return kind
    suffix = Path(name).suffix.lower()
    return next((kind for kind, about in _FORMATS.items() if about[2] == suffix), "text")


def read_cells(
    path: Path, content: bytes, wanted: Wanted, reading: Reading, to_pass_on: bool = False
) -> Cells:
    """The table in a file of any format, which its first bytes tell."""
    name, content = unpacked(path, content, reading.sheet)
    sheet = None if reading.sheet in (name, Path(name).name) else reading.sheet
    kind = _format(name, content)
    try:
        if kind == "text":
            cells = _read_text(path, content, wanted)
        elif kind == "workbook":
            cells = _read_workbook(path, content, wanted, sheet)
        elif kind == "parquet":
            cells = _read_parquet(path, content)
        elif kind == "stata":
            cells = read_stata(content)
        else:
            cells = read_spss_or_sas(path, content, kind)
    except (ValueError, OSError, csv.Error, struct.error, zipfile.BadZipFile) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        described = _FORMATS[kind][0] if kind in _FORMATS else "a table"
        raise InputError(f"cannot read {path} as {described}: {reason}.") from error
    kept = to_pass_on and kind in ("stata", "parquet")
    return cells._replace(reading=reading, original=content if kept else b"")
