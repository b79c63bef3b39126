"""The cluster workflow on a real SLURM, which these tests start on loopback."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from hpcmodels import api
from hpcmodels.api import HpcmodelsError, InputError
from support import ROOT, mpiexec
from toy import Toy, multiples, until

SCRIPTS = ROOT / "hpc" / "slurm"


def call(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def configuration():
    folder = tempfile.mkdtemp(prefix="slurm", dir="/tmp")  # munge refuses private parent folders
    try:
        started = subprocess.run(
            [SCRIPTS / "one-node.sh", "start", folder, "4"], capture_output=True, text=True
        )
        if started.returncode:
            give_up = pytest.fail if os.environ.get("HPCMODELS_REQUIRE_SLURM") else pytest.skip
            give_up(f"cannot start a SLURM: {started.stderr.strip()}")
        yield Path(folder, "slurm.conf")
        call(SCRIPTS / "one-node.sh", "stop", folder)
    finally:
        shutil.rmtree(folder)


@pytest.fixture
def toy(configuration, tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", str(configuration))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    yield Toy(tmp_path, monkeypatch)
    call("scancel", f"--user={os.getuid()}")
    drain()


def drain():
    until(lambda: not call("squeue", "--noheader"))


def submit(toy, profile="[array]\ntasks = 3", **options):
    (toy.control / "cluster.toml").write_text(profile)
    return api.submit(toy.job, cluster="cluster.toml", **options).set_index("step")


def states(toy, **options):
    return api.status(toy.job, **options).set_index("stage")


def test_the_whole_chain_runs_from_estimates_to_report_in_a_folder_with_an_awkward_name(toy):
    mpiexec(2)
    toy.write('stages = ["estimate", "simulate"]')
    toy.out = toy.control / 'Zoë\'s "$HOME" #1; `x`'
    profile = "[array]\ntasks = 2\n[steps.solve]\nranks = 2\nranks_per_task = 2"
    submit(toy, profile, out=toy.out)
    toy.write("this edit comes too late to matter")
    drain()
    toy.write('stages = ["estimate", "simulate"]')
    assert states(toy, out=toy.out)["state"].drop(["infer", "starts"]).eq("done").all()
    assert toy.totals() == multiples(0 + 1 + 4).sum(axis=1).tolist()
    assert sorted(toy.trace()) == [
        *([f"estimate-{n}", "1"] for n in range(3)),
        *([f"solve-{n}", "2"] for n in range(10)),
    ]
    assert (toy.out / "report.html").exists()
    assert submit(toy, profile, out=toy.out).empty


def test_failed_and_killed_tasks_are_named_and_submitting_again_runs_only_what_is_missing(toy):
    orders = [toy.tell("fail-solve-4"), toy.tell("wait-solve-5")]
    jobs = submit(toy)["job"]
    until(lambda: 5 in toy.begun())
    assert states(toy)["state"][["solve", "simulate"]].tolist() == ["running", "queued"]
    with pytest.raises(InputError, match=f"scancel .*{jobs['solve']}"):
        submit(toy)
    call("scancel", "--signal=KILL", "--full", f"{jobs['solve']}_3")
    drain()

    found = states(toy)
    assert found["state"][["solve", "simulate"]].tolist() == ["failed", "missing"]
    assert "6 of 10 units done; 2 of 3 tasks have no result (2, 3)" in found["detail"]["solve"]
    assert "solve-4 was told to fail" in found["detail"]["solve"]
    log = (toy.out / f"slurm/logs/solve-merge-{jobs['solve-merge']}.log").read_text()
    assert f"Run them with: sbatch --array=2,3 {toy.out}/slurm/solve.sbatch" in log

    for order in orders:
        order.unlink()
    call(*shlex.split(log.partition(" with: ")[2].replace("2,3", "2")))
    drain()
    assert submit(toy)["array"]["solve"] == "3"
    drain()
    assert toy.begun() == sorted([*range(10), 4, 5])
    assert toy.totals() == multiples().sum(axis=1).tolist()
    assert states(toy)["state"]["report"] == "done"


def test_a_preempted_task_goes_on_from_its_unfinished_unit_and_the_chain_waits_for_it(toy):
    toy.write('stages = ["solve"]')
    order = toy.tell("wait-solve-6")
    task = submit(toy, "[array]\ntasks = 1")["job"]["solve"] + "_1"
    until(lambda: 6 in toy.begun())
    call("scontrol", "requeue", task)
    until(lambda: call("squeue", "--noheader", "--format=%T", "--job", task).strip() == "PENDING")
    order.unlink()
    # SLURM would wait two minutes. Within the same second, it refuses the revoked credential.
    call("scontrol", "update", f"JobId={task}", "StartTime=now+3")
    drain()
    assert toy.begun() == sorted([*range(10), 6])
    assert states(toy)["state"]["report"] == "done"


def test_the_scripts_for_use_by_hand_redo_a_task_of_an_uneven_list(toy):
    order = toy.tell("fail-solve-2")
    call(SCRIPTS / "chain.sh", "4,9,30", toy.job)
    drain()
    with pytest.raises(InputError, match=r"no result \(30\).*sbatch --array=30 "):
        api.simulate(toy.job)
    order.unlink()
    call("sbatch", "--array=30", SCRIPTS / "array.sbatch", "solve", toy.job)
    drain()
    assert toy.begun() == sorted([*range(10), 2])
    assert api.simulate(toy.job)["totals"].equals(pd.DataFrame({"total": multiples().sum(axis=1)}))


def test_a_job_that_slurm_refuses_takes_the_earlier_ones_with_it(toy):
    with pytest.raises(HpcmodelsError, match=r"sbatch failed: .*partition"):
        submit(toy, '[steps.simulate]\npartition = "nowhere"')
    drain()
    assert toy.trace() == []


def test_status_still_answers_when_squeue_does_not(toy, monkeypatch):
    submit(toy, 'options = ["--begin=now+1hour"]')
    assert states(toy)["state"]["solve"] == "queued"
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(toy.control))
        state, detail = states(toy).loc["solve"]
    assert state == "unknown"
    assert "squeue failed" in detail
