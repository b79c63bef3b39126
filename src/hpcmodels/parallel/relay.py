"""A small process between an MPICH rank and `srun --mpi=pmi2`, which mends two faults of that pair.

- SLURM says that a value may have 1,024 characters, but reads lines of only that length. MPICH
  pads each rank's address with whatever follows it in memory, and so reaches the limit at random.
- Without -K, srun lets the other ranks wait for ever for one that was killed.

It is a process because MPI holds the GIL as it starts, and because it must outlive the rank.
"""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys

_CLAIMED, _SAFE = b" vallen_max=1024", b" vallen_max=896"


def interpose(descriptor: int, step: str) -> None:
    """Put a relay on the descriptor through which MPI is about to talk to this SLURM step."""
    ours, theirs = socket.socketpair()
    with ours, theirs:
        command = [sys.executable, "-I", "-S", __file__, step]
        actions = [(os.POSIX_SPAWN_DUP2, theirs.fileno(), 0), (os.POSIX_SPAWN_DUP2, descriptor, 1)]
        os.posix_spawn(sys.executable, command, os.environ, file_actions=actions)
        os.dup2(ours.fileno(), descriptor, inheritable=False)


def _pass_on(rank: socket.socket, slurm: socket.socket) -> bytes:
    """Copy both ways until either side leaves, and return what the rank said last."""
    last = b""
    with contextlib.suppress(ConnectionError):
        while True:
            sender = select.select([rank, slurm], [], [])[0][0]
            if not (message := sender.recv(1 << 16)):
                break
            if sender is rank:
                slurm.sendall(last := message)
            else:
                rank.sendall(message.replace(_CLAIMED, _SAFE))
    return last


def _main(step: str) -> None:
    for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2):  # those are for the rank
        signal.signal(number, signal.SIG_IGN)
    rank, slurm = socket.socket(fileno=0), socket.socket(fileno=1)
    last = _pass_on(rank, slurm)
    if not (b"cmd=finalize" in last or b"cmd=abort" in last):
        with contextlib.suppress(OSError):
            slurm.sendall(b"cmd=abort exitcode=1\n")
        with contextlib.suppress(OSError):  # SLURM stops listening once a node's last task is gone
            subprocess.run(["scancel", "--signal=KILL", step], capture_output=True, check=False)


if __name__ == "__main__":
    _main(sys.argv[1])
