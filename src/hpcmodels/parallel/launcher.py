"""What the launcher and the scheduler say about this process. Nothing here needs MPI."""

import math
import os
import platform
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
_MPICH_MPIEXEC = "MPI_LOCALNRANKS"  # srun sets the PMI variables too, but not this one

# The beginnings of the names of variables that describe one launch, and would mislead the next.
OF_ONE_LAUNCH = (
    *("PMI_SIZE", "PMI_RANK", "PMI_FD", "PMI_JOBID", "PMIX_RANK", "PMIX_NAMESPACE", "PMIX_SERVER_"),
    *("OMPI_COMM_WORLD_", "MPI_LOCAL", "SLURM_STEP", "SLURM_PTY_", "SLURM_CPU_BIND"),
    *("SLURM_MEM_PER_", "SRUN_CPUS_PER_TASK"),
)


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
        "PMI_SIZE": _MPICH_MPIEXEC in os.environ or not (stale or _number("PMI_SIZE") == 1),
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


def srun_step() -> str:
    """The SLURM step whose tasks are the ranks, or "" if srun did not start them itself."""
    job, step = _number("SLURM_JOB_ID"), _number("SLURM_STEP_ID")
    variable, size, _ = announced()
    by_mpiexec = variable.startswith("OMPI_") or _MPICH_MPIEXEC in os.environ
    ours = not by_mpiexec and size == _number("SLURM_STEP_NUM_TASKS")
    return f"{job}.{step}" if ours and job and step is not None else ""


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


def _cores_offered(cores_on_node: Sequence[Sequence[int]]) -> int:
    """This rank's share of the cores that the scheduler, or else Open MPI's launcher, has."""
    if promised := _number("SLURM_CPUS_PER_TASK"):
        return promised
    if "OMPI_COMM_WORLD_SIZE" in os.environ and hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(os.getppid())) // len(cores_on_node)
    return 1


def binding(requested: int | None, cores_on_node: Sequence[Sequence[int]]) -> str:
    """What is wrong, if a launcher bound this rank to fewer cores than it needs or could have."""
    cores, ranks = len(usable_cores()), _sharers(cores_on_node)
    needed = requested or _number("NUMBA_NUM_THREADS") or max(_cores_offered(cores_on_node), 1)
    if ranks * needed <= cores or cores >= (os.cpu_count() or 1) or not announced()[0]:
        return ""
    if srun_step():
        remedy = f"Give srun --cpus-per-task={needed}."
    else:
        remedy = "Give mpiexec --bind-to none, and unset SRUN_CPUS_PER_TASK."
    return (
        f"{ranks} rank(s) that need {needed} core(s) each are bound to {cores} of the "
        f"{os.cpu_count()} cores of {platform.node()}. {remedy}"
    )
