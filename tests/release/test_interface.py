"""A program, command line or job file written for the release still works."""

import json
import runpy
from pathlib import Path

import pytest

from hpcmodels.protocol.settings import flatten
from hpcmodels.workflow.jobs.job import load_job, stages_of
from hpcmodels.workflow.jobs.registry import find_model
from hpcmodels.workflow.slurm.profile import Profile
from support import ROOT

HERE = Path(__file__).parent
RELEASE = json.loads((HERE / "interface.json").read_text())
TODAY = runpy.run_path(HERE / "interface.py")


def test_every_python_name_takes_the_arguments_that_it_took():
    today = TODAY["python_names"]()
    for name, old in RELEASE["python"].items():
        new = today[name]
        if "bases" in old:
            assert set(old["bases"]) <= set(new["bases"]), name
            continue
        assert new["positional"][: len(old["positional"])] == old["positional"], name
        assert old["defaults"].keys() <= new["defaults"].keys(), name
        for argument, default in new["defaults"].items():
            if old["defaults"].get(argument, TODAY["REQUIRED"]) != TODAY["REQUIRED"]:
                assert default == old["defaults"][argument], (name, argument)
            elif argument not in old["defaults"]:
                assert default != TODAY["REQUIRED"], (name, argument)


def test_every_command_takes_the_flags_that_it_took():
    today = TODAY["commands"]()
    for command, old in RELEASE["commands"].items():
        new = today[command]
        assert old["flags"].items() <= new["flags"].items(), command
        assert set(new["required"]) <= set(old["required"]), command
        for before, now in zip(old["arguments"], new["arguments"], strict=False):
            assert now in (before, -1), command
        assert len(new["arguments"]) >= len(old["arguments"]), command


@pytest.mark.parametrize("name", RELEASE["keys"])
def test_every_model_has_the_keys_and_stages_that_it_had(name):
    model, _ = find_model(name, ROOT)
    assert not set(RELEASE["keys"][name]) - set(TODAY["keys"](model.settings))
    assert not set(RELEASE["stages"][name]) - set(stages_of(model))


def test_a_cluster_profile_has_the_keys_that_it_had():
    assert not set(RELEASE["profile"]["keys"]) - set(TODAY["keys"](Profile))


@pytest.mark.parametrize("name", [name for name in RELEASE["jobs"] if "from_data" not in name])
def test_each_job_that_came_with_the_release_still_loads(name, monkeypatch):
    monkeypatch.chdir((ROOT / name).parent)
    document = RELEASE["jobs"][name]
    loaded = flatten(load_job(document).document)
    numbers = {k: v for k, v in flatten(document).items() if isinstance(v, int | float)}
    assert numbers.items() <= loaded.items()
