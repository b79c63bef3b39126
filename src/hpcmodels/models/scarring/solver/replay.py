"""Policies that are solved again as they are read, for a solution too large to hold in memory.

The values at some blocks' starts are kept, and a block is solved from the nearest of those.
"""

import math
import threading

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Chunk
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver.backward import Solver
from hpcmodels.parallel.team import Team

MOST_KEPT_BYTES = 600_000_000


class Replay:
    """The policies of one case. They are cheapest to read in the order of time."""

    def __init__(self, economy: Economy) -> None:
        self._solver = Solver(economy)
        self._share = MOST_KEPT_BYTES / len(economy.deltas)
        self._starts: dict[int, dict[int, Array]] = {}  # by rate, and then by block
        self._latest: dict[int, dict[Chunk, Array]] = {}
        self._lock = threading.Lock()

    def chunk(self, name: str, *position: int) -> Array:
        shelf, key = self._solver.shelf, (name, *position)
        with self._lock:
            if key == shelf.pensioned:
                return self._solver.pension[0][None]
            _, delta, block = position
            if key not in self._latest.get(delta, ()):
                late = name != shelf.name
                self._latest[delta] = self._solve(delta, block + late * shelf.first_late_block)
            return self._latest[delta][key]

    def _solve(self, delta: int, wanted: int) -> dict[Chunk, Array]:
        count, starts = self._solver.shelf.blocks, self._starts.setdefault(delta, {})
        block = min((b for b in starts if b > wanted), default=count)
        for chunks, values in self._solver.blocks(delta, Team(), block - 1, starts.get(block)):
            block -= 1
            if block == wanted:
                return chunks
            if block % math.ceil(count * values.nbytes / self._share) == 0:
                starts[block] = values.copy()
        raise LookupError(f"there is no block {wanted}")
