"""Saving a table of any size, text included, in the format that the file's name gives."""

import warnings
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from hpcmodels.errors import InputError, note
from hpcmodels.io.files import replacing

_FORMULA = r"^('*[=+\-@\t\r].)"  # what a spreadsheet would run


def _arrow(frame: pd.DataFrame) -> pa.Table:
    mixed = [name for name in frame if frame[name].dtype == object]
    frame = frame.astype(dict.fromkeys(mixed, "string"))
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)


def _guarded(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    return pc.replace_substring_regex(cells, _FORMULA, r"'\1") if is_text else cells


def _write_csv(frame: pd.DataFrame, draft: Path) -> None:
    table = _arrow(frame)
    pd.DataFrame(columns=_guarded(pa.array(table.column_names)).to_pylist()).to_csv(
        draft, index=False, lineterminator="\n"
    )
    with draft.open("ab") as file:
        body = pa.table(list(map(_guarded, table.columns)), table.column_names)
        pyarrow.csv.write_csv(body, file, pyarrow.csv.WriteOptions(include_header=False))


def _write_parquet(frame: pd.DataFrame, draft: Path) -> None:
    pyarrow.parquet.write_table(_arrow(frame), draft, compression="zstd")


def _write_stata(frame: pd.DataFrame, draft: Path) -> None:
    texts = frame.select_dtypes(exclude=["number", "bool", "datetime"])
    words = {name: frame[name].astype("string").fillna("").astype(object) for name in texts}
    with warnings.catch_warnings(record=True, action="always") as changes:
        labels = frame.attrs.get("value_labels")
        frame.assign(**words).to_stata(draft, write_index=False, version=118, value_labels=labels)
    for change in changes:
        note(" ".join(str(change.message).split()))


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".dta": _write_stata}


def require_format(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot write {path}: name a file ending in .csv, .parquet or .dta.")


def write_table(path: Path, frame: pd.DataFrame) -> None:
    """Numbers keep every digit. The file appears only once it is whole."""
    require_format(path)
    with replacing(path) as draft:
        try:
            _WRITERS[path.suffix.lower()](frame, draft)
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"cannot write {path}: {' '.join(str(error).split())}") from error
