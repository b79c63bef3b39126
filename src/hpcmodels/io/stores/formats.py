"""Choosing a store's class: by a job's setting, or by what is on disk."""

from pathlib import Path

from hpcmodels.errors import InputError
from hpcmodels.io.files import read_record
from hpcmodels.io.stores.store import RECORDS, Store, fault_in


def store_class(storage_format: str) -> type[Store]:
    if storage_format == "hdf5":
        from hpcmodels.io.stores.hdf5_store import Hdf5Store

        return Hdf5Store
    from hpcmodels.io.stores.zarr_store import ZarrStore

    return ZarrStore


def open_store(path: Path) -> Store:
    """A finished store, whichever model or release made it."""
    record = read_record(path / RECORDS / "index.json", "fingerprint", "files")
    fault = fault_in(path, record["files"]) if record else f"{RECORDS}/index.json is missing"
    if fault or not record:
        raise InputError(f"{path} is damaged or incomplete: {fault}.")
    return store_class(path.suffix[1:]).described_by_index(path, record["fingerprint"])
