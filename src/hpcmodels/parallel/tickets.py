"""A counter that all ranks share, for handing out pieces.

Rank 0 answers from a thread, so it can work like any other rank: its kernels release the GIL.
One-sided MPI would be shorter, but between nodes it can stall until rank 0 next calls the library.
"""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hpcmodels.errors import InputError

_PAUSE = 0.002


@contextlib.contextmanager
def tickets(communicator: Any, mpi: Any) -> Iterator[Callable[[], int]]:
    """Yield a function that gives 0, 1, 2, ..., each once. Ranks must meet before they leave."""
    if mpi.Query_thread() < mpi.THREAD_MULTIPLE:
        raise InputError("handing out pieces needs an MPI library with MPI_THREAD_MULTIPLE.")
    line, counter, closed = communicator.Dup(), itertools.count(), threading.Event()

    def serve() -> None:
        status, ticket = mpi.Status(), np.zeros(1, np.int64)
        while not closed.wait(_PAUSE):
            while line.Iprobe(status=status):
                line.Recv(ticket, source=status.source)
                line.Send(np.array([next(counter)], np.int64), dest=status.source)

    def take() -> int:
        if line.rank == 0:
            return next(counter)
        ticket = np.zeros(1, np.int64)
        line.Send(ticket, dest=0)
        reply = line.Irecv(ticket, source=0)
        while not reply.Test():
            time.sleep(_PAUSE / 4)
        return int(ticket[0])

    server = threading.Thread(target=serve, daemon=True)
    if line.rank == 0:
        server.start()
    try:
        yield take
    finally:
        closed.set()
        if line.rank == 0:
            server.join()
    line.Free()
