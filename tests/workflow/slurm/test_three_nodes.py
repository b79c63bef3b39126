"""Jobs over three nodes of a real SLURM, each with its own host name, network, home and cache."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import pytest

from hpcmodels import api
from support import COMMAND, ROOT, contents, hpcmodels, the_error
from toy import Toy, until

SCRIPT = ROOT / "hpc/slurm/three-nodes.sh"
SRUN = ("srun", "--mpi=pmi2", "--nodes=3", "--ntasks=3")
RESULTS = ("tables/*.csv", "policies.zarr")
# What a shell inside another job, and a careless profile, leave behind.
UNTIDY = {
    "SLURM_STEP_NUM_TASKS": "2",
    "SLURM_PTY_PORT": "1",
    "PMI_SIZE": "2",
    "SLURM_MEM_PER_NODE": "100",
    "SLURM_MEM_PER_CPU": "100",
    "SBATCH_JOB_NAME": "other",
    "SBATCH_EXPORT": "NONE",
    "SQUEUE_PARTITION": "elsewhere",
    "SQUEUE_STATES": "all",
}
OPEN_MPI = {
    "MPI4PY_MPIABI": "openmpi",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
needs_open_mpi = pytest.mark.skipif(not shutil.which("mpiexec.openmpi"), reason="no Open MPI")
SHOW_CORES = """
import os, platform
with open(os.environ["TOY_CONTROL"] + "/trace", "a") as trace:
    print(platform.node(), *os.sched_getaffinity(0), file=trace)
"""


@pytest.fixture(scope="module")
def cluster():
    if subprocess.run(["sh", "-c", "unshare --net --pid --fork --mount-proc true"]).returncode:
        pytest.skip("making nodes in namespaces needs root, with the right to make namespaces")
    folder = tempfile.mkdtemp(prefix="nodes", dir="/tmp")  # munge refuses private parent folders
    try:
        started = subprocess.run([SCRIPT, "start", folder], capture_output=True, text=True)
        if started.returncode:
            give_up = pytest.fail if os.environ.get("HPCMODELS_REQUIRE_SLURM") else pytest.skip
            give_up(f"cannot start three nodes: {started.stderr.strip()}")
        yield Path(folder)
    finally:
        subprocess.run([SCRIPT, "stop", folder])
        shutil.rmtree(folder)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return Toy(tmp_path, monkeypatch)


@pytest.fixture
def head(cluster, toy):
    """Runs a command on the login node."""

    def run(*command, env=None, succeeds=True):
        words = list(map(str, [SCRIPT, "on", cluster, "head", *command]))
        options = {"capture_output": True, "text": True, "stdin": subprocess.DEVNULL}
        done = subprocess.run(words, env=os.environ | (env or {}), timeout=300, **options)
        assert (done.returncode == 0) == succeeds, done.stderr
        return done

    return run


def alone(toy):
    api.run(toy.job, out="alone", quiet=True)
    (toy.control / "trace").unlink()
    return contents(toy.control / "alone", *RESULTS)


@pytest.mark.parametrize("launcher", ["srun --mpi=pmi2", "mpiexec -n {ranks}"])
def test_a_chain_from_an_untidy_shell_has_the_bits_of_one_process(toy, head, launcher):
    toy.write('stages = ["estimate", "simulate"]')
    expected = alone(toy)
    wide = 'ranks = 3\nranks_per_task = 3\noptions = ["--nodes=3"]'
    profile = f'launcher = "{launcher}"\n[array]\ntasks = 1\n[steps.solve]\n{wide}'
    (toy.control / "cluster.toml").write_text(profile)
    order = toy.tell("wait-solve-3")
    submit = (*COMMAND, "submit", toy.job, "--cluster=cluster.toml")
    head(*submit, env=UNTIDY)
    assert "still has jobs" in the_error(head(*submit, env=UNTIDY, succeeds=False))
    until(lambda: 3 in toy.begun())
    assert head("squeue", "--noheader", "--states=R", "--format=%N").stdout.strip() == "n[1-3]"
    order.unlink()
    until(lambda: not head("squeue", "--noheader").stdout)
    assert {ranks for piece, ranks in toy.trace() if piece.startswith("solve")} == {"3"}
    assert contents(toy.out, *RESULTS) == expected
    assert "nothing" in head(*submit, env=UNTIDY).stdout.lower()


@pytest.mark.skipif(os.cpu_count() < 2, reason="it needs two cores")
@pytest.mark.parametrize(
    ("launcher", "ranks", "threads"),
    [
        ("mpiexec -n {ranks}", 2, 1),
        ("srun --mpi=pmi2", 1, 2),
        pytest.param("mpiexec.openmpi -n {ranks}", 1, 2, marks=needs_open_mpi),
    ],
)
def test_a_submitted_jobs_ranks_have_a_core_for_each_thread(toy, head, launcher, ranks, threads):
    """`ranks` are on each of two nodes."""
    python = toy.control / "python"
    python.write_text(f"#!{sys.executable}\n{SHOW_CORES}")
    python.chmod(0o755)
    (toy.control / "cluster.toml").write_text(
        f'launcher = "{launcher}"\npython = "{python}"\n[job]\nranks = {2 * ranks}\n'
        f'threads = {threads}\noptions = ["--ntasks-per-node={ranks}"]'
    )
    toy.write('stages = ["solve"]', model="CHAINED")
    env = OPEN_MPI | {"SRUN_CPUS_PER_TASK": "1"}
    head(*COMMAND, "submit", toy.job, "--cluster=cluster.toml", env=env)
    until(lambda: not head("squeue", "--noheader").stdout)
    cores = defaultdict(set)
    for node, *numbers in toy.trace():
        cores[node].update(numbers)
    assert [len(numbers) >= ranks * threads for numbers in cores.values()] == [True, True]


def test_nodes_with_their_own_caches_give_a_real_model_the_bits_of_one_rank(toy, head, cluster):
    job = ("simulate", ROOT / "examples/retirement.toml", "--set", "simulation.people=5000")
    hpcmodels(*job, "--out=alone")
    head("env", "-u", "NUMBA_CACHE_DIR", *SRUN[:2], "--nodes=2", "--ntasks=3", *COMMAND, *job)
    assert contents(toy.control / "runs/retirement", *RESULTS) == contents(Path("alone"), *RESULTS)
    assert len(list(cluster.glob("disks/n?/home/.cache/hpcmodels/**/kernels"))) >= 2


@needs_open_mpi
def test_open_mpi_gives_the_same_bits(toy, head):
    expected, srun = alone(toy), ("srun", "--mpi=pmix", *SRUN[2:])
    head(*srun, *COMMAND, "run", toy.job, env=OPEN_MPI)
    assert contents(toy.out, *RESULTS) == expected


def test_a_dead_rank_ends_the_job_in_seconds(toy, head):
    toy.tell("kill-solve-4")
    head(*SRUN, *COMMAND, "solve", toy.job, succeeds=False)
    assert 4 in toy.begun()
    assert time.time() - (toy.control / "trace").stat().st_mtime < 20


def test_a_folder_that_the_nodes_do_not_share_is_refused_and_doctor_finds_it(toy, head, cluster):
    private = ("--out", cluster / "local/run")
    for command in (("solve", toy.job), ("doctor",)):
        done = head(
            "srun",
            "--mpi=pmi2",
            "--nodes=2",
            "--ntasks=2",
            *COMMAND,
            *command,
            *private,
            succeeds=False,
        )
        assert "do not share" in done.stderr + done.stdout
    assert toy.trace() == []
