"""An edit makes stale the results that depend on it, and no others."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from hpcmodels import api
from support import ROOT
from toy import MODEL

HELPER = """
from pathlib import Path
from rates import RATE

SHIFT = float(Path(__file__).with_name("shift.txt").read_text())

def scaled(number):
    "Its docstring."
    return RATE * number + SHIFT

def plot():
    return "red"
"""


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """The toy model, whose solution now calls a module beside it, which imports another."""
    text = MODEL.read_text().replace("import numpy", "import helper\nimport numpy")
    files = {
        "mine.py": text.replace("settings.parameters.scale * (node + 1)", "int(helper.scaled(1))"),
        "helper.py": HELPER,
        "rates.py": "RATE = 2\n",
        "shift.txt": "0",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    monkeypatch.chdir(tmp_path)

    def edit(name, old, new):
        text = (tmp_path / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new))

    return edit


def first_total():
    return api.simulate("mine.py", quiet=True)["totals"]["total"][0] / 5050


def state_of_solve(job="mine.py"):
    return tuple(api.status(job).set_index("stage").loc["solve"])


def test_an_edit_to_an_imported_module_is_noticed_and_used_in_the_same_session(edit):
    assert first_total() == 2
    edit("rates.py", "2", "3")
    assert state_of_solve() == state_of_solve("runs/mine") == ("stale", "made with other code")
    assert first_total() == 3
    edit("helper.py", "* number", "* number * 2")
    assert first_total() == 6


def test_a_comment_a_docstring_or_a_figure_keeps_a_users_solution(edit):
    first_total()
    edit("helper.py", "Its docstring.", "Other words.")
    edit("helper.py", "red", "blue")
    edit("rates.py", "RATE", "# a comment\nRATE")
    edit("mine.py", "small enough", "tiny enough")
    edit("mine.py", "def _begin", "def draw():\n    return 1\n\n\ndef _begin")
    assert state_of_solve()[0] == "done"


def test_numbers_that_a_module_reads_from_a_file_count(edit):
    first_total()
    edit("shift.txt", "0", "1")
    del sys.modules["helper"]  # as in a new session
    assert first_total() == 3


def test_no_journal_serves_two_versions(edit, tmp_path):
    assert list(api.run("mine.py", stage="starts")["starts"]["square"]) == [0, 1, 4, 9, 16]
    edit("mine.py", "number**2", "number**3")
    assert list(api.run("mine.py", stage="starts")["starts"]["square"]) == [0, 1, 8, 27, 64]
    assert len(list(tmp_path.glob("runs/mine/journals/starts-*"))) == 2


def test_results_stay_fresh_when_the_model_and_its_runs_move(edit, tmp_path_factory, monkeypatch):
    first_total()
    monkeypatch.chdir(shutil.copytree(".", tmp_path_factory.mktemp("moved") / "here"))
    assert state_of_solve()[0] == "done"


FINGERPRINTS = """
import json, sys
from pathlib import Path
from hpcmodels.digests import reach, sources
from hpcmodels.workflow.jobs import code
from hpcmodels.workflow.runs.runner import make_plan

def fingerprints():
    plans = [make_plan(name, None, None) for name in ("loans", "scarring")]
    return {f"{p.model.name} {s}": p.fingerprint(s) for p in plans for s in p.job.code}

def restart():
    for name in [name for name in sys.modules if name.startswith("hpcmodels.models")]:
        del sys.modules[name], sources._LOADED[name]
    reach._data_file_digest.cache_clear()

before, changed = fingerprints(), []
for name, old, new in json.loads(sys.argv[1]):
    path = Path("hpcmodels/models/loans", name)
    text = path.read_text()
    assert old in text, (name, old)
    path.write_text(text.replace(old, new, 1))
    assert fingerprints() == before  # Python still runs the old code
    restart()
    changed.append([key for key, found in fingerprints().items() if found != before[key]])
    path.write_text(text)
    restart()
    assert fingerprints() == before
print(json.dumps(changed))
"""
EDITS = {
    "a comment": ("calibration.py", "\nUNIT =", "\n# A comment.\nUNIT ="),
    "a docstring": ("calibration.py", '"""The', '"""All the'),
    "a figure": ("figures/chapters.py", "Chapter(", "Chapter(*(), "),
    "a constant": ("calibration.py", "UNIT = 40_000.0", "UNIT = 41_000.0"),
    "an equation": ("calibration.py", "14020.93", "14000.0"),
    "a contract": ("contracts.toml", "rate = 0.04", "rate = 0.041"),
    "a default": ("settings.py", "_setting(31,", "_setting(32,"),
    "a default of the simulation": ("settings.py", "1_600_000", "1_500_000"),
}


def test_an_edit_to_a_built_in_model_changes_just_the_stages_that_depend_on_it(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__", "examples", "hpc")
    shutil.copytree(ROOT / "src/hpcmodels", tmp_path / "hpcmodels", ignore=ignore)
    command = [sys.executable, "-B", "-c", FINGERPRINTS, json.dumps(list(EDITS.values()))]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    changed = dict(zip(EDITS, map(set, json.loads(done.stdout)), strict=True))
    assert changed["a comment"] == changed["a docstring"] == set()
    assert changed["a figure"] == {"loans report"}
    for edit in ("a constant", "an equation", "a contract", "a default"):
        assert {"loans solve", "loans simulate", "loans estimate"} <= changed[edit], edit
    assert "loans simulate" in changed["a default of the simulation"]
    assert "loans solve" not in changed["a default of the simulation"]
    assert not any(key.startswith("scarring") for keys in changed.values() for key in keys)
    assert "calibration.py was edited after Python loaded it" in done.stderr
