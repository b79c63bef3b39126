"""What a study can ask for: solutions, simulations and lists of pieces, on a team of ranks."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import pandas as pd

from hpcmodels.io.journal import Journal
from hpcmodels.io.stores.layout import Arrays, Layout, Memory, Sink
from hpcmodels.parallel.team import Progress, Team, no_progress
from hpcmodels.simulate.driver import Population, simulate
from hpcmodels.simulate.statistics import Statistics

Tables = Mapping[str, pd.DataFrame]
Item = TypeVar("Item")


class Problem(Protocol):
    """Arrays to fill, and a driver that fills them, such as `BackwardInduction`."""

    @property
    def layout(self) -> Layout: ...

    def solve(self, sink: Sink, team: Team, progress: Progress) -> None:
        """Write the units that `sink` lacks. Every rank calls this."""


@dataclass(frozen=True)
class Pieces:
    """Independent pieces of work. `work(number, engine)` gives a result that JSON can hold."""

    name: str
    count: int
    work: Callable[[int, "Engine"], Any]


class Engine:
    """Runs a study's work in memory. Every rank of the team makes the same calls."""

    def __init__(
        self, team: Team | None = None, journals: Callable[[str], Journal] | None = None
    ) -> None:
        """Without a team, this rank works alone."""
        self.team = team or Team()
        self.journal = journals or functools.cache(lambda name: Journal())

    def progress(self, label: str) -> Progress:
        return no_progress

    def earlier(self, stage: str) -> Tables:
        """The tables of a stage that this study `needs`."""
        raise LookupError(f"there is no run folder from which to read the stage {stage}")

    def solve(self, problem: Problem, label: str = "solve") -> Arrays:
        memory = Memory()
        problem.solve(memory, self.team, self.progress(label))
        return memory

    def simulate(
        self, population: Population, label: str = "simulate", panel: str = ""
    ) -> Statistics:
        """The population's statistics. In a run folder, `panel` names a store for its records."""
        return simulate(population, self.team, self.progress(label))

    def spread(self, work: Callable[[Item], Any], items: Sequence[Item], label: str) -> list[Any]:
        """`work(item)` for many cheap items, in order, dealt out evenly over ranks and threads.

        A result must be something that JSON can hold. Unlike those of `farm`, it is not logged.
        """
        team = self.team
        self.progress(label)
        with team.together():
            mine = team.map(work, items[team.rank :: team.size])
        results: list[Any] = [None] * len(items)
        for rank, theirs in enumerate(team.collect(mine)):
            results[rank :: team.size] = theirs
        return results

    def farm(self, pieces: Pieces, numbers: Iterable[int] | None = None) -> list[Any]:
        """The results of all pieces, or of some. Those not yet logged go to ranks that are free."""
        journal = self.journal(pieces.name)
        wanted = list(range(pieces.count) if numbers is None else numbers)

        def logged() -> dict[str, Any]:
            entries = journal.entries()
            return {str(n): entries[str(n)] for n in wanted if str(n) in entries}

        known = self.team.by_leader(logged)
        missing = [number for number in wanted if str(number) not in known]

        def work(position: int, group: Team) -> Any:
            result = pieces.work(missing[position], Engine(group, self.journal))
            group.by_leader(lambda: journal.add(str(missing[position]), result))
            return result

        results = self.team.farm(len(missing), work, self.progress(pieces.name))
        known |= dict(zip(map(str, missing), results, strict=True))
        return [known[str(number)] for number in wanted]
