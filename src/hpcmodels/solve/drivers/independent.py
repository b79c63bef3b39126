"""Problems whose units need nothing from one another, such as one solution for each belief.

Units go to groups of ranks as they come free, and a job array can share them out too.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcmodels.io.stores.layout import Contents, Layout, Sink, each_of
from hpcmodels.parallel.team import Progress, Team
from hpcmodels.parallel.threads import ahead

_MOST_AHEAD = 3  # chunks


@dataclass(frozen=True)
class IndependentUnits:
    """A problem whose units can be solved in any order. They are started in the layout's order.

    Attributes:
        solve_unit: `solve_unit(unit, team)` gives the unit's whole chunks, in new arrays. Every
            rank of a group of `--ranks-per-task` ranks calls it, and the leader's result is kept.
            While there are units for all threads, each thread calls it, as a team of one.
            A generator runs on the leader alone, so it must not communicate.
    """

    layout: Layout
    solve_unit: Callable[[str, Team], Contents]

    def solve(self, sink: Sink, team: Team, progress: Progress) -> None:
        """Fill the units that `sink` lacks."""
        with team.together():
            finished = set(sink.finished() if team.leads else self.layout.units)
        missing = [unit for unit in self.layout.units if unit not in finished]

        def work(unit: str, group: Team) -> tuple[str, int]:
            chunks = self.solve_unit(unit, group)
            with group.together():
                if group.leads and group.threads > 1:  # or all but one would wait for each write
                    with contextlib.closing(ahead(each_of(chunks), _MOST_AHEAD)) as made:
                        sink.write(unit, made)
                elif group.leads:
                    sink.write(unit, chunks)
            return unit, team.rank

        written = team.deal(missing, work, progress, on_threads=True)
        if not sink.shared:
            for unit, writer in team.by_leader(lambda: written):
                self._copy_to_all(unit, writer, sink, team)

    def _copy_to_all(self, unit: str, writer: int, sink: Sink, team: Team) -> None:
        layout = self.layout
        chunks = {
            key: np.ascontiguousarray(sink.chunk(*key))
            if team.rank == writer
            else np.empty(layout.chunk_shape(key[0]), layout.variables[key[0]].dtype)
            for key in layout.units[unit]
        }
        for chunk in chunks.values():
            team.broadcast(chunk, writer)
        if team.rank != writer:
            sink.write(unit, chunks)
