"""The one writer of tables: CSV, Parquet or Stata. Numbers keep every digit, and text stays text.

`to_csv` is for a result, which `from_csv` reads back with its types. `encode` and `write_table`
are for data of any size. Their CSV is much faster to write, but spells 3.0 as 3.
"""

import contextlib
import datetime
import io
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hpcmodels.errors import InputError, note
from hpcmodels.io.files import replacing

Format = Literal["csv", "parquet", "stata"]
SUFFIXES: Mapping[Format, str] = {"csv": ".csv", "parquet": ".parquet", "stata": ".dta"}

_FORMULA = re.compile(r"'*[=+\-@\t\r]")  # how text starts that a spreadsheet would run
_HARMLESS = r"^(-|[+-][\d.,]+([eE][+-]?\d+)? *)$"  # a missing value, or a number kept as text
_STATA_DATE = datetime.datetime(1960, 1, 1)  # in place of the clock: equal tables, equal files


def _guard(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: Any) -> Any:
    guarded = isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell)
    return cell[1:] if guarded else cell


def _is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def _holds(cells: pa.Array, marks: bytes) -> bool:
    """Whether a column of text has any of these characters. Its buffers are searched whole."""
    buffers = (chunk.buffers()[2] for chunk in cells.chunks)
    texts = (buffer.to_pybytes() for buffer in buffers if buffer is not None)
    return any(mark in text for text in texts for mark in marks)


def _for_csv(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_timestamp(cells.type) and cells.type.tz is None:
        days = cells.cast(pa.date32())
        return days if days.cast(cells.type).equals(cells) else cells
    if not (_is_text(cells) and _holds(cells, b"=+-@\t\r")):
        return cells
    risky = pc.match_substring_regex(cells, f"^{_FORMULA.pattern}")
    risky = pc.and_not(risky, pc.match_substring_regex(cells, _HARMLESS))
    if not pc.any(risky).as_py():
        return cells
    return pc.if_else(risky, pc.utf8_replace_slice(cells, 0, 0, "'"), cells)


def to_csv(frame: pd.DataFrame) -> bytes:
    words = {name: frame[name].map(_guard) for name in frame.select_dtypes(exclude="number")}
    text: str = (
        frame.assign(**words).rename(columns=_guard).to_csv(index=False, lineterminator="\n")
    )
    return text.encode()


def _typed(column: pd.Series) -> pd.Series:
    """Python parses the numbers, because not every version of pandas keeps their last bit."""
    if len(column) and column.isin(["true", "false"]).all():
        return column == "true"
    if not column.str.contains("_").any():
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return pd.Series([kind(cell or "nan") for cell in column], dtype=kind)
    return column.map(_unguard).mask(column == "")


def from_csv(content: bytes) -> pd.DataFrame:
    text = pd.read_csv(io.BytesIO(content), dtype=str, na_filter=False)
    return pd.DataFrame({_unguard(name): _typed(text[name]) for name in text})


def _arrow(frame: pd.DataFrame, labels: Mapping[str, str]) -> pa.Table:
    mixed = [name for name in frame if frame[name].dtype == object]
    frame = frame.astype(dict.fromkeys(mixed, "string"))
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    if not labels:
        return table
    fields = (field.with_metadata({"label": labels.get(field.name, "")}) for field in table.schema)
    return pa.table(table.columns, schema=pa.schema(fields))


def _write_csv(frame: pd.DataFrame, labels: Mapping[str, str], file: BinaryIO) -> None:
    from pyarrow import csv

    table = _arrow(frame, {})
    file.write(to_csv(pd.DataFrame(columns=table.column_names)))
    body = pa.table(list(map(_for_csv, table.columns)), table.column_names)
    quoted = any(_is_text(cells) and _holds(cells, b',"\n\r') for cells in body.columns)
    style = "needed" if quoted or body.num_columns == 1 else "none"
    csv.write_csv(body, file, csv.WriteOptions(include_header=False, quoting_style=style))


def _write_parquet(frame: pd.DataFrame, labels: Mapping[str, str], file: BinaryIO) -> None:
    from pyarrow import parquet

    parquet.write_table(_arrow(frame, labels), file, compression="zstd")


def _write_stata(frame: pd.DataFrame, labels: Mapping[str, str], file: BinaryIO) -> None:
    texts = frame.select_dtypes(exclude=["number", "bool", "datetime"])
    words = {name: frame[name].astype("string").fillna("").astype(object) for name in texts}
    times = frame.select_dtypes("datetime")
    days = [name for name in times if times[name].dt.normalize().equals(times[name])]
    with warnings.catch_warnings(record=True, action="always") as changes:
        frame.assign(**words).to_stata(
            file,
            write_index=False,
            convert_dates=dict.fromkeys(days, "td"),
            variable_labels={name: label[:80] for name, label in labels.items()},
            value_labels=frame.attrs.get("value_labels"),
            time_stamp=_STATA_DATE,
            version=118,
        )
    for change in changes:
        note(" ".join(str(change.message).split()))


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".dta": _write_stata}


def encode(frame: pd.DataFrame, file_format: Format, labels: Mapping[str, str]) -> bytes:
    """The file's bytes. `labels` describe the columns, where the format has room for that."""
    file = io.BytesIO()
    _WRITERS[SUFFIXES[file_format]](frame, labels, file)
    return file.getvalue()


def require_format(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot write {path}: name a file ending in .csv, .parquet or .dta.")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A file that appears only once it is whole."""
    with replacing(path) as draft, draft.open("wb") as file:
        try:
            yield file
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"cannot write {path}: {' '.join(str(error).split())}") from error


def write_table(path: Path, frame: pd.DataFrame) -> None:
    """In the format that the file's name gives, with any `labels` in the frame's `attrs`."""
    require_format(path)
    labels = {name: text for name, text in frame.attrs.get("labels", {}).items() if name in frame}
    with writing(path) as file:
        _WRITERS[path.suffix.lower()](frame, labels, file)
