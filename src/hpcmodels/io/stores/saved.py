"""Reading the policies of another run, whatever its format and settings."""

from collections.abc import Iterable
from pathlib import Path

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.stores.formats import open_store
from hpcmodels.io.stores.regions import read_region


def saved_policies(folder: Path, names: Iterable[str]) -> dict[str, Array]:
    """Those of the named arrays that a solved run folder holds."""
    for path in (folder / "policies.zarr", folder / "policies.hdf5"):
        if path.exists():
            store = open_store(path)
            return {
                name: read_region(store, name, [slice(None)] * len(store.layout.shape(name)))
                for name in names
                if name in store.layout.variables
            }
    raise InputError(f"{folder} holds no saved solution to start from. Name a solved run folder.")
