"""Work that the ranks and threads of each node take from one queue, as they come free.

A core that is slow, or busy with a file, then takes less, instead of holding up the rest.
"""

import math
import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import TypeVar

from hpcmodels.parallel.node_files import open_on_node
from hpcmodels.parallel.team import Team

Item = TypeVar("Item")


class _Tickets:
    """The numbers 0, 1, 2, ..., each of which one of a node's ranks gets.

    A rank appends a byte to a file in memory, and sees where that has landed.
    """

    def __init__(self, team: Team) -> None:
        self.ranks = set(team.node.collect(team.rank))
        self.taken, self._lock, self._file = 0, threading.Lock(), None
        if team.size > 1:
            self._file = open_on_node(team, 0, os.O_APPEND)
            weakref.finalize(self, os.close, self._file)

    def take(self) -> int:
        with self._lock:
            if self._file is None:
                self.taken += 1
            else:
                os.write(self._file, b".")
                self.taken = os.lseek(self._file, 0, os.SEEK_CUR)
            return self.taken - 1


_TICKETS = weakref.WeakKeyDictionary[Team, _Tickets]()


def share_out(
    team: Team, work: Callable[[Item], object], items: Sequence[Item], seconds: float = math.inf
) -> None:
    """Do each item once, on some thread of some rank. After `seconds`, no more are begun.

    Nodes get equal shares for each of their ranks. `work` must not communicate, and its error is
    raised on all ranks.
    """
    if team not in _TICKETS:
        _TICKETS[team] = _Tickets(team)
    tickets, deadline = _TICKETS[team], time.monotonic() + seconds
    ours = [item for n, item in enumerate(items) if n % team.size in tickets.ranks]
    first, failed = team.node.largest(tickets.taken), threading.Event()

    def drain(thread: int) -> None:
        try:
            while not failed.is_set() and (position := tickets.take() - first) < len(ours):
                work(ours[position])
                if time.monotonic() >= deadline:
                    return
        except BaseException:
            failed.set()
            raise

    with team.together():
        team.map(drain, range(min(team.threads, len(ours))))
