"""Checks of this machine: MPI, its launcher, threads, the kernel cache and SLURM."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from hpcmodels.digests.cache import cache_folder, write_fault
from hpcmodels.parallel import launcher
from hpcmodels.parallel.team import Team, assemble
from hpcmodels.workflow.runs.folder import package_versions

Check = tuple[str, str, str]

# These run in a child, so that a library which aborts cannot take the checks with it.
_LIBRARY = "from hpcmodels.parallel import mpi; print(mpi.library())"
_SIZE = "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
_SLURM_HOMES = ("/etc/slurm", "/etc/slurm-llnl", "/run/slurm/conf")


def _output(*command: str) -> tuple[bool, str]:
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=30,
            stdin=subprocess.DEVNULL,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if done.returncode:
        return False, (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
    return True, done.stdout.strip()


def _mpi(team: Team) -> Iterator[Check]:
    if team.size > 1:
        yield "launcher", "ok", f"{team.size} ranks see each other"
        return
    loaded, library = _output(sys.executable, "-c", _LIBRARY)
    if not loaded:
        yield (
            "MPI",
            "absent",
            'serial runs work; for ranks, load an MPI module or install the "mpich" extra',
        )
        return
    yield "MPI", "ok", library
    beside_python = str(Path(sys.executable).parent)
    mpiexec = shutil.which("mpiexec") or shutil.which("mpiexec", path=beside_python)
    if mpiexec is None:
        yield "launcher", "absent", "no mpiexec on PATH"
        return
    started, sizes = _output(mpiexec, "-n", "2", sys.executable, "-c", _SIZE)
    if started and "".join(sizes.split()) == "22":
        yield "launcher", "ok", f"{mpiexec} starts 2 ranks that see each other"
    elif started:
        yield (
            "launcher",
            "problem",
            f"{mpiexec} does not match {library}: each copy is alone as rank 0",
        )
    else:
        yield "launcher", "problem", f"{mpiexec} cannot start 2 ranks: {sizes}"


def _checks(team: Team) -> Iterator[Check]:
    versions = ", ".join(f"{name} {number}" for name, number in package_versions().items())
    yield "Python", "ok", f"{platform.python_version()}; {versions}"
    yield from _mpi(team)
    cores = len(launcher.usable_cores())
    yield (
        "threads",
        "ok" if team.threads <= cores else "problem",
        f"{team.threads} per rank, on {cores} usable cores",
    )
    if fault := write_fault():
        remedy = "set NUMBA_CACHE_DIR to a folder that has room"
        yield (
            "kernel cache",
            "absent",
            f"nothing can be added to {cache_folder()} ({fault}); {remedy}",
        )
    else:
        yield "kernel cache", "ok", str(cache_folder())
    yield _slurm()


def _slurm() -> Check:
    sbatch = shutil.which("sbatch")
    if sbatch is None:
        return "SLURM", "absent", "no sbatch on PATH; only clusters need it"
    # Without a configuration, even `sbatch --version` searches the network for a controller.
    named = os.environ.get("SLURM_CONF") or os.environ.get("SLURM_CONF_SERVER")
    homes = (Path(sbatch).resolve().parents[1] / "etc", *map(Path, _SLURM_HOMES))
    if not (named or any((home / "slurm.conf").exists() for home in homes)):
        return "SLURM", "absent", f"{sbatch} is installed, but no slurm.conf was found"
    inside = f"; inside job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
    works, text = _output("sbatch", "--version")
    return "SLURM", "ok" if works else "absent", text + inside


def diagnose() -> pd.DataFrame:
    with assemble() as team:
        rows = team.by_leader(lambda: list(_checks(team)))
    return pd.DataFrame(rows, columns=["check", "state", "detail"])
