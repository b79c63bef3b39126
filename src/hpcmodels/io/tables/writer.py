"""The one writer of tables: CSV, Parquet or Stata. Numbers keep every digit, and text stays text.

`to_csv` is for a result, which `from_csv` reads back with its types. `encode` and `write_table`
are for data of any size. Their CSV is much faster to write, but spells 3.0 as 3.
"""

import contextlib
import datetime
import io
import re
import warnings
from collections.abc import Mapping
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
_STATA_DATE = datetime.datetime(1960, 1, 1)  # in place of the clock: equal tables, equal files


def _guard(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: Any) -> Any:
    guarded = isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell)
    return cell[1:] if guarded else cell


def _guard_column(cells: pa.Array) -> pa.Array:
    """A lone hyphen, which marks a missing value, is left as it is."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    return (
        pc.replace_substring_regex(cells, f"^({_FORMULA.pattern}.)", r"'\1") if is_text else cells
    )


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
    body = pa.table(list(map(_guard_column, table.columns)), table.column_names)
    csv.write_csv(body, file, csv.WriteOptions(include_header=False))


def _write_parquet(frame: pd.DataFrame, labels: Mapping[str, str], file: BinaryIO) -> None:
    from pyarrow import parquet

    parquet.write_table(_arrow(frame, labels), file, compression="zstd")


def _write_stata(frame: pd.DataFrame, labels: Mapping[str, str], file: BinaryIO) -> None:
    texts = frame.select_dtypes(exclude=["number", "bool", "datetime"])
    words = {name: frame[name].astype("string").fillna("").astype(object) for name in texts}
    with warnings.catch_warnings(record=True, action="always") as changes:
        frame.assign(**words).to_stata(
            file,
            write_index=False,
            variable_labels=dict(labels),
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


def write_table(path: Path, frame: pd.DataFrame) -> None:
    """In the format that the file's name gives. The file appears only once it is whole."""
    require_format(path)
    with replacing(path) as draft, draft.open("wb") as file:
        try:
            _WRITERS[path.suffix.lower()](frame, {}, file)
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"cannot write {path}: {' '.join(str(error).split())}") from error
