"""Checks of a machine, or of a job's nodes: MPI, threads, the cache, the folder and SLURM."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from hpcmodels.digests.cache import cache_folder, write_fault
from hpcmodels.errors import HpcmodelsError
from hpcmodels.io import files
from hpcmodels.parallel import launcher, mpi
from hpcmodels.parallel.team import Team, assemble
from hpcmodels.workflow.runs.folder import package_versions
from hpcmodels.workflow.sharing import require_shared

Check = tuple[str, str, str]

# These run in a child, so that a library which aborts cannot take the checks with it.
_LIBRARY = "from hpcmodels.parallel import mpi; print(mpi.library())"
_TRIAL = (
    "from hpcmodels.parallel import mpi; size = mpi.start().size; "
    "print(f'<{size} {mpi.allows_threads()}>', end='')"
)
_SLURM_HOMES = ("/etc/slurm", "/etc/slurm-llnl", "/run/slurm/conf")


def _output(*command: str) -> tuple[bool, str]:
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=30,
            stdin=subprocess.DEVNULL,
            env={k: v for k, v in os.environ.items() if not k.startswith(launcher.OF_ONE_LAUNCH)},
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if done.returncode:
        return False, (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
    return True, done.stdout.strip()


def _thread_level(enough: bool) -> Check:
    if enough:
        return "thread level", "ok", "MPI_THREAD_MULTIPLE"
    return "thread level", "problem", mpi.NEEDS_THREADS


def _mpi(ranks: int, nodes: int) -> Iterator[Check]:
    if ranks > 1:
        yield "MPI", "ok", mpi.library()
        yield "launcher", "ok", f"{ranks} ranks see each other, on {nodes} node(s)"
        yield _thread_level(mpi.allows_threads())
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
    started, said = _output(mpiexec, "-n", "2", sys.executable, "-c", _TRIAL)
    if started and said.count("<2 ") == 2:
        yield "launcher", "ok", f"{mpiexec} starts 2 ranks that see each other"
        yield _thread_level("<2 True>" in said)
    elif started:
        yield (
            "launcher",
            "problem",
            f"{mpiexec} does not match {library}: each copy is alone as rank 0",
        )
    else:
        yield "launcher", "problem", f"{mpiexec} cannot start 2 ranks: {said}"


def _threads(team: Team) -> Check:
    cores = len(launcher.usable_cores())
    state = "problem" if team.narrow_binding or team.any(team.threads > cores) else "ok"
    return (
        "threads",
        state,
        team.narrow_binding or f"{team.threads} per rank, on {cores} usable cores",
    )


def _cache(team: Team) -> Check:
    """Each node may have a cache of its own."""
    fault = write_fault() if team.node.leads else ""
    said = (
        f"nothing can be added to {cache_folder()} on {platform.node()} ({fault}), so every run "
        "compiles what it lacks; set NUMBA_CACHE_DIR to a folder that has room"
    )
    if first := team.first(said if fault else None):
        return "kernel cache", "problem", first
    return "kernel cache", "ok", str(cache_folder())


def _folder(team: Team, out: Path, nodes: int) -> Check:
    """The run folder, or the one in which it would be made."""

    def nearest() -> str:
        folder = next(filter(os.path.exists, (out, *out.parents)))
        with files.writing(Path(folder)):
            tempfile.TemporaryFile(dir=folder).close()
        return str(folder)

    try:
        folder = team.by_leader(nearest)
        require_shared(Path(folder), team)
    except HpcmodelsError as error:
        return "run folder", "problem", str(error)
    if nodes > 1:
        return "run folder", "ok", f"all {nodes} nodes share {folder}"
    return "run folder", "ok", f"{folder} can be written; run on two nodes to see if they share it"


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


def diagnose(out: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    versions = ", ".join(f"{name} {number}" for name, number in package_versions().items())
    with assemble() as team:
        nodes = sum(team.joined([1] * team.node.leads))
        rows = [
            ("Python", "ok", f"{platform.python_version()}; {versions}"),
            *team.by_leader(lambda: list(_mpi(team.size, nodes))),
            _threads(team),
            _cache(team),
            _folder(team, Path(out or "runs").expanduser().absolute(), nodes),
            team.by_leader(_slurm),
        ]
    return pd.DataFrame(rows, columns=["check", "state", "detail"])
