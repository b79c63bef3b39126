"""Reading the policies of another run, whatever its format and settings."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError


def saved_policies(folder: Path, names: Iterable[str]) -> dict[str, Array]:
    """Those of the named arrays that a solved run folder holds."""
    import xarray

    from hpcmodels.io.stores.hdf5_store import INDEX

    homes = {"zarr": folder / "policies.zarr", "h5netcdf": folder / "policies.hdf5" / INDEX}
    for engine, path in homes.items():
        if path.exists():
            try:
                with xarray.open_dataset(path, engine=engine) as saved:
                    return {name: np.array(saved[name]) for name in names if name in saved}
            except (OSError, ValueError, KeyError, RuntimeError) as error:
                raise InputError(f"the saved solution {path} cannot be read: {error}") from error
    raise InputError(f"{folder} holds no saved solution to start from. Name a solved run folder.")
