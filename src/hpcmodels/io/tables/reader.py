"""The one reader of users' tables: text, Excel, Stata, SPSS, SAS, Parquet, or a pandas frame."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.tables.archives import MOST_BYTES, members
from hpcmodels.io.tables.formats import read_cells
from hpcmodels.io.tables.layout import Cells, Reading, frame_cells
from hpcmodels.io.tables.table import Name, Table, spellings
from hpcmodels.io.text import read_bytes

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
AS_FOUND = Reading()


def _path(source: Source, what: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{what} must be a path or a DataFrame, not {type(source).__name__}.")
    return Path(os.path.expanduser(source))


def _with_rows(source: str, cells: Cells) -> Table:
    if not len(cells.body):
        raise InputError(f"{source} has no rows of data below its header.")
    return Table(source, cells)


def _names(wanted: Sequence[Name], reading: Reading) -> list[tuple[str, ...]]:
    return [spellings(name) for name in (*wanted, reading.unit, *(reading.time or ())) if name]


def read_table(
    source: Source,
    wanted: Sequence[Name] = (),
    *,
    what: str = "the table",
    reading: Reading = AS_FOUND,
    to_pass_on: bool = False,
) -> Table:
    """The table whose header has most of the `wanted` columns. `what` names a frame in messages.

    `to_pass_on` keeps what is needed to write the file again with more columns.
    """
    if isinstance(source, pd.DataFrame):
        return _with_rows(what, frame_cells(source)._replace(reading=reading))
    path, names = _path(source, what), _names(wanted, reading)
    cells = read_cells(path, read_bytes(path, MOST_BYTES), names, reading, to_pass_on)
    return _with_rows(str(path), cells)


def read_tables(
    source: Source, wanted: Sequence[Name], reading: Reading = AS_FOUND
) -> Iterator[Table]:
    """One table, or each of those in a folder or a ZIP archive."""
    if isinstance(source, pd.DataFrame):
        yield read_table(source, reading=reading)
        return
    for path, content in members(_path(source, "a table")):
        yield _with_rows(str(path), read_cells(path, content, _names(wanted, reading), reading))


def read_columns(
    path: Source, columns: Mapping[str, type[str] | type[float]], optional: Collection[str] = ()
) -> dict[str, list[Any]]:
    """Complete columns as lists. An optional one is left out if it is absent or wholly empty."""
    table, first = read_table(path, list(columns)), next(iter(columns))
    if columns[first] is str and not table.has(first) and table.header[0] in ("", "Unnamed: 0"):
        table = table.renamed([first, *table.header[1:]])  # the row names of pandas or R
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
    if first in result:  # it says what each row is about
        table.require_unique({first: result[first]})
    return result
