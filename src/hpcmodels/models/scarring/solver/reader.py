"""Looking up stored numbers for many people, whose perceived rates differ.

Decoding the chunks is the costly part, so each rank of a team holds only its share of the rates.
Every rank asks about its own people, and answers everyone's questions about its own rates.
"""

import functools

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.scarring.calibration import LAST_WORKING
from hpcmodels.models.scarring.solver.layout import Shelf
from hpcmodels.parallel.team import Team

NOWHERE = -1
_FEW = 2


class Reader:
    """It keeps the chunks of the current block that someone has used."""

    def __init__(self, shelf: Shelf, rates: int, arrays: Arrays, team: Team) -> None:
        self._shelf, self._rates, self._arrays, self._team = shelf, rates, arrays, team
        self._counts = functools.cache(team.collect)
        self._block = -1
        self._held: dict[int, Array] = {}

    def read(self, period: int, source: Array, places: Array, dtype: np.dtype) -> Array:
        """Each person's numbers at `places`, which are by (number, person).

        A source is twice the rate's position, plus 1 for the late rows. A place counts through
        that source's numbers for this quarter. Those whose source is `NOWHERE` get zeros. On a
        team, a rank must always ask about the same number of people.
        """
        team = self._team
        if team.size == 1:
            return self._look_up(period, source, places, dtype)
        counts = self._counts(len(source))
        start = sum(counts[: team.rank])
        mine = slice(start, start + len(source))
        asked = np.zeros((1 + len(places), sum(counts)), np.int32)
        asked[0, mine], asked[1:, mine] = source, places
        team.unite(asked)
        answers = self._look_up(period, asked[0], asked[1:], dtype)
        team.unite(answers)
        return answers[:, mine]

    def _look_up(self, period: int, source: Array, places: Array, dtype: np.dtype) -> Array:
        if period > LAST_WORKING:
            return np.zeros(places.shape, dtype)
        (block, offset), team = divmod(period - 1, self._shelf.length), self._team
        if block != self._block:
            self._block, self._held = block, {}
        rates = np.arange(source.max(initial=0) + 2) // 2
        ours = rates % team.size == team.rank
        ours[NOWHERE] = False
        who = np.flatnonzero(ours[source])
        who = who[np.argsort(source[who].astype(np.int16), kind="stable")]
        groups = np.split(who, np.flatnonzero(np.diff(source[who])) + 1) if len(who) else []
        wanted = {int(source[group[0]]): group for group in groups}

        def load(number: int) -> Array:
            chunk = self._shelf.chunks(number // 2, block)[number % 2]
            return self._arrays.chunk(*chunk).reshape(self._shelf.length, -1)

        # A rank with few rates decodes them unasked, while the others decode theirs.
        every = range(team.rank, self._rates, team.size) if team.size > 1 else ()
        kinds = range(len(self._shelf.chunks(0, block))) if len(every) <= _FEW else ()
        needed = {*wanted, *(2 * rate + late for rate in every for late in kinds)}
        new = sorted(needed - self._held.keys())
        self._held.update(zip(new, team.map(load, new), strict=True))
        out = np.zeros(places.shape, dtype)
        for number, group in wanted.items():
            for row, place in zip(out, places, strict=True):
                row[group] = self._held[number][offset].take(place.take(group))
        return out
