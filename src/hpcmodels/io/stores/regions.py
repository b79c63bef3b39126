"""Reading any part of a store's array, whichever chunks it lies in."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Layout
from hpcmodels.io.stores.store import Store


def _overlaps(wanted: range, length: int) -> Iterator[tuple[int, slice, slice]]:
    """Each chunk along an axis that holds wanted items, with their places in it and in `wanted`."""
    done = 0
    while rest := wanted[done:]:
        position, start = divmod(rest[0], length)
        count = min(len(rest), len(range(start, length, rest.step)))
        inside = slice(start, start + (count - 1) * rest.step + 1, rest.step)
        yield position, inside, slice(done, done + count)
        done += count


def read_region(store: Store, name: str, region: Sequence[slice]) -> Array:
    """`region` has a rising slice for each dimension."""
    variable, shape = store.layout.variables[name], store.layout.shape(name)
    wanted = [range(size)[part] for size, part in zip(shape, region, strict=True)]
    out = np.empty(list(map(len, wanted)), variable.dtype)
    for overlap in itertools.product(*map(_overlaps, wanted, variable.chunks)):
        position, inside, place = zip(*overlap, strict=True)
        out[place] = store.verified_chunk((name, *position))[(*inside, *region[len(inside) :])]
    return out


class Recut:
    """A store's arrays, in the chunks of another layout."""

    def __init__(self, store: Store, layout: Layout) -> None:
        self._store, self._layout = store, layout
        self._cut = functools.lru_cache(64)(self._cut_anew)

    def _cut_anew(self, name: str, *position: int) -> Array:
        region = self._layout.region((name, *position))
        whole = [slice(None)] * (len(self._layout.shape(name)) - len(region))
        values = read_region(self._store, name, [*region, *whole])
        padding = np.subtract(self._layout.chunk_shape(name), values.shape)
        values = np.pad(values, [(0, extra) for extra in padding])
        values.flags.writeable = False
        return values

    def chunk(self, name: str, *position: int) -> Array:
        stored = self._store.layout
        if stored.chunk_shape(name) != self._layout.chunk_shape(name):
            return self._cut(name, *position)
        count = len(stored.variables[name].chunks)
        return self._store.chunk(name, *(*position, *[0] * count)[:count])


def recut(store: Store, layout: Layout) -> Recut | None:
    """None unless the store has all the layout's arrays, with their shapes and types."""
    stored = store.layout
    for name, variable in layout.variables.items():
        if name not in stored.variables or stored.variables[name].dtype != variable.dtype:
            return None
        if stored.shape(name) != layout.shape(name):
            return None
    return Recut(store, layout)
