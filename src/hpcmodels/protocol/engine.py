"""What a study can ask for: solutions, simulations and lists of pieces, on a team of ranks."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from hpcmodels.io.journal import Journal
from hpcmodels.io.stores.layout import Arrays, Layout, Memory, Sink
from hpcmodels.parallel.team import Progress, Team, no_progress
from hpcmodels.simulate.driver import Population, simulate
from hpcmodels.simulate.statistics import Statistics

if TYPE_CHECKING:
    import pandas as pd

Tables = Mapping[str, "pd.DataFrame"]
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
        team, results = self.team, [None] * len(items)
        self.progress(label)
        with team.together():
            mine = team.map(lambda n: (n, work(items[n])), range(team.rank, len(items), team.size))
        for position, result in team.joined(mine):
            results[position] = result
        return results

    def deal(
        self,
        items: Sequence[Item],
        work: Callable[[Item, "Engine"], Any],
        label: str = "",
        *,
        widen: bool = False,
        keep: Callable[[int, Any], None] = lambda position, result: None,
    ) -> list[Any]:
        """`Team.deal`, with an engine for each group. Rank 0 alone has the items and results."""

        def on_group(item: Any, group: Team) -> Any:
            if self.team.leads or group is self.team:
                return work(item, Engine(group, self.journal))
            return work(item, Engine(group, functools.partial(_LeadersJournal, self.team)))

        def answer(question: list[Any]) -> Any:
            name, method, *arguments = question
            return getattr(self.journal(name), method)(*arguments)

        progress = self.progress(label) if label else no_progress
        return self.team.deal(items, on_group, progress, widen=widen, keep=keep, answer=answer)

    def farm(
        self,
        pieces: Pieces,
        numbers: Iterable[int] | None = None,
        *,
        widen: bool = False,
        to_all: bool = True,
    ) -> list[Any]:
        """The results of all pieces, or of some. Those not yet logged go to ranks that are free.

        Without `to_all`, only rank 0 gets them, and the others get an empty list.
        """
        journal = self.journal(pieces.name)
        everything = range(pieces.count) if numbers is None else numbers
        wanted = list(everything) if self.team.leads else []
        with self.team.together():
            known = journal.find([str(number) for number in wanted]) if wanted else {}
        missing = [number for number in wanted if str(number) not in known]

        def keep(position: int, result: Any) -> None:
            journal.add(str(missing[position]), result)
            known[str(missing[position])] = result

        self.deal(missing, pieces.work, pieces.name, widen=widen, keep=keep)
        self.team.by_leader(journal.sync)
        results = [known[str(number)] for number in wanted]
        return self.team.by_leader(lambda: results) if to_all else results


class _LeadersJournal(Journal):
    """One of rank 0's journals, as a group sees it. So only one rank ever opens a journal."""

    def __init__(self, team: Team, name: str) -> None:
        super().__init__()
        self._call: Callable[..., Any] = lambda *call: team.ask([name, *call])

    def entries(self) -> dict[str, Any]:
        return dict(self._call("entries"))

    def find(self, keys: Sequence[str]) -> dict[str, Any]:
        return dict(self._call("find", keys))

    def add(self, key: str, value: Any) -> None:
        self._call("add", key, value)
