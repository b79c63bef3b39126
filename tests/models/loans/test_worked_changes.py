"""The manual's two changes to the model, applied as printed to a copy of the package."""

import re
import shutil

import pandas as pd
import pytest

from support import ROOT, hpcmodels, sets

SMALL = {"grid.debt": 3, "grid.productivity": 9, "grid.hours": 13, "simulation.people": 20_000}
SMALL |= {"verify.states": 100, "verify.finer": [], "simulation.panel": "true"}
SMALL |= {"simulation.variance_reduction": "false"}


def apply(heading, model):
    """Make the edits under a heading, and give the files that they touch."""
    page = (ROOT / "docs/changing-a-model.md").read_text()
    section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
    hunks = re.findall(r"^--- (\S+)\n((?:(?!--- )[-+ ].*\n)+)", section, re.MULTILINE)
    for name, lines in hunks:
        old, new = (
            "\n".join(line[1:] for line in lines.splitlines() if line[0] != sign) for sign in "+-"
        )
        text = (model / name).read_text()
        assert text.count(old) == 1, old
        (model / name).write_text(text.replace(old, new))
    return {name for name, _ in hunks}


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "src/hpcmodels", tmp_path / "hpcmodels")

    def run(command, *more):
        options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path)}}
        if command == "data":
            return hpcmodels("data", *more, **options)
        return hpcmodels(command, "loans", *sets(SMALL), "--threads=1", **options)

    def panel():
        columns = "year,borrower,measured_hours,hours"
        run("data", "panel", "runs/loans", "--columns", columns, "--out=panel.csv")
        return pd.read_csv(tmp_path / "panel.csv").query("borrower == 1")

    return tmp_path / "hpcmodels/models/loans", run, panel


def moment(folder, name):
    return pd.read_csv(folder / "runs/loans/tables/moments.csv", index_col=0).loc[name]


def test_a_new_moment_and_then_another_disutility(copy, tmp_path):
    model, run, panel = copy
    run("simulate")
    assert len(apply("A new moment", model)) == 2
    assert "solve: up to date" in run("simulate").stderr
    hours = panel().query("year >= 1991 and age > 22")["measured_hours"]
    share = moment(tmp_path, "part_time_share")
    assert share["model"] == pytest.approx((hours < 0.75).mean())
    assert pd.isna(share["data"])
    run("verify")

    assert len(apply("Another disutility of hours", model)) == 2
    assert "solve: done" in run("verify").stderr
    run("simulate")
    assert moment(tmp_path, "hours_mean")["model"] < hours.mean() - 0.005
