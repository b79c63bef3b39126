"""What the launcher and the scheduler say about this process. Nothing here needs MPI."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from hpcmodels.errors import InputError

MOST_THREADS = 1024

# SLURM_NTASKS is left out: serial commands in a batch script see it too.
_SIZE_AND_RANK = (
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else None


def announced() -> tuple[str, int, int]:
    """The variable by which a launcher gave the number of copies, that number, and ours."""
    for size_variable, rank_variable in _SIZE_AND_RANK:
        size = _number(size_variable)
        if size is not None:
            return size_variable, size, _number(rank_variable) or 0
    return "", 1, _number("PMIX_RANK") or 0


def wants_mpi() -> bool:
    variable, size, _ = announced()
    return size > 1 or (not variable and "PMIX_RANK" in os.environ)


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
    mine = set(usable_cores())
    sharers = max(1, sum(1 for cores in cores_on_node if mine.intersection(cores)))
    share = min(
        len(mine) / sharers,
        _container_cores() / len(cores_on_node),
        _number("SLURM_CPUS_PER_TASK") or math.inf,
    )
    return max(1, int(share))
