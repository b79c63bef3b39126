"""A store as an `xarray.Dataset` that reads from disk as it is used.

xarray's own readers give a fill value for a chunk that is lost, and HDF5 does the same for one that
it cannot open because too many files are. This one checks each file, and holds none open.
"""

import copy
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.regions import read_region
from hpcmodels.io.stores.store import Store


class _StoredArray(BackendArray):
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self.shape = store.layout.shape(name)
        self.dtype = np.dtype(store.layout.variables[name].dtype)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        region = [k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key]
        dropped = tuple(axis for axis, k in enumerate(key) if not isinstance(k, slice))
        return read_region(self._store, self._name, region).squeeze(dropped)


class _Backend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xarray.Dataset:
        store: Store = filename_or_obj
        layout = store.layout
        variables = {
            name: xarray.Variable(
                variable.dims,
                indexing.LazilyIndexedArray(_StoredArray(store, name)),
                {"long_name": variable.description},
                {"preferred_chunks": dict(zip(variable.dims, variable.chunks, strict=False))},
            )
            for name, variable in layout.variables.items()
        }
        labels = {name: (c.dims, c.values) for name, c in layout.coordinates.items()}
        return xarray.Dataset(variables, labels)


def to_xarray(store: Store) -> xarray.Dataset:
    source: Any = copy.copy(store)  # the copy's path is absolute
    return xarray.open_dataset(source, engine=_Backend)
