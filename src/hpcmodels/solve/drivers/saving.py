"""Storing one period while the next is solved, so that no rank waits for another's disk."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from hpcmodels.parallel.team import Team

Write = Callable[[], None]


@contextlib.contextmanager
def saving(team: Team) -> Iterator[Callable[[Iterable[Write]], None]]:
    """Gives a function that starts some writes, once this rank's earlier ones have ended.

    Every rank calls it in each period, with or without writes, and learns of a write that failed.
    """
    begun: list[Future[None]] = []

    def start(writes: Iterable[Write]) -> None:
        writes = list(writes)
        with team.together():
            while begun and (writes or begun[0].done()):
                begun.pop(0).result()
        begun.extend(map(threads.submit, writes))

    with ThreadPoolExecutor(team.threads) as threads:
        yield start
        with team.together():
            for write in begun:
                write.result()
