"""Labelled arrays on disk, written one unit at a time and read through memory maps.

Both zarr and HDF5 read a missing chunk as a fill value, without complaint. So each unit leaves a
record of its files' sizes and checksums once they are whole, and only recorded chunks are read.
"""

import abc
import contextlib
import functools
import mmap
import resource
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.files import DRAFT_SUFFIX, read_record, write_bytes, write_json, writing
from hpcmodels.io.stores.layout import Chunk, Contents, Layout, each_of

Files = Iterable[tuple[str, bytes | memoryview]]  # names and contents

RECORDS = "_complete"
_MOST_DECODED_BYTES = 500_000_000


def checksum(path: Path) -> list[int]:
    """A file's size and CRC-32."""
    size = crc = 0
    with path.open("rb", buffering=0) as file:
        while piece := file.read(1 << 20):
            size, crc = size + len(piece), zlib.crc32(piece, crc)
    return [size, crc]


def fault_in(folder: Path, files: Mapping[str, list[int]]) -> str | None:
    """What is wrong with the first of these files that does not have its `checksum`."""
    for name, (size, crc) in files.items():
        try:
            found = checksum(folder / name)
        except OSError:
            return f"{name} is missing or unreadable"
        if found[0] != size:
            return f"{name} has {found[0]:,} bytes instead of {size:,}"
        if found[1] != crc:
            return f"{name} fails its checksum"
    return None


@functools.cache
def _most_maps() -> int:
    """Each live map holds a file descriptor, and some systems start with only 256."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < 4096:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(hard, 4096) if hard > 0 else 4096, hard)
            )
        soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return soft // 2 if 0 <= soft < 4096 else 2048


def fill_value(dtype: str) -> Any:
    """What other programs read in place of a chunk that has been lost. It is never zero."""
    kind = np.dtype(dtype).kind
    if kind not in "iu":
        return np.nan if kind == "f" else None
    return np.iinfo(dtype).min if kind == "i" else np.iinfo(dtype).max


def memory_map(path: Path, dtype: str, shape: tuple[int, ...], offset: int = 0) -> Array:
    """`np.memmap` would also ask the file system about every folder in the path."""
    with open(path, "rb", buffering=0) as file:
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return np.ndarray(shape, dtype, memory, offset)


class Store(abc.ABC):
    """A folder of chunks. Any number of processes may write, as long as their units differ."""

    shared = True
    suffix: str

    def __init__(
        self, path: Path, layout: Layout, fingerprint: str, *, compress: bool, former: bool = False
    ) -> None:
        """`former` is for a store that was begun in format 1."""
        self.path, self.layout, self.fingerprint = path, layout, fingerprint
        self.compress, self.former = compress, former
        self._unit_of = {chunk: unit for unit, chunks in layout.units.items() for chunk in chunks}
        average = layout.total_bytes() // len(self._unit_of) if self._unit_of else 1
        kept = max(_MOST_DECODED_BYTES // average, 1) if compress else _most_maps()
        self._load = functools.lru_cache(kept)(self._load_recorded)
        self._verified: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        """For xarray, which copies the readers of lazy arrays."""
        kind = functools.partial(type(self), compress=self.compress, former=self.former)
        return kind, (self.path.absolute(), self.layout, self.fingerprint)

    @classmethod
    @abc.abstractmethod
    def described_by_index(cls, path: Path, fingerprint: str) -> Self:
        """A finished store, with the layout that it has on disk."""

    @abc.abstractmethod
    def _index_files(self) -> Files:
        """The files that make the chunks one labelled data set."""

    @abc.abstractmethod
    def _unit_files(self, unit: str, chunks: Iterable[tuple[Chunk, Array]]) -> Files: ...

    @abc.abstractmethod
    def _file_of(self, unit: str, chunk: Chunk) -> str: ...

    @abc.abstractmethod
    def _read(self, path: Path, chunk: Chunk) -> Array: ...

    def _record_path(self, unit: str) -> Path:
        return self.path / RECORDS / f"{unit}.json"

    def _record(self, unit: str) -> dict[str, Any] | None:
        record = read_record(self._record_path(unit), "fingerprint", "unit", "files")
        ours = record and (record["fingerprint"], record["unit"]) == (self.fingerprint, unit)
        return record if ours else None

    def _put(self, unit: str, files: Files, each: Callable[..., Iterable[Any]] = map) -> None:
        """Write `each` file atomically, and then the record."""

        def write(file: tuple[str, bytes | memoryview]) -> tuple[str, list[int]]:
            name, content = file
            write_bytes(self.path / name, content)
            return name, [memoryview(content).nbytes, zlib.crc32(content)]

        sums = dict(each(write, files))
        write_json(
            self._record_path(unit), {"fingerprint": self.fingerprint, "unit": unit, "files": sums}
        )

    @property
    def parts(self) -> list[str]:
        """All that a complete store has a record of."""
        return [*self.layout.units, "index"]

    def finished(self, among: Iterable[str] | None = None) -> list[str]:
        return list(filter(self._record, self.layout.units if among is None else among))

    def attempted(self) -> list[str]:
        """The units that have a record, be it sound, unreadable or from another job."""
        return [unit for unit in self.layout.units if self._record_path(unit).exists()]

    def bytes_of(self, units: Iterable[str]) -> int:
        return sum(self.layout.unit_bytes(unit, compressed=self.compress) for unit in units)

    def files_of(self, units: Iterable[str]) -> int:
        """How many files these units take, with their records."""
        return sum(
            1 + len({self._file_of(unit, chunk) for chunk in self.layout.units[unit]})
            for unit in units
        )

    def _checked(self, unit: str, chunks: Contents) -> Iterator[tuple[Chunk, Array]]:
        missing = set(self.layout.units[unit])
        for chunk, array in each_of(chunks):
            name = chunk[0]
            expected = (self.layout.chunk_shape(name), self.layout.variables[name].dtype)
            if (array.shape, array.dtype.name) != expected:
                raise ValueError(
                    f"{name} is {array.shape} {array.dtype}; the layout says {expected}"
                )
            missing.discard(chunk)
            yield chunk, array
        if missing:
            raise KeyError(min(missing))

    def write(self, unit: str, chunks: Contents) -> None:
        self._put(unit, self._unit_files(unit, self._checked(unit, chunks)))

    def index(self) -> None:
        """Make the finished units one data set, without rewriting them."""
        with ThreadPoolExecutor(8) as threads:  # the files are small, and each waits for the disk
            self._put("index", self._index_files(), threads.map)

    def forget(self, units: Iterable[str]) -> None:
        for unit in units:
            self._record_path(unit).unlink(missing_ok=True)

    def remove_drafts(self) -> None:
        """Delete what killed writers have left. Nobody else may be writing."""
        with writing(self.path):
            for draft in self.path.rglob(f".*{DRAFT_SUFFIX}"):
                draft.unlink()

    def fault(self, unit: str) -> str | None:
        """What is wrong with a unit that should be complete, if anything."""
        record = self._record(unit)
        if record is None:
            return f"{RECORDS}/{unit}.json is missing, unreadable or from another job"
        return fault_in(self.path, record["files"])

    def chunk(self, name: str, *position: int) -> Array:
        load = self._load if self.layout.variables[name].reread else self._load_recorded
        return load((name, *position))

    def verified_chunk(self, chunk: Chunk) -> Array:
        """A chunk whose file has passed its checksum. The store does not hold it open."""
        unit = self._unit_of[chunk]
        if (name := self._file_of(unit, chunk)) not in self._verified:
            record = self._record(unit)
            if not record or fault_in(self.path, {name: record["files"][name]}):
                raise self._damaged(unit)
            self._verified.add(name)
        return self._load_recorded(chunk)

    def _damaged(self, unit: str) -> InputError:
        return InputError(f"{self.path} is damaged or incomplete: {self.fault(unit)}.")

    def _load_recorded(self, chunk: Chunk) -> Array:
        unit = self._unit_of[chunk]
        name, record = self._file_of(unit, chunk), self._record(unit)
        path = self.path / name
        # Reading past the end of a mapped file would kill the process.
        if not (record and path.is_file() and path.stat().st_size == record["files"][name][0]):
            raise self._damaged(unit)
        array = self._read(path, chunk)
        array.flags.writeable = False
        return array
