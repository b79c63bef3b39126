"""Saving results that belong to no job, and never over one of their inputs."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.files import write_bytes
from hpcmodels.io.tables.writer import require_format, to_csv, write_table
from hpcmodels.parallel.launcher import announced
from hpcmodels.report.content import Plot
from hpcmodels.report.style import render

Out: TypeAlias = str | os.PathLike[str] | None
Tables: TypeAlias = dict[str, pd.DataFrame]


def _protect(inputs: Iterable[Any], *outputs: Path) -> None:
    named = [Path(x).expanduser() for x in inputs if isinstance(x, str | os.PathLike)]
    for output in outputs:
        if output.exists() and any(x.exists() and x.samefile(output) for x in named):
            raise InputError(
                f"{output} is an input, and would be overwritten. Name another output."
            )


def save_all(
    out: Out,
    inputs: Iterable[Any],
    tables: Tables,
    *plots: Plot,
    latex: Mapping[str, str] | None = None,
    lacking: Iterable[str] = (),
) -> Tables:
    """`lacking` names tables and plots that this result has not. Earlier ones are removed."""
    if out is not None and announced()[2] == 0:
        folder = Path(out).expanduser()
        files = {folder / f"{name}.csv": to_csv(table) for name, table in tables.items()}
        files |= {folder / f"{name}.tex": text.encode() for name, text in (latex or {}).items()}
        stale = [folder / f"{name}.{kind}" for name in lacking for kind in ("csv", "png", "pdf")]
        _protect(inputs, *files, *stale)
        for plot in plots:
            files |= {folder / f"{plot.name}.{kind}": data for kind, data in render(plot).items()}
        for path, content in files.items():
            write_bytes(path, content)
        for path in stale:
            path.unlink(missing_ok=True)
    return tables


def output_file(out: Out, inputs: Iterable[Any]) -> Path | None:
    """Checked before the work starts."""
    if out is None:
        return None
    path = Path(out).expanduser()
    require_format(path)
    _protect(inputs, path)
    return path


def save_table(path: Path | None, frame: pd.DataFrame) -> pd.DataFrame:
    if path is not None:
        write_table(path, frame)
    return frame
