"""SLURM's odd replies and the shell's odd variables. Small scripts stand in for its commands."""

import os
import shutil
import subprocess

import pytest

from hpcmodels import api
from hpcmodels.api import HpcmodelsError, InputError
from hpcmodels.workflow.slurm import environment, logs
from support import ROOT
from toy import Toy

NEXT_ID = '$(grep -c "^sbatch" "$TOY_CONTROL/calls")'


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("SLURM_CONF", os.devnull)
    return Toy(tmp_path, monkeypatch)


def submit(toy, **replies):
    usual = {"sbatch": f"echo {NEXT_ID}", "scontrol": "", "scancel": "", "squeue": ""}
    for name, reply in (usual | replies).items():
        script = toy.control / name
        script.write_text(f'#!/bin/sh\necho {name} "$@" >>"$TOY_CONTROL/calls"\n{reply}\n')
        script.chmod(0o755)
    return api.submit(toy.job, cluster="local", quiet=True)


def last_call(toy):
    return (toy.control / "calls").read_text().splitlines()[-1]


def test_notices_around_the_id_are_passed_over_and_the_cluster_is_kept(toy):
    jobs = submit(toy, sbatch=f'echo "Welcome"; echo "{NEXT_ID};west"; echo "Down at 9"')["job"]
    assert list(jobs) == ["1", "2", "3", "4"]
    assert last_call(toy) == "scontrol --clusters=west release 1"


def test_a_reply_with_no_id_is_one_error_and_leaves_nothing_in_the_queue(toy):
    with pytest.raises(HpcmodelsError, match=r"gave no job id.*Try later"):
        submit(toy, sbatch=f'[ {NEXT_ID} -lt 3 ] && echo {NEXT_ID} || echo "Try later"')
    assert last_call(toy) == "scancel 2 1"


def test_a_chain_that_cannot_be_released_is_withdrawn(toy):
    with pytest.raises(HpcmodelsError, match="scontrol failed: timed out"):
        submit(toy, scontrol="echo timed out >&2; exit 1")
    assert last_call(toy) == "scancel 4 3 2 1"


def test_in_a_copied_folder_merge_does_not_name_the_originals_script(toy):
    submit(toy)
    api.solve(toy.job, task=1, tasks=7)
    with pytest.raises(InputError, match="sbatch --array=2-7"):
        api.merge(toy.job)
    with pytest.raises(InputError, match=r"hpcmodels submit .*copy"):
        api.merge(toy.job, out=shutil.copytree(toy.out, "copy"))


def test_the_profile_beats_the_shell_and_the_way_to_the_cluster_is_kept(monkeypatch):
    kept = {"SLURM_CONF": "a", "SLURM_CLUSTERS": "b", "SBATCH_ACCOUNT": "c"}
    dropped = {"SBATCH_TIMELIMIT": "1", "SQUEUE_STATES": "all", "OPENBLAS_CORETYPE": "Haswell"}
    monkeypatch.setattr(os, "environ", kept | dropped)
    assert environment.cleaned("#SBATCH --time=2:00:00") == kept


def test_a_harmless_requeue_is_not_blamed_for_a_later_time_limit(tmp_path):
    attempts = (
        f"{logs.START} noon\nerror: DUE TO {why}\n" for why in ("JOB REQUEUE", "TIME LIMIT")
    )
    (log := tmp_path / "solve.log").write_text("".join(attempts))
    assert logs.cause([log]).endswith("DUE TO TIME LIMIT")


def test_a_failed_start_of_a_private_slurm_stops_the_caller(tmp_path):
    script = f'eval "$({ROOT}/hpc/slurm/one-node.sh start {tmp_path} none)"; echo went on'
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
