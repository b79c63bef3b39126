"""The shape of a set of chunked, labelled arrays, and what a driver needs of their home."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hpcmodels.compiled.arrays import Array

Chunk = tuple[Any, ...]  # an array's name, then a position among its chunks
# A unit's chunks. If they come one at a time, a store need not hold them all at once.
Contents = Mapping[Chunk, Array] | Iterable[tuple[Chunk, Array]]


def each_of(chunks: Contents) -> Iterable[tuple[Chunk, Array]]:
    return chunks.items() if isinstance(chunks, Mapping) else chunks


@dataclass(frozen=True)
class Variable:
    """An array that is cut into chunks along its leading dimensions, and whole along the rest.

    Attributes:
        compressed_share: An upper estimate of its compressed size, as a share of its raw size.
        reread: Whether readers come back to a chunk, so that a store should keep it at hand.
    """

    dims: tuple[str, ...]
    dtype: str
    description: str
    chunks: tuple[int, ...] = (1,)
    compressed_share: float = 1.0
    reread: bool = True


@dataclass(frozen=True)
class Coordinate:
    dims: tuple[str, ...]
    values: Array


@dataclass(frozen=True)
class Layout:
    """Arrays, their labels, and the units of work that each fill some chunks."""

    sizes: Mapping[str, int]
    variables: Mapping[str, Variable]
    units: Mapping[str, tuple[Chunk, ...]]
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        """The same for every chunk: the last is padded."""
        leading = self.variables[name].chunks
        return (*leading, *self.shape(name)[len(leading) :])

    def region(self, chunk: Chunk) -> tuple[slice, ...]:
        """The part of its array that a chunk holds."""
        name, *position = chunk
        return tuple(
            slice(i * length, min((i + 1) * length, size))
            for i, length, size in zip(
                position, self.chunk_shape(name), self.shape(name), strict=False
            )
        )

    def chunk_bytes(self, name: str, *, compressed: bool = False) -> int:
        """Exact when raw, and an upper estimate when compressed."""
        variable = self.variables[name]
        raw = math.prod(self.chunk_shape(name)) * np.dtype(variable.dtype).itemsize
        return math.ceil(raw * variable.compressed_share) if compressed else raw

    def unit_bytes(self, unit: str, *, compressed: bool = False) -> int:
        return sum(self.chunk_bytes(name, compressed=compressed) for name, *_ in self.units[unit])

    def total_bytes(self) -> int:
        return sum(map(self.unit_bytes, self.units))


class Arrays(Protocol):
    """Finished arrays, on disk or in memory."""

    def chunk(self, name: str, *position: int) -> Array:
        """One chunk, read-only."""


class Sink(Arrays, Protocol):
    """Where a driver puts finished units."""

    @property
    def shared(self) -> bool:
        """Whether every rank can read what one rank has written."""

    def finished(self) -> list[str]: ...

    def write(self, unit: str, chunks: Contents) -> None: ...


class Memory:
    """Arrays that one rank keeps for itself, for solutions that are used once."""

    shared = False

    def __init__(self) -> None:
        self._units: list[str] = []
        self._chunks: dict[Chunk, Array] = {}

    def finished(self) -> list[str]:
        return list(self._units)

    def write(self, unit: str, chunks: Contents) -> None:
        for chunk, array in each_of(chunks):
            array.flags.writeable = False
            self._chunks[chunk] = array
        self._units.append(unit)

    def chunk(self, name: str, *position: int) -> Array:
        return self._chunks[(name, *position)]
