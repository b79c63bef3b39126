import os
import re
import signal
import subprocess
import sys

import pytest

from hpcmodels.parallel import launcher
from support import COMMAND, SMALL_LOANS, hpcmodels, mpiexec, sets, the_error
from toy import Toy, until

FAIL_ON_ONE_RANK = """
import sys
from hpcmodels.parallel.team import assemble
with assemble() as team:
    if team.rank == 1:
        {}
    team.collect(None)
"""


@pytest.mark.parametrize(
    ("fault", "message"), [("1 / 0", "ZeroDivisionError"), ("sys.exit(3)", "SystemExit")]
)
def test_a_failure_on_one_rank_ends_them_all(fault, message):
    command = [*mpiexec(3), sys.executable, "-c", FAIL_ON_ONE_RANK.format(fault)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "Rank 1 of 3 failed" in done.stderr
    assert message in done.stderr


def test_bad_input_is_one_message_on_three_ranks(tmp_path):
    done = hpcmodels("run", "loans", "--set", "grid.welth=5", ranks=3, status=2, cwd=tmp_path)
    assert 'Did you mean "wealth"?' in the_error(done)


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_that_makes_copies_of_rank_0_is_refused(tmp_path, variable):
    done = hpcmodels("run", "loans", env={variable: "4"}, status=2, cwd=tmp_path)
    assert "does not match the MPI library" in the_error(done)
    assert list(tmp_path.iterdir()) == []


def test_a_serial_run_needs_no_mpi_even_in_a_batch_script(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('there is no MPI here')")
    env = {"PYTHONPATH": str(tmp_path), "SLURM_NTASKS": "8"}
    done = hpcmodels("simulate", "loans", *sets(SMALL_LOANS), env=env, cwd=tmp_path)
    assert "hours_mean" in done.stdout
    assert "serial runs work" in hpcmodels("doctor", env=env).stdout


def test_ranks_share_a_nodes_cores_without_oversubscribing(monkeypatch):
    for variable in ("NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(launcher, "usable_cores", lambda: list(range(8)))
    monkeypatch.setattr(launcher, "_container_cores", lambda: 64)
    assert launcher.thread_count(None, [range(8)] * 3) == 2
    assert launcher.thread_count(None, [range(8), range(8, 16)]) == 8  # each bound to its own
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert launcher.thread_count(None, [range(8)]) == 3


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "2"}, 2),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "2", "SLURM_PTY_PORT": "1"}, 1),
        ({"PMI_SIZE": "1", "OMPI_COMM_WORLD_SIZE": "4"}, 4),
    ],
    ids=["srun", "a shell from srun --pty", "Open MPI inside a step of one task"],
)
def test_only_the_launcher_that_started_the_command_counts(monkeypatch, variables, size):
    monkeypatch.setattr(os, "environ", variables)
    assert launcher.announced()[1] == size


def test_ctrl_c_under_mpiexec_is_one_message(tmp_path, monkeypatch):
    toy = Toy(tmp_path, monkeypatch)
    toy.tell("wait-solve-1")
    command = [*mpiexec(2), *COMMAND, "solve", toy.job, "--quiet"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        until(lambda: 1 in toy.begun())
        run.send_signal(signal.SIGINT)
        said = run.communicate(timeout=60)[1]
    assert said.count("Error: interrupted") == 1
    assert len(said.splitlines()) < 5


@pytest.mark.skipif(os.cpu_count() < 2, reason="it needs two cores")
def test_doctor_finds_narrow_binding_and_a_cache_that_cannot_be_written(tmp_path):
    env = {"SLURM_CPUS_PER_TASK": "2", "NUMBA_CACHE_DIR": os.devnull + "/kernels"}
    core = {min(os.sched_getaffinity(0))}
    pinned = {"preexec_fn": lambda: os.sched_setaffinity(0, core)}
    said = hpcmodels("doctor", ranks=2, env=env, status=1, cwd=tmp_path, **pinned).stdout
    assert re.search(r"threads +problem +.*bound to 1 of", said)
    assert re.search(r"kernel cache +problem", said)


def test_doctor_finds_too_low_a_thread_level():
    program = (
        "import mpi4py; mpi4py.rc.thread_level = 'single'; from mpi4py import MPI; "
        "from hpcmodels import api; print(api.doctor().set_index('check').state['thread level'])"
    )
    said = subprocess.check_output([*mpiexec(2), sys.executable, "-c", program], text=True)
    assert said.count("problem") == 2
