"""Arrays that ranks fill together, and of which each node holds one copy."""

import itertools
import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcmodels.errors import InputError
from hpcmodels.parallel.team import Team

Piece = TypeVar("Piece")
Named = dict[str, NDArray[np.float64]]

_MEMORY_FOLDER = "/dev/shm"


def machine_bytes() -> int:
    """This node's memory, or its container's."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(memory, int(limit.read()))
    except (OSError, ValueError):
        return memory


def _new_file(size: int) -> str:
    fits = os.access(_MEMORY_FOLDER, os.W_OK) and shutil.disk_usage(_MEMORY_FOLDER).free > size
    folder = _MEMORY_FOLDER if fits else tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:
        raise InputError(
            f"the ranks of a node need to share {size / 1e9:.1f} GB, and neither {_MEMORY_FOLDER} "
            f"nor {folder} has the room. Set TMPDIR to a local folder that has."
        )
    descriptor, path = tempfile.mkstemp(prefix="hpcmodels-", dir=folder)
    os.ftruncate(descriptor, size)
    os.close(descriptor)
    return path


def _zeros(team: Team, count: int) -> NDArray[np.float64]:
    node, path, size = team.node, "", 8 * max(count, 1)
    with team.together():
        path = _new_file(size) if node.leads else ""
    with open(node.by_leader(lambda: path), "r+b") as file:
        memory = mmap.mmap(file.fileno(), size)
    node.meet()
    if node.leads:
        os.unlink(path)  # the memory lasts for as long as any rank maps it
    return np.frombuffer(memory)


def filled(
    team: Team,
    shapes: Mapping[str, tuple[int, ...]],
    work: Callable[[Piece, Named], Any],
    pieces: Sequence[Piece],
) -> Named:
    """New arrays, after `work(piece, arrays)` has filled each piece's own part of them."""
    ends = [0, *itertools.accumulate(map(math.prod, shapes.values()))]
    divided = team.size > 1 and len(pieces) > 1
    whole = _zeros(team, ends[-1]) if divided else np.empty(ends[-1])
    arrays = {
        name: whole[start:stop].reshape(shape)
        for (name, shape), start, stop in zip(shapes.items(), ends, ends[1:], strict=False)
    }
    with team.together():
        team.map(lambda p: work(p, arrays), pieces[team.rank :: team.size] if divided else pieces)
    if divided:
        team.across_nodes(whole)
    return arrays
