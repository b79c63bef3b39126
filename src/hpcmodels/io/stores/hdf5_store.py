"""A store as HDF5: one file for each unit, joined by virtual datasets in `index.h5`.

An open writer locks other processes out of a file, so units never share one. Uncompressed chunks
are contiguous datasets, which can be mapped.
"""

import contextlib
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Chunk, Coordinate, Layout, Variable
from hpcmodels.io.stores.store import Files, Store, fill_value, memory_map

INDEX = "index.h5"
# How netCDF-4 marks a dimension that has no labels.
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."


def _dataset(chunk: Chunk) -> str:
    return ".".join(map(str, chunk))


def _add_units(name: str, dataset: Any, units: dict[str, list[Chunk]]) -> tuple[int, ...]:
    """Note which unit holds each chunk of a virtual dataset, and return the chunks' lengths."""
    lengths: tuple[int, ...] = ()
    for source in dataset.virtual_sources():
        position = tuple(map(int, source.dset_name[len(name) + 1 :].split(".")))
        units.setdefault(source.file_name.removesuffix(".h5"), []).append((name, *position))
        if not any(position):
            lengths = tuple(last + 1 for last in source.vspace.get_select_bounds()[1])
    return lengths[: len(position)]


class Hdf5Store(Store):
    suffix = ".hdf5"

    def _file_of(self, unit: str, chunk: Chunk) -> str:
        return f"{unit}.h5"

    def _unit_files(self, unit: str, chunks: Iterable[tuple[Chunk, Array]]) -> Files:
        options = (
            {"compression": "gzip", "compression_opts": 1, "shuffle": True} if self.compress else {}
        )
        # Built in memory: the library cannot close a file cleanly once the disk is full.
        image = io.BytesIO()
        with h5py.File(image, "w", alignment_threshold=1, alignment_interval=64) as file:
            for chunk, array in chunks:
                file.create_dataset(_dataset(chunk), data=array, **options)
        return [(self._file_of(unit, self.layout.units[unit][0]), image.getbuffer())]

    def _read(self, path: Path, chunk: Chunk) -> Array:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file[_dataset(chunk)]
            if dataset.compression:
                return np.asarray(dataset)
            return memory_map(path, dataset.dtype, dataset.shape, dataset.id.get_offset())

    def _virtual(self, name: str) -> Any:
        variable = self.layout.variables[name]
        virtual = h5py.VirtualLayout(self.layout.shape(name), variable.dtype)
        virtual.dcpl.set_obj_track_times(False)  # so that equal stores are equal files
        for chunk, unit in self._unit_of.items():
            if chunk[0] == name:
                region, shape = self.layout.region(chunk), self.layout.chunk_shape(name)
                source = h5py.VirtualSource(self._file_of(unit, chunk), _dataset(chunk), shape)
                virtual[region] = source[tuple(slice(part.stop - part.start) for part in region)]
        return virtual

    def _index_files(self) -> Files:
        layout, image = self.layout, io.BytesIO()
        with h5py.File(image, "w") as file:
            for name, coordinate in layout.coordinates.items():
                values = coordinate.values
                file[name] = (
                    values.astype(h5py.string_dtype()) if values.dtype.kind == "U" else values
                )
            for dim, size in layout.sizes.items():
                if dim in layout.coordinates:
                    file[dim].make_scale(dim)
                else:
                    file.create_dataset(dim, (size,), "f4").make_scale(f"{_UNLABELLED}{size:10}")
            for name, variable in layout.variables.items():
                fill = fill_value(variable.dtype)
                file.create_virtual_dataset(name, self._virtual(name), fillvalue=fill)
                file[name].attrs["long_name"] = variable.description
            extra = {name: c.dims for name, c in layout.coordinates.items() if c.dims != (name,)}
            for name, dims in (
                extra | {name: v.dims for name, v in layout.variables.items()}
            ).items():
                for axis, dim in enumerate(dims):
                    file[name].dims[axis].attach_scale(file[dim])
            if extra:
                file.attrs["coordinates"] = " ".join(extra)
        return [(INDEX, image.getbuffer())]

    @classmethod
    def described_by_index(cls, path: Path, fingerprint: str) -> Self:
        sizes: dict[str, int] = {}
        variables, coordinates = {}, {}
        units: dict[str, list[Chunk]] = {}
        with h5py.File(path / INDEX, "r", locking=False) as file:
            for name, dataset in file.items():
                dims = (name,) if dataset.is_scale else tuple(d[0].name[1:] for d in dataset.dims)
                sizes.update(zip(dims, dataset.shape, strict=True))
                if dataset.is_virtual:
                    lengths = _add_units(name, dataset, units)
                    description = dataset.attrs["long_name"]
                    variables[name] = Variable(dims, dataset.dtype.name, description, lengths)
                elif h5py.check_string_dtype(dataset.dtype):
                    coordinates[name] = Coordinate(dims, dataset.asstr()[...].astype(str))
                elif not dataset.attrs.get("NAME", b"").startswith(_UNLABELLED.encode()):
                    coordinates[name] = Coordinate(dims, dataset[...])
        layout = Layout(sizes, variables, {u: tuple(c) for u, c in units.items()}, coordinates)
        compress = False
        first = path / f"{next(iter(units), '')}.h5"
        with contextlib.suppress(OSError), h5py.File(first, "r", locking=False) as file:
            compress = any(dataset.compression for dataset in file.values())
        return cls(path, layout, fingerprint, compress=compress)
