"""Reading a run folder as it is, with no need of its model."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hpcmodels.errors import InputError, note
from hpcmodels.io.stores.formats import open_store
from hpcmodels.io.stores.store import fault_in
from hpcmodels.io.tables.writer import from_csv
from hpcmodels.workflow.runs.folder import MANIFEST, RunFolder

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """The results in a run folder. Arrays are read from disk as they are used.

    Attributes:
        job: The job that made them, with every default filled in, as nested dicts.
        tables: The tables of every finished stage, by name.
        policies: The solution as an `xarray.Dataset`, or None if the model was not solved.
        panels: The stored panels of simulated people, by name.
    """

    job: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    policies: "xarray.Dataset | None"
    panels: "dict[str, xarray.Dataset]"

    def __repr__(self) -> str:
        policies = None if self.policies is None else list(self.policies)
        return (
            f"Run(model={self.job.get('model')!r}, tables={list(self.tables)}, "
            f"policies={policies}, panels={list(self.panels)})"
        )


def _tables(folder: RunFolder, records: list[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    versions: dict[str, list[list[int]]] = {}  # a later stage may give a fuller one
    for record in records:
        for name, checksum in record["files"].items():
            if Path(name).parent == Path("tables") and name.endswith(".csv"):
                versions.setdefault(name, []).append(checksum)
    tables = {}
    for name, checksums in sorted(versions.items()):
        path = folder.path / name
        try:
            tables[path.stem] = from_csv(path.read_bytes())
        except (OSError, ValueError):
            note(f"{path} is missing or unreadable, and is left out.")
            continue
        if all(fault_in(folder.path, {name: checksum}) for checksum in checksums):
            note(f"{path} has been changed since the run wrote it.")
    return tables


def read_run(path: Path) -> Run:
    from hpcmodels.io.stores.dataset import to_xarray

    folder = RunFolder(path)
    if not (manifest := folder.manifest()):
        raise InputError(f"{path} is not a run folder: there is no {path / MANIFEST}.")
    stages = [stage for stage in folder.recorded_stages() if stage != "report"]
    if not (records := list(filter(None, map(folder.record, stages)))):
        raise InputError(f"no stage has finished in {path}. See: hpcmodels status {path}")
    for failure in filter(None, (record.get("failure") for record in records)):
        note(f"a stage of {path} failed: {failure}")
    names = sorted(Path(name).name for record in records for name in record["stores"])
    stores = {Path(name).stem: to_xarray(open_store(path / name)) for name in names}
    return Run(manifest["job"], _tables(folder, records), stores.pop("policies", None), stores)
