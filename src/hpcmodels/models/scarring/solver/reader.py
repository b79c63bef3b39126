"""Looking up stored numbers for many people, whose perceived rates differ.

Decoding the chunks is the costly part, so each rank of a team holds only its share of the rates.
Every rank asks about its own people, and answers everyone's questions about its own rates.
"""

import functools
import threading

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.compiled.tables import take_from
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.scarring.calibration import FIRST_LATE, LAST_WORKING
from hpcmodels.models.scarring.solver.layout import PENSION_PERIODS, Shelf
from hpcmodels.parallel.team import Team

_FEW = 2


class Reader:
    """It keeps the chunks of the current block that someone has used."""

    def __init__(self, shelf: Shelf, rates: int, arrays: Arrays, team: Team) -> None:
        self._shelf, self._arrays, self._team = shelf, arrays, team
        self.on_pension = 2 * rates  # the source of pensioners, whom no rate concerns
        self._ours = np.arange(2 * rates + 1) // 2 % team.size == team.rank
        self._counts = functools.cache(team.collect)
        self._turning, *self._loading = (threading.Lock() for _ in range(1 + len(self._ours)))
        self._block = -1
        self._held: dict[int, Array] = {}
        # Of each source: where its quarter 0 would lie in memory, and the bytes in a quarter.
        self._origins, self._strides = np.zeros((2, len(self._ours)), np.int64)

    def read(self, period: int, source: Array, places: Array) -> Array:
        """Each person's numbers at `places`, which are by (number, person).

        A source is twice the rate's position, plus 1 for the late rows. A place counts through
        that source's numbers for this quarter. On a team, a rank must always ask about the same
        number of people.
        """
        team = self._team
        if team.size == 1:
            return self._look_up(period, source, places)
        counts = self._counts(len(source))
        start = sum(counts[: team.rank])
        mine = slice(start, start + len(source))
        asked = np.zeros((1 + len(places), sum(counts)), np.int32)
        asked[0, mine], asked[1:, mine] = source, places
        team.unite(asked)
        answers = self._look_up(period, asked[0], asked[1:])
        team.unite(answers)
        return np.ascontiguousarray(answers[:, mine])

    def _load(self, number: int) -> None:
        shelf = self._shelf
        if number == self.on_pension:
            periods, chunk = PENSION_PERIODS, shelf.pensioned
        else:
            periods = shelf.periods(self._block)
            chunk = shelf.chunks(number // 2, self._block)[number % 2]
        with self._loading[number]:
            if number not in self._held:
                table = np.ascontiguousarray(self._arrays.chunk(*chunk), shelf.dtype)
                self._held[number], stride = table, table.nbytes // len(periods)
                self._origins[number] = table.ctypes.data - periods[0] * stride
                self._strides[number] = stride

    def _look_up(self, period: int, source: Array, places: Array) -> Array:
        block, team = (period - 1) // self._shelf.length, self._team
        with self._turning:
            if block != self._block:
                self._block = block
                self._held = {n: table for n, table in self._held.items() if n == self.on_pension}
                self._origins[:-1] = self._strides[:-1] = 0
        wanted = np.zeros_like(self._ours)
        _mark(source, wanted)
        # A rank with few rates decodes them unasked, while the others decode theirs.
        if team.size > 1 and period <= LAST_WORKING and self._ours[:-1].sum() <= 2 * _FEW:
            wanted[:-1:2], wanted[1::2] = True, period >= FIRST_LATE
        team.map(self._load, np.flatnonzero(wanted & self._ours & (self._strides == 0)).tolist())
        out = np.empty(places.shape, self._shelf.dtype)
        take_from(self._origins + period * self._strides, source, places, out)
        return out


@kernel
def _mark(source: Array, wanted: Array) -> None:
    for number in source:
        wanted[number] = True
