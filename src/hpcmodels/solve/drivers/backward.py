"""Backward induction over ranks and threads.

A model cuts each period's state grid into rows that can be solved independently, given the next
period. Ranks take consecutive rows and threads take rows as they come free. With more ranks than
rows, a group shares each row. After each period the ranks exchange only the arrays that the period
before needs; the rest go to the rank that writes.

If the ranks of a single node fill a store, they share the period's memory instead. Then they
exchange nothing, and they too take rows as they come free.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import read_only
from hpcmodels.io.stores.layout import Chunk, Layout, Sink
from hpcmodels.parallel.shared import filled
from hpcmodels.parallel.team import Progress, Team
from hpcmodels.solve.drivers.saving import MOST_WRITERS, saving

Named = Mapping[str, Array]


@dataclass(frozen=True)
class BackwardInduction:
    """A finite-horizon problem. The layout's units are its periods, the last first.

    Attributes:
        terminal: Gives the whole chunks of the first unit.
        step: `step(period, row, following, out, group)` fills one row of each array in `out`.
            `period` is the chunks' position, and `following` holds the next period's `carried`
            arrays. Every rank of the group calls it, and must end with the same row or error.
        rows: The sizes of the dimensions after the period's, over which the work is split.
    """

    layout: Layout
    terminal: Callable[[], Named]
    step: Callable[[int, tuple[int, ...], Named, Named, Team], None]
    rows: tuple[int, ...]
    carried: frozenset[str]

    def solve(self, sink: Sink, team: Team, progress: Progress) -> None:
        """Fill the units that `sink` lacks."""
        finished = set(team.by_leader(sink.finished))
        units = list(self.layout.units)
        latest: dict[Chunk, Array] = {}
        writers = itertools.cycle(range(min(team.size, MOST_WRITERS)))
        with saving(sink, team) as save:
            for position, unit in enumerate(units):
                if unit in finished:
                    latest = {}
                else:
                    writer = next(writers) if sink.shared else None
                    if position == 0:
                        with team.together():
                            arrays = self.terminal()
                        latest = {key: arrays[key[0]] for key in self.layout.units[unit]}
                    else:
                        following = {
                            key[0]: read_only(latest[key] if latest else sink.chunk(*key))
                            for key in self.layout.units[units[position - 1]]
                            if key[0] in self.carried
                        }
                        latest = self._period(unit, following, writer, team)
                    save({unit: latest} if writer in (None, team.rank) else {})
                progress(position + 1, len(units))

    def _period(
        self, unit: str, following: Named, writer: int | None, team: Team
    ) -> dict[Chunk, Array]:
        """A period's chunks. Those that are not `carried` are whole only on the writer, if any."""
        keys, rows = self.layout.units[unit], list(np.ndindex(self.rows))
        shapes = {name: self.layout.chunk_shape(name) for name, *_ in keys}
        dtypes = {name: self.layout.variables[name].dtype for name in shapes}
        group, mine = team.sharing(len(rows))

        def fill(row: tuple[int, ...], arrays: Named) -> None:
            out = {name: array[(0, *row)] for name, array in arrays.items()}
            self.step(keys[0][1], row, following, out, group)

        if writer is not None and team.node.size == team.size <= len(rows):
            arrays = filled(team, shapes, fill, rows, dtypes)
        else:
            arrays = {name: np.empty(shape, dtypes[name]) for name, shape in shapes.items()}
            with team.together():
                team.map(lambda number: fill(rows[number], arrays), mine)
            for name, array in arrays.items():
                to = None if name in self.carried else writer
                team.gather_rows(array.reshape(len(rows), -1), to)
        return {key: arrays[key[0]] for key in keys}
