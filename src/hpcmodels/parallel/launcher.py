"""What the launcher and the scheduler say about this process. Nothing here needs MPI."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from hpcmodels.errors import InputError

MOST_THREADS = 1024
INTERRUPTED = "interrupted. Run the same command again to resume."

# The innermost launcher comes first, since each may have inherited the variables of those below.
# SLURM_NTASKS is left out: serial commands in a batch script see it too.
_SIZE_AND_RANK = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else None


def _step_is_inherited() -> bool:
    """Whether srun's variables describe a step that did not start this command.

    That is so for a command typed in the shell of `srun --pty`, and in a batch job that was
    submitted from inside a step.
    """
    task = _number("SLURM_TASK_PID")
    typed = "SLURM_PTY_PORT" in os.environ and task != os.getpid()
    try:
        _, parent, _, _, terminal, *_ = (
            Path(f"/proc/{task}/stat").read_bytes().rpartition(b")")[2].split()
        )
        typed = typed and int(terminal) != 0  # an srun from that shell gives its tasks none
        return typed or b".batch]" in Path(f"/proc/{int(parent)}/cmdline").read_bytes()
    except OSError:
        return typed


def announced() -> tuple[str, int, int]:
    """The variable by which a launcher gave the number of copies, that number, and ours."""
    stale = _step_is_inherited()
    trusted = {
        "OMPI_COMM_WORLD_SIZE": True,
        "PMI_SIZE": not stale or "MPI_LOCALNRANKS" in os.environ,  # which MPICH's mpiexec sets
        "SLURM_STEP_NUM_TASKS": not stale,
    }
    for variable, rank_variable in _SIZE_AND_RANK.items():
        if trusted[variable] and (size := _number(variable)) is not None:
            return variable, size, _number(rank_variable) or 0
    if not stale and (rank := _number("PMIX_RANK")) is not None:
        return "PMIX_RANK", 1, rank  # PMIx does not give the size
    return "", 1, 0


def wants_mpi() -> bool:
    variable, size, _ = announced()
    return size > 1 or variable == "PMIX_RANK"


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _container_cores() -> float:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return int(quota) / int(period)
    except (OSError, ValueError):
        return math.inf


def _sharers(cores_on_node: Sequence[Sequence[int]]) -> int:
    """How many of the node's ranks, this one included, may run on this rank's cores."""
    mine = set(usable_cores())
    return max(1, sum(1 for cores in cores_on_node if mine.intersection(cores)))


def thread_count(requested: int | None, cores_on_node: Sequence[Sequence[int]]) -> int:
    """Threads for this rank: as asked, else its share of the cores on its node."""
    if requested is None and os.environ.get("NUMBA_NUM_THREADS"):
        requested = _number("NUMBA_NUM_THREADS") or 0
    if requested is not None:
        if not 1 <= requested <= MOST_THREADS:
            raise InputError(
                f"threads (or NUMBA_NUM_THREADS) must be a whole number from 1 to {MOST_THREADS}."
            )
        return requested
    share = min(
        len(usable_cores()) / _sharers(cores_on_node),
        _container_cores() / len(cores_on_node),
        _number("SLURM_CPUS_PER_TASK") or math.inf,
    )
    return max(1, int(share))


def binding(threads: int, cores_on_node: Sequence[Sequence[int]]) -> str:
    """What is wrong, if this rank is bound to fewer cores than it needs or was promised."""
    cores, ranks = len(usable_cores()), _sharers(cores_on_node)
    threads = max(threads, _number("SLURM_CPUS_PER_TASK") or 1)
    if ranks * threads <= cores or cores >= (os.cpu_count() or 1):
        return ""
    return (
        f"{ranks} rank(s) of {threads} thread(s) are bound to {cores} of the node's "
        f"{os.cpu_count()} cores. Give Open MPI's mpiexec --bind-to none, or srun "
        f"--cpus-per-task={threads}. For any mpiexec, unset SRUN_CPUS_PER_TASK."
    )
