"""The ranks and threads that work on one job. This is the only module that touches MPI."""

import contextlib
import json
import platform
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.parallel import launcher
from hpcmodels.parallel.tickets import tickets

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]  # called with the work done and the whole

_MOST_MESSAGE_BYTES = 1 << 30  # before version 4, MPI counts in 32 bits


def no_progress(done: int, total: int) -> None:
    """For callers that show nothing."""


def load_mpi() -> Any:
    """The `mpi4py.MPI` module, without starting MPI."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). Load your cluster's "
            'MPI module, or install one with: pip install ".[mpich]"'
        ) from error
    return MPI


def mpi_library(mpi: Any) -> str:
    return " ".join(mpi.Get_library_version().splitlines()[0].split(",")[0].split()).strip("\0")


def _world() -> Any:
    if not launcher.wants_mpi():
        return None
    mpi = load_mpi()
    variable, size, _ = launcher.announced()
    # Under Open MPI's launcher, MPICH would abort as it starts, with a message that names neither.
    foreign = variable.startswith("OMPI_") and mpi_library(mpi).startswith("MPICH")
    if not (foreign or mpi.Is_initialized()):
        mpi.Init_thread(mpi.THREAD_MULTIPLE)
    if foreign or (size > 1 and mpi.COMM_WORLD.size == 1):
        raise InputError(
            f"the launcher started {size} copies ({variable}={size}) that cannot see each other: "
            f"the launcher does not match the MPI library ({mpi_library(mpi)}). Use that library's "
            "own mpiexec, or srun --mpi=pmi2 for MPICH and srun --mpi=pmix for Open MPI."
        )
    return mpi.COMM_WORLD


class Team:
    """One rank's view of the team. Without a communicator it is a team of one rank."""

    def __init__(self, communicator: Any = None, threads: int = 1) -> None:
        self._communicator = communicator
        self._agreed_error: BaseException | None = None
        self._pool: ThreadPoolExecutor | None = None
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1
        self.threads = threads
        self.ranks_per_task = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def share(self, count: int, rank: int | None = None) -> range:
        """A rank's consecutive part of `count` items."""
        rank = self.rank if rank is None else rank
        return range(count * rank // self.size, count * (rank + 1) // self.size)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Do the items on this rank's threads. They run side by side while inside a kernel."""
        if self.threads == 1:
            return [work(item) for item in items]
        self._pool = self._pool or ThreadPoolExecutor(self.threads)
        return list(self._pool.map(work, items))

    def collect(self, value: Any) -> list[Any]:
        """Every rank's value, on every rank. Values travel as JSON."""
        if self.size == 1:
            return [value]
        # A rank that waits inside MPI spins, and would slow any rank that shares its core.
        arrival, pause = self._communicator.Ibarrier(), 2e-5
        while not arrival.Test():
            time.sleep(pause)
            pause = min(1.1 * pause, 5e-3)
        mine = np.frombuffer(json.dumps(value).encode(), np.uint8)
        lengths = np.empty(self.size, np.int64)
        self._communicator.Allgather(np.array([len(mine)], np.int64), lengths)
        texts = np.empty(lengths.sum(), np.uint8)
        self._communicator.Allgatherv(mine, [texts, lengths])
        return [json.loads(text.tobytes()) for text in np.split(texts, lengths.cumsum()[:-1])]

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
            failure = [isinstance(error, InputError), str(error)]
        for bad_input, message in filter(None, self.collect(failure)):
            self._agreed_error = (InputError if bad_input else HpcmodelsError)(message)
            raise self._agreed_error

    def by_leader(self, work: Callable[[], Result]) -> Result:
        """Do `work` on rank 0 alone, and give every rank its result (as JSON) or its error."""
        with self.together():
            result = work() if self.leads else None
        shared: Result = self.collect(result)[0]
        return shared

    def gather_rows(self, rows: NDArray[Any], to: int | None = None) -> None:
        """Complete `rows`, of which each rank has filled its `share`, on one rank or on all."""
        if self.size == 1:
            return
        in_place = load_mpi().IN_PLACE
        counts = [len(self.share(len(rows), rank)) * rows[0].size for rank in range(self.size)]
        if to is None:
            self._communicator.Allgatherv(in_place, [rows, counts])
        elif to == self.rank:
            self._communicator.Gatherv(in_place, [rows, counts], root=to)
        else:
            mine = self.share(len(rows))
            self._communicator.Gatherv(rows[mine.start : mine.stop], None, root=to)

    def broadcast(self, array: NDArray[Any], source: int) -> None:
        """Fill every rank's contiguous `array` with that of the rank `source`."""
        if self.size > 1:
            content = array.reshape(-1).view(np.uint8)
            for start in range(0, len(content), _MOST_MESSAGE_BYTES):
                self._communicator.Bcast(content[start : start + _MOST_MESSAGE_BYTES], root=source)

    def total(self, integers: NDArray[np.int64]) -> NDArray[np.int64]:
        """The sum over ranks, on every rank."""
        result = integers.copy()
        if self.size > 1:
            self._communicator.Allreduce(integers, result)
        return result

    def farm(
        self, count: int, work: Callable[[int, "Team"], Result], progress: Progress = no_progress
    ) -> list[Result]:
        """Hand pieces 0 to `count` - 1 to groups of `ranks_per_task` ranks, as groups come free.

        Every rank of a group calls `work(piece, group)`. All ranks get all results, as JSON.
        """
        if self.size <= self.ranks_per_task:
            results = []
            for piece in range(count):
                # Through JSON here too, or a tuple would turn into a list only on more ranks.
                results.append(json.loads(json.dumps(work(piece, self))))
                progress(piece + 1, count)
            return results
        members = self._communicator.Split(self.rank // self.ranks_per_task, self.rank)
        group = Team(members, self.threads)
        group._pool = self._pool = self._pool or ThreadPoolExecutor(self.threads)
        mine = []
        with tickets(self._communicator, load_mpi()) as take:
            while (piece := group.by_leader(take)) < count:
                progress(piece, count)
                result = work(piece, group)
                if group.leads:
                    mine.append((piece, result))
            done = dict(pair for pairs in self.collect(mine) for pair in pairs)
        members.Free()
        progress(count, count)
        return [done[piece] for piece in range(count)]

    def _count_threads(self, requested: int | None) -> None:
        places = self.collect([platform.node(), launcher.usable_cores()])
        neighbours = [cores for node, cores in places if node == platform.node()]
        with self.together():
            self.threads = launcher.thread_count(requested, neighbours)

    def _end_all(self, error: BaseException) -> None:
        """End every rank, unless all have raised this error and are leaving anyway."""
        if self.size == 1 or error is self._agreed_error:
            return
        if isinstance(error, HpcmodelsError):
            print(f"Error: {error}", file=sys.stderr)
        else:
            print(f"Rank {self.rank} of {self.size} failed:", file=sys.stderr)
            traceback.print_exception(error)
        sys.stderr.flush()
        time.sleep(0.2)  # or the launcher may end us before it has passed the message on
        self._communicator.Abort(getattr(error, "exit_status", 1))


@contextlib.contextmanager
def assemble(threads: int | None = None, ranks_per_task: int = 1) -> Iterator[Team]:
    """The team that the launcher started. An error on one rank ends them all."""
    team = Team(_world())
    try:
        team._count_threads(threads)
        with team.together():
            if ranks_per_task < 1 or team.size % ranks_per_task:
                raise InputError(
                    f"--ranks-per-task is {ranks_per_task}, which does not divide the number of "
                    f"ranks ({team.size})."
                )
        team.ranks_per_task = ranks_per_task
        yield team
    except BaseException as error:
        team._end_all(error)
        raise
    finally:
        if team._pool:
            team._pool.shutdown(cancel_futures=True)
