"""A user's table as a pandas frame, to be passed on with new columns."""

import contextlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hpcmodels.errors import InputError
from hpcmodels.io.tables.cells import TEXT, plain_integers, trimmed
from hpcmodels.io.tables.formats import cell_text
from hpcmodels.io.tables.table import Table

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


def as_frame(table: Table) -> pd.DataFrame:
    """Every column, as numbers where that loses nothing. Codes such as 007 stay text."""
    columns = {}
    for position, heading in enumerate(table.header):
        column = table.cells.body[position].reset_index(drop=True).infer_objects()
        if column.dtype == object or isinstance(column.dtype, pd.StringDtype):
            column = column.map(cell_text, "ignore") if column.dtype == object else column
            if not heading and trimmed(column).isna().all():
                continue
            column = _as_numbers(table, position, column.astype(TEXT))
        name = heading or f"column_{position + 1}"
        columns[f"{name}_{position + 1}" if name in columns else name] = column
    frame = pd.DataFrame(columns, copy=False)
    if labels := table.cells.value_labels:
        frame.attrs["value_labels"] = {
            table.header[position]: {int(code): label for code, label in each.items()}
            for position, each in labels.items()
        }
    return frame
