"""The one reader of users' tables: CSV, TSV, Excel, Stata, Parquet, or a pandas frame."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.tables.formats import MOST_BYTES, Cells, frame_cells, members, read_cells
from hpcmodels.io.tables.table import Name, Table, spellings
from hpcmodels.io.text import read_bytes

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def _path(source: Source, what: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{what} must be a path or a DataFrame, not {type(source).__name__}.")
    return Path(os.path.expanduser(source))


def _with_rows(source: str, cells: Cells) -> Table:
    if not len(cells.body):
        raise InputError(f"{source} has no rows of data below its header.")
    return Table(source, cells)


def read_table(source: Source, wanted: Sequence[Name] = (), *, what: str = "the table") -> Table:
    """The table whose header has most of the `wanted` columns. `what` names a frame in messages."""
    if isinstance(source, pd.DataFrame):
        return _with_rows(what, frame_cells(source))
    path, names = _path(source, what), [spellings(name) for name in wanted]
    return _with_rows(str(path), read_cells(path, read_bytes(path, MOST_BYTES), names))


def read_tables(source: Source, wanted: Sequence[Name]) -> Iterator[Table]:
    """One table, or each of those in a folder or a ZIP archive."""
    if isinstance(source, pd.DataFrame):
        yield read_table(source)
        return
    for path, content in members(_path(source, "a table")):
        yield _with_rows(str(path), read_cells(path, content, [spellings(name) for name in wanted]))


def read_columns(
    path: Source, columns: Mapping[str, type[str] | type[float]], optional: Collection[str] = ()
) -> dict[str, list[Any]]:
    """Complete columns as lists. An optional one is left out if it is absent or wholly empty."""
    table = read_table(path, list(columns))
    result: dict[str, list[Any]] = {}
    for name, kind in columns.items():
        if name in optional and (not table.has(name) or table.labels(name).isna().all()):
            continue
        if kind is str:
            result[name] = [str(label) for label in table.labels(name, required=True)]
            hidden = np.array([not label.isprintable() for label in result[name]])
            table.refuse(hidden, name, "holds a line break or a hidden character")
        else:
            result[name] = table.numbers(name, required=True).tolist()
    first = next(iter(columns))
    if first in result:  # it says what each row is about
        table.require_unique({first: result[first]})
    return result
