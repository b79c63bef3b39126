"""A table of numbers as a file for other programs: CSV, Parquet or Stata. Every digit is kept."""

import datetime
import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import pandas as pd

Format = Literal["csv", "parquet", "stata"]
SUFFIXES: Mapping[Format, str] = {"csv": ".csv", "parquet": ".parquet", "stata": ".dta"}

_STATA_DATE = datetime.datetime(1960, 1, 1)  # in place of the clock: equal tables, equal files


def encode(frame: "pd.DataFrame", file_format: Format, labels: Mapping[str, str]) -> bytes:
    """The file's bytes. `labels` describe the columns, where the format has room for that."""
    import pyarrow
    from pyarrow import csv, parquet

    out = io.BytesIO()
    if file_format == "stata":
        frame.to_stata(
            out,
            write_index=False,
            variable_labels=dict(labels),
            time_stamp=_STATA_DATE,
            version=118,
        )
        return out.getvalue()
    schema = pyarrow.schema(
        pyarrow.field(name, pyarrow.from_numpy_dtype(dtype), metadata={"label": labels[name]})
        for name, dtype in frame.dtypes.items()
    )
    table = pyarrow.table([frame[name].to_numpy() for name in frame], schema=schema)
    if file_format == "parquet":
        parquet.write_table(table, out, compression="zstd")
    else:
        out.write(",".join(frame.columns).encode() + b"\n")
        csv.write_csv(table, out, csv.WriteOptions(include_header=False))
    return out.getvalue()
