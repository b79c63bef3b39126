"""A store as a zarr group (format 2, which every zarr reader knows).

An uncompressed chunk file is a raw C-order array. We write those files ourselves, because zarr does
not flush them to disk and leaves out chunks that hold only the fill value. We write the metadata
too, because all ranks would wait while one imported zarr.
"""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numcodecs
import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.files import read_record, write_json
from hpcmodels.io.stores.layout import Chunk, Coordinate, Layout, Variable
from hpcmodels.io.stores.store import RECORDS, Files, Store, fill_value, memory_map

numcodecs.blosc.use_threads = False  # they would write blocks in the order in which they finish

_VERSION: dict[str, Any] = {"zarr_format": 2}


def _array_metadata(
    shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype[Any]
) -> dict[str, Any]:
    """Those of a raw array without a fill value."""
    raw = {"order": "C", "fill_value": None, "filters": None, "compressor": None}
    return _VERSION | raw | {"shape": shape, "chunks": chunks, "dtype": dtype.str}


def _chunk_file(name: str, position: Iterable[int]) -> str:
    return f"{name}/{'.'.join(map(str, position))}"


class ZarrStore(Store):
    suffix = ".zarr"

    def _codecs(self, name: str) -> list[Any]:
        """Filters and then the compressor, in the order of encoding."""
        if not self.compress:
            return []
        dtype = np.dtype(self.layout.variables[name].dtype)
        # Grouping bytes helps floats. Runs of small integers compress better, and faster, whole.
        if dtype.kind == "f" and self.former:
            return [numcodecs.Shuffle(dtype.itemsize), numcodecs.Zstd(level=1)]
        if dtype.kind == "f" and self.layout.chunk_bytes(name) < numcodecs.blosc.MAX_BUFFERSIZE:
            # Blosc groups them itself. Some readers, such as tensorstore, accept no filter.
            return [numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE)]
        return [numcodecs.Zstd(level=1)]

    def _file_of(self, unit: str, chunk: Chunk) -> str:
        name, *position = chunk
        position += [0] * (len(self.layout.variables[name].dims) - len(position))
        return _chunk_file(name, position)

    def _unit_files(self, unit: str, chunks: Iterable[tuple[Chunk, Array]]) -> Files:
        for chunk, array in chunks:
            content: Any = np.ascontiguousarray(array)
            for codec in self._codecs(chunk[0]):
                content = codec.encode(content)
            yield self._file_of(unit, chunk), memoryview(content)

    def _read(self, path: Path, chunk: Chunk) -> Array:
        name = chunk[0]
        dtype, shape = self.layout.variables[name].dtype, self.layout.chunk_shape(name)
        if not self.compress:
            return memory_map(path, dtype, shape)
        content, (first, *others) = path.read_bytes(), self._codecs(name)
        for codec in reversed(others):
            content = codec.decode(content)
        array = np.empty(shape, dtype)  # numpy asks for large pages, which are cheaper to fill
        first.decode(content, array)
        return array

    def _index_files(self) -> Files:
        layout = self.layout
        extra = " ".join(name for name, c in layout.coordinates.items() if c.dims != (name,))
        metadata = {".zgroup": _VERSION, ".zattrs": {"coordinates": extra} if extra else {}}
        for name, coordinate in layout.coordinates.items():
            values = coordinate.values
            metadata[f"{name}/.zarray"] = _array_metadata(values.shape, values.shape, values.dtype)
            metadata[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": coordinate.dims}
            yield _chunk_file(name, [0] * values.ndim), values.tobytes()
        for name, variable in layout.variables.items():
            shapes, fill = (
                (layout.shape(name), layout.chunk_shape(name)),
                fill_value(variable.dtype),
            )
            codecs = [codec.get_config() for codec in self._codecs(name)]
            metadata[f"{name}/.zarray"] = _array_metadata(*shapes, np.dtype(variable.dtype)) | {
                "fill_value": "NaN" if fill is np.nan else fill,
                "filters": codecs[:-1] or None,
                "compressor": codecs[-1] if codecs else None,
            }
            metadata[f"{name}/.zattrs"] = {
                "_ARRAY_DIMENSIONS": variable.dims,
                "long_name": variable.description,
            }
        consolidated = {".zmetadata": {"metadata": metadata, "zarr_consolidated_format": 1}}
        for name, content in (metadata | consolidated).items():
            yield name, json.dumps(content).encode()
        write_json(self.path / RECORDS / ".zgroup", _VERSION)  # or zarr warns of a stranger

    @classmethod
    def described_by_index(cls, path: Path, fingerprint: str) -> Self:
        import zarr

        group = zarr.open_consolidated(path, mode="r", zarr_format=2)
        sizes: dict[str, int] = {}
        variables, coordinates, compress, former = {}, {}, False, False
        for name, array in sorted(group.arrays()):
            attributes: Any = array.attrs
            dims = tuple(attributes["_ARRAY_DIMENSIONS"])
            sizes.update(zip(dims, array.shape, strict=True))
            if "long_name" in attributes:
                description = attributes["long_name"]
                variables[name] = Variable(dims, array.dtype.name, description, array.chunks)
                compress, former = bool(array.compressors), former or bool(array.filters)
            else:
                coordinates[name] = Coordinate(dims, np.asarray(array[...]))
        owners = {
            file: record["unit"]
            for found in sorted(path.glob(f"{RECORDS}/*.json"))
            if (record := read_record(found, "unit", "files"))
            for file in record["files"]
        }
        units: dict[str, list[Chunk]] = {}
        for name, variable in variables.items():
            lengths = zip(variable.dims, variable.chunks, strict=True)
            for position in np.ndindex(*(-(-sizes[dim] // length) for dim, length in lengths)):
                unit = owners.get(_chunk_file(name, position), "*")  # or its record is lost
                units.setdefault(unit, []).append((name, *position))
        layout = Layout(sizes, variables, {u: tuple(c) for u, c in units.items()}, coordinates)
        return cls(path, layout, fingerprint, compress=compress, former=former)
