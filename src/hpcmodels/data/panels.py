"""A run's stored panel as a table with one row for each person and period."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.files import format_bytes
from hpcmodels.io.stores.formats import open_store
from hpcmodels.io.stores.store import Store
from hpcmodels.protocol.settings import suggestion
from hpcmodels.workflow.runs.folder import RunFolder
from hpcmodels.workflow.runs.runner import make_plan

MOST_BYTES = 5_000_000_000


def _store(run: str | os.PathLike[str]) -> Store:
    """A run folder is read as it stands, so its model need not be at hand."""
    plan = None if Path(run).is_dir() else make_plan(run, None, None)
    folder = plan.folder if plan else RunFolder(Path(run))
    record = folder.manifest() and folder.record("simulate")
    if record and (plan is None or plan.is_fresh("simulate")):
        for path in (folder.path / "panel.zarr", folder.path / "panel.hdf5"):
            if path.name in record["stores"] and path.is_dir():
                return open_store(path)
    raise InputError(
        f"{folder.path} holds no panel for this job. Simulate with "
        "--set simulation.panel=true, and then name the run folder."
    )


def panel_table(run: str | os.PathLike[str], columns: Sequence[str]) -> pd.DataFrame:
    """All the recorded variables, or some. Periods in which none has a value are not rows."""
    from hpcmodels.io.stores.dataset import to_xarray

    with to_xarray(_store(run)) as stored:
        held = [str(name) for name in stored]
        for name in (name for name in columns if name not in (*held, *stored.dims)):
            raise InputError(f'the panel has no "{name}". {suggestion(name, held)}')
        names = [name for name in columns or held if name not in stored.dims] or held
        if (size := stored[names].nbytes) > MOST_BYTES:
            raise InputError(
                f"the panel takes {format_bytes(size)}; the limit for one table is "
                f"{format_bytes(MOST_BYTES)}. Choose fewer columns, or simulate fewer people."
            )
        seen = np.zeros(stored[names[0]].shape, bool)
        for name in names:
            seen |= ~np.isnan(stored[name].compute().values)
        places = zip(stored[names[0]].dims, np.nonzero(seen), strict=True)
        table = {dimension: stored[dimension].values[index] for dimension, index in places}
        for name in names:
            values = stored[name].compute().values[seen]
            whole = ((values == np.floor(values)) & (np.abs(values) < 2**31)).all()
            table[name] = values.astype(np.int32) if whole else values
    return pd.DataFrame(table, copy=False)
