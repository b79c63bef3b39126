"""Passing a user's table on with new columns, and with its own unchanged."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.tables.cells import TEXT, plain_integers, trimmed
from hpcmodels.io.tables.layout import cell_text
from hpcmodels.io.tables.stata import can_add_columns, write_with_columns
from hpcmodels.io.tables.table import Table
from hpcmodels.io.tables.writer import write_table, writing

_PADDED = [f"0{digit}" for digit in range(10)]  # how a code such as 007 starts


def _as_numbers(table: Table, position: int, texts: pd.Series) -> pd.Series:
    if (digits := plain_integers(texts)) is not None and digits.max() < 1e15:
        return pd.Series(digits)
    alone = table.renamed(["x" if i == position else "" for i in range(len(table.header))])
    with contextlib.suppress(InputError):
        if texts.iloc[:100].str.fullmatch(r"[A-Za-z ]{5,}").any():  # words, so stop early
            return texts
        starts = pc.utf8_slice_codeunits(pc.utf8_ltrim_whitespace(pa.array(texts)), 0, 2)
        if pc.any(pc.is_in(starts, pa.array(_PADDED, starts.type))).as_py():
            return texts
        values = alone.numbers("x")
        if not texts[np.abs(values) >= 1e15].str.match(r"\s*-?\d{16}").any():
            whole = ((values == np.floor(values)) & (np.abs(values) < 2**53)).all()
            return pd.Series(values.astype(np.int64) if whole else values)
    return texts


def _named_columns(table: Table) -> dict[str, int]:
    """Each column's position, by a name of its own. Empty ones without a heading are left out."""
    names: dict[str, int] = {}
    for position, heading in enumerate(table.header):
        if heading or trimmed(table.cells.body[position]).notna().any():
            name = heading or f"column_{position + 1}"
            names[f"{name}_{position + 1}" if name in names else name] = position
    return names


def as_frame(table: Table) -> pd.DataFrame:
    """Every column. In a file without types, text becomes numbers unless it is a code like 007."""
    cells, names, columns = table.cells, _named_columns(table), {}
    for name, position in names.items():
        column = cells.body[position].reset_index(drop=True).infer_objects()
        is_text = column.dtype == object or isinstance(column.dtype, pd.StringDtype)
        if is_text and cells.kind in ("text", "workbook"):
            column = column.map(cell_text, "ignore") if column.dtype == object else column
            column = _as_numbers(table, position, column.astype(TEXT))
        columns[name] = column
    frame = pd.DataFrame(columns, copy=False)
    described = {
        name: cells.descriptions[i] for name, i in names.items() if i in cells.descriptions
    }
    coded = {
        name: {int(code): label for code, label in labels.items() if code % 1 == 0}
        for name, position in names.items()
        if (labels := cells.value_labels.get(position)) and frame[name].dtype.kind in "iuf"
    }
    frame.attrs = {k: v for k, v in {"value_labels": coded, "labels": described}.items() if v}
    return frame


def pass_on(path: Path, table: Table, joined: pd.DataFrame, new: Mapping[str, Array]) -> None:
    """Save `joined`, which is the table and its `new` columns.

    In the table's own format its columns are copied, not converted, so that nothing is lost.
    """
    cells, route = table.cells, (table.cells.kind, path.suffix.lower())
    if route == ("text", ".csv") and (cells.decimal_mark or cells.points_are_safe) in (".", True):
        own = {name: cells.body[position].array for name, position in _named_columns(table).items()}
        joined = pd.DataFrame({**own, **new}, copy=False)
    elif route == ("parquet", ".parquet"):
        stored = pyarrow.parquet.ParquetFile(pa.BufferReader(cells.original)).read(
            use_threads=False
        )
        for name, values in new.items():
            stored = stored.append_column(name, pa.array(values, from_pandas=True))
        with writing(path) as file:
            pyarrow.parquet.write_table(stored, file, compression="zstd")
        return
    elif route == ("stata", ".dta") and can_add_columns(cells.original):
        with writing(path) as file:
            write_with_columns(cells.original, new, file)
        return
    write_table(path, joined)
