"""A store as a zarr group (format 2, which every zarr reader knows).

An uncompressed chunk file is a raw C-order array. We write those files ourselves, because zarr does
not flush them to disk and leaves out chunks that hold only the fill value.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.files import write_bytes, write_json
from hpcmodels.io.stores.layout import Chunk
from hpcmodels.io.stores.store import RECORDS, Store, fill_value, memory_map


class ZarrStore(Store):
    suffix = ".zarr"

    def _codecs(self, name: str) -> list[Any]:
        """Filters and then the compressor, in the order of encoding."""
        if not self.compress:
            return []
        dtype = np.dtype(self.layout.variables[name].dtype)
        # Grouping bytes helps floats. Runs of small integers compress better, and faster, whole.
        shuffle = [numcodecs.Shuffle(dtype.itemsize)] if dtype.kind == "f" else []
        return [*shuffle, numcodecs.Zstd(level=1)]

    def _file_of(self, unit: str, chunk: Chunk) -> str:
        name, *position = chunk
        position += [0] * (len(self.layout.variables[name].dims) - len(position))
        return f"{name}/{'.'.join(map(str, position))}"

    def _write_chunks(self, unit: str, chunks: Mapping[Chunk, Array]) -> list[str]:
        for chunk, array in chunks.items():
            content: Any = np.ascontiguousarray(array)
            for codec in self._codecs(chunk[0]):
                content = codec.encode(content)
            write_bytes(self.path / self._file_of(unit, chunk), memoryview(content))
        return [self._file_of(unit, chunk) for chunk in chunks]

    def _read(self, path: Path, chunk: Chunk) -> Array:
        name = chunk[0]
        dtype, shape = self.layout.variables[name].dtype, self.layout.chunk_shape(name)
        if not self.compress:
            return memory_map(path, dtype, shape)
        content = path.read_bytes()
        for codec in reversed(self._codecs(name)):
            content = codec.decode(content)
        return np.frombuffer(content, dtype).reshape(shape)

    def _write_index(self) -> list[str]:
        import zarr

        files: dict[str, Any] = {}
        memory = zarr.storage.MemoryStore(files)
        group = zarr.open_group(memory, mode="w", zarr_format=2)
        coordinates = self.layout.coordinates
        if extra := [name for name, c in coordinates.items() if c.dims != (name,)]:
            group.attrs["coordinates"] = " ".join(extra)
        for name, coordinate in coordinates.items():
            group.create_array(
                name,
                data=coordinate.values,
                fill_value=None,
                attributes={"_ARRAY_DIMENSIONS": list(coordinate.dims)},
                config={"write_empty_chunks": True},
            )
        for name, variable in self.layout.variables.items():
            codecs = self._codecs(name)
            group.create_array(
                name,
                shape=self.layout.shape(name),
                chunks=self.layout.chunk_shape(name),
                dtype=variable.dtype,
                filters=codecs[:-1] or None,
                compressors=codecs[-1:] or None,
                fill_value=fill_value(variable.dtype),
                attributes={
                    "_ARRAY_DIMENSIONS": list(variable.dims),
                    "long_name": variable.description,
                },
            )
        zarr.consolidate_metadata(memory, zarr_format=2)
        for name, content in files.items():
            write_bytes(self.path / name, content.to_bytes())
        write_json(
            self.path / RECORDS / ".zgroup", {"zarr_format": 2}
        )  # or zarr warns of a stranger
        return list(files)

    def to_xarray(self) -> Any:
        import xarray

        return xarray.open_dataset(self.path, engine="zarr", mask_and_scale=False)
