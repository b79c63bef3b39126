"""Stata, SPSS and SAS files, with their labels and dates.

pandas reads Stata's, as it is much faster and keeps the storage types. pyreadstat reads the others.
"""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.tables.layout import Cells, frame_cells

MOST_CELLS = 50_000_000  # of an SPSS or SAS file

_STATA_CLOCK = re.compile(r"%-?(?:t([cCdwmqh])|d)")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}


def _stata_dates(counts: pd.Series, clock: str) -> pd.Series:
    """From counts since 1960. A period becomes its first day, and a year has 52 weeks."""
    whole = np.floor(counts.fillna(0).to_numpy(float)).astype(np.int64)
    if clock in _MONTHS_IN:
        dates = np.datetime64("1960-01") + whole * _MONTHS_IN[clock]
    elif clock == "w":
        dates = (np.datetime64("1960") + whole // 52).astype("M8[D]") + whole % 52 * 7
    else:
        dates = np.datetime64("1960-01-01", "D" if clock == "d" else "ms") + whole
    return pd.Series(dates.astype("M8[ms]"), counts.index).mask(counts.isna())


def _labelled(
    frame: pd.DataFrame, values: Mapping[str, Any], descriptions: Mapping[str, Any], kind: str
) -> Cells:
    def by_position(labels: Mapping[str, Any]) -> dict[int, Any]:
        return {i: labels[name] for i, name in enumerate(frame) if labels.get(name)}

    return frame_cells(frame)._replace(
        value_labels=by_position(values), descriptions=by_position(descriptions), kind=kind
    )


def read_stata(content: bytes) -> Cells:
    with pd.read_stata(
        io.BytesIO(content), convert_dates=False, convert_categoricals=False, iterator=True
    ) as reader:
        frame, sets, descriptions = reader.read(), reader.value_labels(), reader.variable_labels()
        attached, formats = reader._lbllist, reader._fmtlist  # pandas has no public lists of these
    for name, shown in zip(frame, formats, strict=True):
        if clock := _STATA_CLOCK.match(shown):
            frame[name] = _stata_dates(frame[name], clock[1] or "d")
    values = dict(zip(frame, map(sets.get, attached), strict=True))
    return _labelled(frame, values, descriptions, "stata")


def read_spss_or_sas(path: Path, content: bytes, suffix: str) -> Cells:
    """Values that SPSS declares missing, and SAS's special ones, are missing."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{suffix}")
    try:
        shape = read(io.BytesIO(content), metadataonly=True)[1]
        rows = shape.number_rows or len(content) // (8 * max(shape.number_columns, 1))
        if rows * shape.number_columns > MOST_CELLS:
            raise InputError(
                f"{path} has {rows:,} rows of {shape.number_columns:,} columns; the limit is "
                f"{MOST_CELLS:,} cells. Save fewer columns, or save it as Stata, Parquet or CSV."
            )
        frame, about = read(io.BytesIO(content), dates_as_pandas_datetime=True)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
        raise ValueError(error) from error
    kind = "spss" if suffix in ("sav", "por") else "sas"
    return _labelled(frame, about.variable_value_labels, about.column_names_to_labels, kind)
