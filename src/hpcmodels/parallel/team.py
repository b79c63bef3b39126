"""The ranks and threads that work on one job.

Every rank of a team makes the same calls, in the same order. Values travel as JSON. Apart from
`collect`, no call makes a rank decode more because the team is larger.
"""

import contextlib
import functools
import json
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcmodels.errors import HpcmodelsError, InputError, note
from hpcmodels.parallel import launcher, mpi
from hpcmodels.parallel.dealer import Dealer, Line, Load
from hpcmodels.parallel.threads import Pool

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]  # called with the work done and the whole

_MOST_MESSAGE_BYTES = 1 << 30  # before version 4, MPI counts in 32 bits
_MOST_SUMMED_BYTES = 1 << 24  # MPI makes a private copy


def no_progress(done: int, total: int) -> None:
    """For callers that show nothing."""


class Team:
    """One rank's view of the team. Without a communicator it is a team of one rank."""

    def __init__(self, communicator: Any = None, threads: int = 1) -> None:
        self._communicator = communicator
        self._agreed_error: BaseException | None = None
        self._pool = Pool()
        self._groups: dict[int | str, Team] = {}
        self._line: Line | None = None
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1
        self.threads = threads
        self.ranks_per_task = 1
        self.narrow_binding = ""  # what is wrong with the cores that the launcher gave a rank

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def node(self) -> "Team":
        """The ranks on this rank's machine."""
        if self.size == 1:
            return self
        return self._group("node", lambda c: c.Split_type(mpi.load().COMM_TYPE_SHARED, self.rank))

    def _group(self, name: int | str, split: Callable[[Any], Any]) -> "Team":
        if name not in self._groups:
            self.meet()
            self._groups[name] = Team(split(self._communicator))
        group = self._groups[name]
        group.threads, group._pool = self.threads, self._pool
        return group

    def share(self, count: int) -> range:
        """This rank's consecutive part of `count` items."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def sharing(self, count: int) -> tuple["Team", range]:
        """Like `share`, but with more ranks than items, each joins a group that has one item.

        A group ends with the rank whose `share` the item is. Otherwise a rank's group is itself.
        """
        if self.size <= count:
            return Team(), self.share(count)
        item = self.share(count).start
        return self._group(f"{count} items", lambda c: c.Split(item, self.rank)), range(
            item, item + 1
        )

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Do the items on this rank's threads. They run side by side while inside a kernel."""
        if self.threads == 1:
            return [work(item) for item in items]
        return self._pool.map(work, list(items), self.threads)

    def largest(self, number: int) -> int:
        """The largest of the ranks' numbers. No rank returns before all have called."""
        if self.size == 1:
            return int(number)
        mine, result = np.array([number], np.int64), np.array([number], np.int64)
        mpi.wait(self._communicator.Iallreduce(mine, result, mpi.load().MAX).Test)
        return int(result[0])

    def any(self, flag: bool) -> bool:
        return bool(self.largest(flag))

    def meet(self) -> None:
        self.largest(0)

    def total(self, integers: NDArray[np.int64]) -> NDArray[np.int64]:
        """The sum over ranks, on every rank."""
        result = integers.copy()
        if self.size > 1:
            self.meet()
            self._communicator.Allreduce(integers, result)
        return result

    def add_up(self, integers: NDArray[np.int64], to: int) -> None:
        """Turn one rank's array into the sum over ranks."""
        if self.size > 1:
            buffers = (mpi.load().IN_PLACE, integers) if to == self.rank else (integers, None)
            self._communicator.Reduce(*buffers, root=to)

    def unite(self, array: NDArray[Any]) -> None:
        """Complete an array on every rank. Each entry is set on one rank, and zero on the rest."""
        if self.size > 1:
            content = _bytes_of(array)
            for start in range(0, len(content), _MOST_SUMMED_BYTES):
                window = content[start : start + _MOST_SUMMED_BYTES]
                self._communicator.Allreduce(mpi.load().IN_PLACE, window, mpi.load().BOR)

    def across_nodes(self, array: NDArray[Any]) -> None:
        """`unite`, for an array that the ranks of each node share."""
        leads_node = self.node.leads
        if self.node.size < self.size:
            leaders = self._group("nodes", lambda c: c.Split(int(leads_node), self.rank))
            if leads_node:
                leaders.unite(array)
            self.meet()

    def _from(self, source: int, value: Any) -> Any:
        """The value that one rank has, on all."""
        text = bytearray(json.dumps(value).encode() if self.rank == source else b"")
        length = self.largest(len(text))
        text = text or bytearray(length)
        self._communicator.Bcast(text, root=source)
        return json.loads(text)

    def first(self, value: Item | None) -> Item | None:
        """The value of the lowest rank that has one, on every rank."""
        if self.size == 1:
            return value
        place = self.largest(0 if value is None else self.size - self.rank)
        return self._from(self.size - place, value) if place else None

    def joined(self, values: Iterable[Item]) -> list[Item]:
        """All ranks' values in one list, in the order of the ranks, on every rank."""
        if self.size == 1:
            return list(values)
        mine = "".join(f"{json.dumps(value)}," for value in values).encode()
        lengths = np.empty(self.size, np.int64)
        self.meet()
        self._communicator.Allgather(np.array([len(mine)], np.int64), lengths)
        text = bytearray(int(lengths.sum()))
        self._communicator.Allgatherv(mine, [text, lengths])
        return list(json.loads(b"[%s]" % text[:-1]))

    def collect(self, value: Any) -> list[Any]:
        """Every rank's value, on every rank. It grows with the team, so keep it out of loops."""
        return self.joined([value])

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Wait for all ranks after the block. If it failed on one, raise that error on all.

        The block must not communicate.
        """
        failure = None
        try:
            yield
        except HpcmodelsError as error:
            if self.size == 1:
                raise
            failure = isinstance(error, InputError), str(error)
        if failure := self.first(failure):
            bad_input, message = failure
            self._agreed_error = (InputError if bad_input else HpcmodelsError)(message)
            raise self._agreed_error

    def by_leader(self, work: Callable[[], Result]) -> Result:
        """Do `work` on rank 0 alone, and give every rank its result or its error."""
        if self.size == 1:
            return work()
        with self.together():
            result = work() if self.leads else None
        shared: Result = self._from(0, result)
        return shared

    def gather_rows(self, rows: NDArray[Any], to: int | None = None) -> None:
        """Complete `rows`, of which each rank has filled its `share`, on one rank or on all."""
        if self.size == 1 or not rows.size:
            return
        content, in_place = _bytes_of(rows), mpi.load().IN_PLACE
        ends = len(rows) * np.arange(self.size + 1) // self.size * (len(content) // len(rows))
        for start in range(0, len(content), _MOST_MESSAGE_BYTES):
            window = content[start : start + _MOST_MESSAGE_BYTES]
            cuts = (ends - start).clip(0, len(window)).tolist()
            layout = [window, (np.diff(cuts).tolist(), cuts[:-1])]
            if to is None:
                self._communicator.Allgatherv(in_place, layout)
            elif to == self.rank:
                self._communicator.Gatherv(in_place, layout, root=to)
            else:
                mine = window[cuts[self.rank] : cuts[self.rank + 1]]
                self._communicator.Gatherv(mine, None, root=to)

    def broadcast(self, array: NDArray[Any], source: int) -> None:
        """Fill every rank's contiguous `array` with that of the rank `source`."""
        if self.size > 1:
            content = _bytes_of(array)
            for start in range(0, len(content), _MOST_MESSAGE_BYTES):
                self._communicator.Bcast(content[start : start + _MOST_MESSAGE_BYTES], root=source)

    def deal(
        self,
        items: Sequence[Item],
        work: Callable[[Item, "Team"], Result],
        progress: Progress = no_progress,
        *,
        widen: bool = False,
        on_threads: bool = False,
        keep: Callable[[int, Result], None] = lambda position, result: None,
        answer: Callable[[Any], Any] = lambda question: None,
    ) -> list[Result]:
        """Hand rank 0's items to groups of `ranks_per_task` ranks, as groups come free.

        Every rank of a group calls `work(item, group)`, and its leader's result counts. Rank 0
        alone gets the results, in order; the others get an empty list.

        Args:
            widen: If there are too few items for all groups, make fewer and larger groups.
            on_threads: If there are items for all threads, each thread works as a group of its own.
            keep: Rank 0 calls it with each result, as it arrives.
            answer: Rank 0's reply to a rank that calls `ask` during its work.
        """
        count, done = self.largest(len(items) if self.leads else 0), 0

        def kept(position: int, result: Result) -> None:
            nonlocal done
            keep(position, result)
            progress(done := done + 1, count)

        dealer, load = Dealer(items if self.leads else (), kept), Load()
        width = max(self.ranks_per_task, self.size // count if widen and count else 1)
        on_threads = on_threads and width == 1 and count >= self.size * self.threads
        failed = threading.Event()

        def trade(finished: Any) -> Any:
            if not self.leads:
                return self._open_line().ask({"finished": finished})
            # Through JSON here too, or a tuple would turn into a list only on more ranks.
            return _as_json(dealer.trade(_as_json(finished), load.is_heavy))

        def work_as(group: Team) -> None:
            finished = None
            try:
                while dealt := group.by_leader(functools.partial(trade, finished)):
                    if failed.is_set():
                        return
                    finished = [dealt[0], work(dealt[1], group)]
            except BaseException:
                failed.set()
                raise

        def take_part(group: Team) -> None:
            self.map(work_as, [Team() for _ in range(self.threads)] if on_threads else [group])

        def reply(sent: dict[str, Any]) -> Any:
            return answer(sent["asked"]) if "asked" in sent else dealer.trade(sent["finished"])

        if self.size <= width:
            take_part(self)
        elif count:
            group = self._group(width, lambda c: c.Split(self.rank // width, self.rank))
            line = self._open_line()
            answering = line.answering(reply, self._end_all, load)
            with answering if self.leads else contextlib.nullcontext():
                if self.rank // width < count:
                    take_part(group)
                self.meet()
        return dealer.results

    def _open_line(self) -> Line:
        self._line = self._line or Line(self._communicator)
        return self._line

    def ask(self, question: Any) -> Any:
        """Rank 0's `answer`, for another rank that is at work in a group during a `deal`."""
        return self._open_line().ask({"asked": question})

    def farm(
        self,
        count: int,
        work: Callable[[int, "Team"], Result],
        progress: Progress = no_progress,
        *,
        widen: bool = False,
    ) -> list[Result]:
        """Deal the numbers 0 to `count` - 1, and give every rank all the results."""
        results = self.deal(range(count), work, progress, widen=widen)
        return self.by_leader(lambda: results)

    def _end_all(self, error: BaseException) -> None:
        """End every rank, unless all have raised this error and are leaving anyway."""
        if self.size == 1 or error is self._agreed_error:
            return
        interrupted = isinstance(error, KeyboardInterrupt)
        groups = self._groups.values()
        if (interrupted and self.rank) or any(g._agreed_error is error and g.rank for g in groups):
            time.sleep(3)  # our leader has the same error, and will end us
        if interrupted or isinstance(error, HpcmodelsError):
            print(f"Error: {launcher.INTERRUPTED if interrupted else error}", file=sys.stderr)
        else:
            print(f"Rank {self.rank} of {self.size} failed:", file=sys.stderr)
            traceback.print_exception(error)
        sys.stderr.flush()
        time.sleep(0.2)  # or the launcher may end us before it has passed the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # the library would add its own report
        self._communicator.Abort(getattr(error, "exit_status", 1))

    def _disband(self) -> None:
        """MPI has only a few thousand communicators, and a program may run many jobs."""
        for group in self._groups.values():
            group._disband()
            group._communicator.Free()
        if self._line:
            self._line.communicator.Free()
        self._groups, self._line = {}, None


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _bytes_of(array: NDArray[Any]) -> NDArray[np.uint8]:
    if not array.flags.c_contiguous:
        raise ValueError("ranks can exchange only contiguous arrays")
    return array.reshape(-1).view(np.uint8)


@contextlib.contextmanager
def assemble(threads: int | None = None, ranks_per_task: int = 1) -> Iterator[Team]:
    """The team that the launcher started. An error on one rank ends them all."""
    # Once glibc has seen this freed, it keeps smaller arrays' memory instead of asking for it anew.
    np.empty(30_000_000, np.uint8)
    team = Team(mpi.world())
    try:
        neighbours = team.node.collect(launcher.usable_cores())
        with team.together():
            team.threads = launcher.thread_count(threads, neighbours)
            if ranks_per_task < 1 or team.size % ranks_per_task:
                raise InputError(
                    f"--ranks-per-task is {ranks_per_task}, which does not divide the number of "
                    f"ranks ({team.size})."
                )
        team.ranks_per_task = ranks_per_task
        team.narrow_binding = team.first(launcher.binding(threads, neighbours) or None) or ""
        if team.leads and team.narrow_binding:
            note(team.narrow_binding)
        yield team
    except BaseException as error:
        team._end_all(error)
        raise
    finally:
        team._pool.close()
        team._disband()
