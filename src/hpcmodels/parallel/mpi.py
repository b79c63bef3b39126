"""Starting MPI, and waiting for it without keeping a core busy."""

import contextlib
import os
import time
from collections.abc import Callable
from typing import Any

from hpcmodels.errors import InputError
from hpcmodels.parallel import launcher, relay

NEEDS_THREADS = (
    "handing out work needs MPI_THREAD_MULTIPLE, and MPI was started with less. Use another build "
    "of the library, or job arrays."
)

_SPIN_SECONDS = 1e-4


def load() -> Any:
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


def library() -> str:
    return " ".join(load().Get_library_version().splitlines()[0].split(",")[0].split()).strip("\0")


def start() -> Any:
    """Start MPI, unless the program has, and give the communicator of all ranks."""
    os.environ.setdefault("MPICH_MAX_THREAD_SAFETY", "multiple")  # older Cray MPICH gives less
    mpi = load()
    if not mpi.Is_initialized():
        step, descriptor = launcher.srun_step(), os.environ.get("PMI_FD", "")
        if step and descriptor.isdecimal() and library().startswith("MPICH"):
            with contextlib.suppress(OSError):  # then MPI says what is wrong with the descriptor
                relay.interpose(int(descriptor), step)
        mpi.Init_thread(mpi.THREAD_MULTIPLE)
    return mpi.COMM_WORLD


def world() -> Any:
    """The communicator of all the ranks that the launcher started, or None without a launcher."""
    if not launcher.wants_mpi():
        return None
    variable, size, _ = launcher.announced()
    # Under Open MPI's launcher, MPICH would abort as it starts, with a message that names neither.
    foreign = variable.startswith("OMPI_") and library().startswith("MPICH")
    if foreign or start().size == 1 < size:
        raise InputError(
            f"the launcher started {size} copies ({variable}={size}) that cannot see each other: "
            f"the launcher does not match the MPI library ({library()}). Use that library's "
            "own mpiexec, or srun --mpi=pmi2 for MPICH and srun --mpi=pmix for Open MPI."
        )
    return start()


def allows_threads() -> bool:
    """Whether two threads may call the library at once."""
    return bool(load().Query_thread() >= load().THREAD_MULTIPLE)


def wait(ready: Callable[[], Any]) -> None:
    """Poll until `ready()`. Inside MPI a waiting rank spins, and slows any that shares its core.

    Each pause is a fiftieth of the wait so far, so a short wait stays short.
    """
    began = time.perf_counter()
    while not ready():
        if (waited := time.perf_counter() - began) > _SPIN_SECONDS:
            time.sleep(min(waited / 50, 5e-3))
