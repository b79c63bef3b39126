"""Start real jobs over three nodes, and compare their tables and policies with those of one rank.

It needs root, SLURM and Debian's Open MPI. Each node compiles the kernels into its own cache.
"""

import functools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import launcher, row, run_parts
from nodes import SRUN, Nodes, results, three_nodes

JOBS = {
    "loans": {},
    "scarring": {"grid.deltas": [0, 0.05, 0.2], "study.variants": ["baseline"]},
    "fund": {"productivity.nodes": 3, "grid.debts": 61, "study.economies": ["imd", "fund"]},
    f"{Path(__file__).with_name('problems.py')}:LARGE": {"simulation.people": 50_000},
}
SMALL = str(Path(__file__).parents[1] / "examples" / "retirement.toml")
STARTS = 20

_OPEN_MPI = ("env", "MPI4PY_MPIABI=openmpi", "OMPI_ALLOW_RUN_AS_ROOT=1")
_OPEN_MPI += ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",)
_ALLOCATION = ("salloc", "--quiet", "--nodes=3", "--ntasks=4")
LAUNCHERS = {  # one node has two ranks
    "MPICH under `srun --mpi=pmi2`": (*_ALLOCATION, "srun", "--mpi=pmi2"),
    "MPICH under its `mpiexec`": (*_ALLOCATION, *launcher(4)),
    "Open MPI under `srun --mpi=pmix`": (*_OPEN_MPI, *_ALLOCATION, "srun", "--mpi=pmix"),
    "Open MPI under its `mpiexec`": (*_OPEN_MPI, *_ALLOCATION, "mpiexec.openmpi", "-n", "4"),
}


def simulated(job: str, launch: list) -> dict[Path, bytes] | None:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "hpcmodels", "simulate", job, "--out", out, "--threads=1"]
        command += [f"--set={key}={json.dumps(value)}" for key, value in JOBS.get(job, {}).items()]
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        done = subprocess.run([*launch, *command, "--quiet"], timeout=900, **quiet)
        return None if done.returncode else results(Path(out))


@functools.cache
def on_one_rank(job: str) -> dict[Path, bytes]:
    found = simulated(job, [])
    assert found, f"{job} fails on one rank"
    return found


def same_bits(nodes: Nodes, launch: tuple, jobs: list[str]) -> str:
    wrong = [job for job in jobs if simulated(job, nodes.on_head(*launch)) != on_one_rank(job)]
    found = f"{len(jobs) - len(wrong)} of {len(jobs)} finish with the bits of one rank"
    return found + f". Not {', '.join(wrong)}." * bool(wrong)


def launches(second: float) -> None:
    with three_nodes() as nodes:
        found = same_bits(nodes, SRUN, [SMALL] * STARTS)
        row("A small job on three nodes, under `srun --mpi=pmi2`", found, f"{STARTS}")
        for name, launch in LAUNCHERS.items():
            row(f"Four models on 4 ranks, with {name}", same_bits(nodes, launch, [*JOBS]))


if __name__ == "__main__":
    run_parts(__doc__, launches)
