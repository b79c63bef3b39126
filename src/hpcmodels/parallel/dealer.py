"""Handing out items from rank 0, and taking their results back.

Rank 0 answers from a thread, so it can work like any other rank: its kernels release the GIL.
While answering takes much of its time, it begins no item of its own, which would slow every answer.
One-sided MPI would be shorter, but between nodes it can stall until rank 0 next calls the library.
"""

import contextlib
import json
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from hpcmodels.errors import InputError
from hpcmodels.parallel import mpi

_SHORTEST_PAUSE, _LONGEST_PAUSE = 2e-4, 2e-3
_PROBES = 4  # the first may only make the library fetch what has arrived, and report nothing
_BUSY_SHARE, _BUSY_PAUSE = 0.25, 0.05


class Dealer:
    """Rank 0's list of items, and their results so far."""

    def __init__(self, items: Sequence[Any], keep: Callable[[int, Any], None]) -> None:
        self.results: list[Any] = [None] * len(items)
        self._left, self._keep, self._lock = deque(enumerate(items)), keep, threading.Lock()

    def trade(
        self, done: Sequence[Any] | None, busy: Callable[[], bool] = lambda: False
    ) -> tuple[int, Any] | None:
        """Take a position and its result, if any. Give the next position and item, if any.

        A caller that has brought a result gets no other item for as long as it is `busy`.
        """
        if done:
            with self._lock:
                position, self.results[done[0]] = done
                self._keep(position, self.results[position])
            while self._left and busy():
                time.sleep(_BUSY_PAUSE)
        with self._lock:
            return self._left.popleft() if self._left else None


class Load:
    """The seconds that rank 0 has spent in answering, since it was last asked."""

    def __init__(self) -> None:
        self._since, self.seconds = time.perf_counter(), 0.0

    def is_heavy(self) -> bool:
        heavy = self.seconds > _BUSY_SHARE * (time.perf_counter() - self._since)
        self._since, self.seconds = time.perf_counter(), 0.0
        return heavy


class Line:
    """Questions to rank 0 and its answers, as JSON, apart from all other messages."""

    def __init__(self, communicator: Any) -> None:
        self.communicator, self._mpi, self._lock = communicator.Dup(), mpi.load(), threading.Lock()

    def ask(self, question: Any) -> Any:
        status = self._mpi.Status()
        with self._lock:
            self._send(question, 0)
            mpi.wait(lambda: self.communicator.Iprobe(source=0, status=status))
            return self._receive(status)

    @contextlib.contextmanager
    def answering(
        self, answer: Callable[[Any], Any], fail: Callable[[BaseException], None], load: Load
    ) -> Iterator[None]:
        """On rank 0, answer questions until the block ends."""
        if not mpi.allows_threads():
            raise InputError(mpi.NEEDS_THREADS)
        closed = threading.Event()

        def serve() -> None:
            status, pause = self._mpi.Status(), _SHORTEST_PAUSE
            try:
                while not closed.wait(pause):
                    pause = min(2 * pause, _LONGEST_PAUSE)
                    while any(self.communicator.Iprobe(status=status) for _ in range(_PROBES)):
                        began = time.perf_counter()
                        self._send(answer(self._receive(status)), status.source)
                        load.seconds += time.perf_counter() - began
                        pause = _SHORTEST_PAUSE
            except BaseException as error:
                fail(error)

        # While rank 0 runs Python, the server would wait 5 ms for the GIL after each MPI call.
        interval, server = sys.getswitchinterval(), threading.Thread(target=serve, daemon=True)
        sys.setswitchinterval(1e-4)
        server.start()
        try:
            yield
        finally:
            closed.set()
            server.join()
            sys.setswitchinterval(interval)

    def _send(self, value: Any, rank: int) -> None:
        mpi.wait(self.communicator.Isend(json.dumps(value).encode(), dest=rank).Test)

    def _receive(self, status: Any) -> Any:
        text = bytearray(status.count)
        self.communicator.Recv(text, source=status.source)
        return json.loads(text)
