"""Arrays that ranks fill together, and of which each node holds one copy."""

import itertools
import math
import mmap
import os
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcmodels.parallel.node_files import open_on_node
from hpcmodels.parallel.queues import share_out
from hpcmodels.parallel.team import Team

Piece = TypeVar("Piece")
Named = dict[str, NDArray[Any]]

_MADE = weakref.WeakKeyDictionary[Team, list[tuple[mmap.mmap, weakref.ref[Any]]]]()


def machine_bytes() -> int:
    """This node's memory, or its container's."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(memory, int(limit.read()))
    except (OSError, ValueError):
        return memory


def _shared(team: Team, size: int) -> NDArray[np.uint8]:
    """An array for each node. New pages are slow, so memory that no rank holds is used again."""
    size, made = max(size, 1), _MADE.setdefault(team, [])
    in_use = np.array([array() is not None for _, array in made], np.uint8)
    team.unite(in_use)
    fitting = [n for n, (memory, _) in enumerate(made) if len(memory) == size and not in_use[n]]
    if fitting:
        memory, _ = made.pop(fitting[0])
    else:
        made[:] = itertools.compress(made, in_use)
        with open(open_on_node(team, size), "r+b") as file:
            memory = mmap.mmap(file.fileno(), size)
    whole = np.frombuffer(memory, np.uint8)
    made.append((memory, weakref.ref(whole)))
    if fitting and team.node.size < team.size:  # `across_nodes` needs zeros
        mine = team.node.share(len(whole))
        whole[mine.start : mine.stop] = 0
        team.node.meet()
    return whole


def filled(
    team: Team,
    shapes: Mapping[str, tuple[int, ...]],
    work: Callable[[Piece, Named], Any],
    pieces: Sequence[Piece],
    dtypes: Mapping[str, str] | None = None,
) -> Named:
    """New arrays, after `work(piece, arrays)` has filled each piece's own part of them."""
    kinds = {name: np.dtype(dtypes[name] if dtypes else float) for name in shapes}
    sizes = (math.prod(shape) * kinds[name].itemsize for name, shape in shapes.items())
    ends = [0, *itertools.accumulate(size + -size % 8 for size in sizes)]
    divided = team.size > 1 and len(pieces) > 1
    whole = _shared(team, ends[-1]) if divided else np.empty(ends[-1], np.uint8)
    arrays = {
        name: whole[start:stop].view(kinds[name])[: math.prod(shape)].reshape(shape)
        for (name, shape), start, stop in zip(shapes.items(), ends, ends[1:], strict=False)
    }
    if divided:
        share_out(team, lambda piece: work(piece, arrays), pieces)
        team.across_nodes(whole)
    else:
        # Threads begin far apart. Two that touched one new page at once would both have it cleared.
        stretch = -(-len(pieces) // team.threads)
        order = sorted(range(len(pieces)), key=lambda number: number % stretch)
        with team.together():
            team.map(lambda number: work(pieces[number], arrays), order)
    return arrays
