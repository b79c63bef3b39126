"""Run folders that the release made open whole, keep their results, and can be finished.

Numbers are compared to a tolerance where today's code computes them, since the folders may come
from another kind of CPU.
"""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

from hpcmodels import api, data
from support import contents

FINISHED = {
    "estimation": {"estimate", "solve", "simulate", "report"},
    "retirement": {"solve", "simulate"},
    "fund": {"solve", "simulate", "compare"},
    "scarring": {"solve", "simulate"},
    "loans": {"solve", "simulate", "compare"},
}
each_finished = pytest.mark.parametrize("name", FINISHED)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    home = tmp_path_factory.mktemp("release")
    with tarfile.open(Path(__file__).with_name("folders.tar.xz")) as archive:
        archive.extractall(home, filter="data")
    return home


@pytest.fixture
def copy(originals, tmp_path):
    for file in originals.glob("*.*"):
        shutil.copy(file, tmp_path)
    return lambda name: shutil.copytree(originals / name, tmp_path / name)


def stages(job, state, **options):
    table = api.status(job, **options)
    return set(table.loc[table["state"] == state, "stage"])


def by_xarray(folder, name="policies"):
    if (folder / f"{name}.zarr").exists():
        return xarray.load_dataset(folder / f"{name}.zarr", engine="zarr", mask_and_scale=False)
    return xarray.load_dataset(folder / f"{name}.hdf5/index.h5", engine="h5netcdf")


def _number(text):
    return float(text or "nan")


def assert_close(ours, theirs):
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, rtol=1e-4, atol=1e-6)


@each_finished
def test_load_gives_everything_without_the_model_and_writes_nothing(name, originals, tmp_path):
    folder = shutil.copytree(originals / name, tmp_path / "moved")
    before = contents(folder, "*")
    run = api.load(folder)
    assert run.job == json.loads((folder / "run.json").read_text())["job"]
    assert set(run.tables) == {path.stem for path in folder.glob("tables/*.csv")}
    moments = pd.read_csv(folder / "tables/moments.csv", converters={"model": _number})
    np.testing.assert_array_equal(run.tables["moments"]["model"], moments["model"])
    xarray.testing.assert_equal(run.policies, by_xarray(folder))
    assert contents(folder, "*") == before


def test_a_panel_is_read_whole(originals):
    folder = originals / "retirement"
    xarray.testing.assert_equal(api.load(folder).panels["panel"], by_xarray(folder, "panel"))
    assert data.panel(folder)["person"].nunique() == 20


@each_finished
def test_a_finished_folder_stays_done_and_unchanged_with_a_note(name, copy, caplog):
    folder = copy(name)
    before = contents(folder, "[!.]*")
    assert stages(folder, "done") == FINISHED[name]
    assert "results of an earlier release" in caplog.text
    xarray.testing.assert_equal(api.solve(folder), by_xarray(folder))
    api.simulate(folder)
    if "report" in FINISHED[name]:
        api.report(folder)
    assert contents(folder, "[!.]*") == before


@each_finished
def test_a_new_report_shows_the_old_results_and_keeps_them(name, copy):
    folder = copy(name)
    (folder / "report.html").unlink(missing_ok=True)
    results = contents(folder, "policies.*", "tables/*.csv")
    # That job lists `verify`, which its tiny grid would fail.
    overrides = {"stages": ["solve", "simulate"]} if name == "retirement" else {}
    assert "<img" in api.report(folder, overrides=overrides).read_text()
    assert json.loads((folder / "run.json").read_text())["format_version"] == 2
    assert stages(folder, "done") == FINISHED[name] | {"report"}
    assert results.items() <= contents(folder, "policies.*", "tables/*.csv").items()


@pytest.mark.parametrize("name", ["loans", "scarring", "fund"])
def test_todays_simulation_of_an_old_solution_gives_the_old_moments(name, copy):
    folder = copy(name)
    old, policies = api.load(folder).tables["moments"], contents(folder, "policies.*")
    (folder / "tables/moments.csv").unlink()
    assert_close(api.simulate(folder)["moments"], old)
    assert contents(folder, "policies.*") == policies


def test_an_old_estimate_serves_a_new_stage(copy):
    folder = copy("estimation")
    old = api.load(folder).tables["estimates"]
    new = api.infer(folder)["estimates"]
    assert list(new["estimate"]) == list(old["estimate"])
    assert (new["std_error"] > 0).all()
    assert stages(folder, "done") == {"estimate", "infer", "solve", "simulate"}


def test_a_changed_setting_or_model_file_makes_old_results_stale(copy, tmp_path):
    folder = copy("estimation")
    assert stages(folder, "done", overrides={"simulation.panel": True}) == {"estimate", "solve"}
    assert not stages(folder, "done", overrides={"estimation.seed": 5, "stages": ["simulate"]})
    model = tmp_path / "life_cycle.py"
    model.write_text(model.read_text().replace("LAST_WORKING = 39", "LAST_WORKING = 35"))
    assert stages(folder, "stale") == FINISHED["estimation"]


def test_a_job_file_asks_for_todays_results_unless_it_keeps_earlier_ones(copy):
    folder = copy("scarring")
    job = api.load(folder).job
    assert stages(job, "stale", out=folder) == FINISHED["scarring"]
    assert stages(job | {"keep_earlier": True}, "done", out=folder) == FINISHED["scarring"]


@pytest.mark.parametrize("named", [True, False], ids=["by folder", "by job"])
def test_a_half_finished_array_goes_on_from_where_it_was(copy, originals, named):
    folder = copy("scarring_array")
    job = folder if named else json.loads((folder / "run.json").read_text())["job"]
    assert "1 of 2 tasks has no result (2)" in api.status(job, out=folder)["detail"].sum()
    api.solve(job, out=folder, task=2, tasks=2)
    expected = by_xarray(originals / "scarring")
    xarray.testing.assert_allclose(api.merge(job, out=folder), expected, rtol=1e-4)
    xarray.testing.assert_allclose(by_xarray(folder), expected, rtol=1e-4)
    assert stages(job, "done", out=folder) == {"solve"}


def test_a_half_finished_array_of_contracts_goes_on_from_where_it_was(copy, originals):
    folder = copy("loans_array")
    api.compare(folder, task=2, tasks=2)
    api.merge(folder)
    expected = api.load(originals / "loans").tables["contracts_summary"]
    assert_close(api.compare(folder)["contracts_summary"], expected)


def test_a_killed_solve_resumes_to_the_releases_numbers(copy, originals, capsys):
    folder = copy("loans_killed")
    policies = api.solve(folder)
    assert "resuming with 20 of 44" in capsys.readouterr().err
    xarray.testing.assert_allclose(policies, by_xarray(originals / "loans"), rtol=1e-4)


def test_old_work_that_one_version_has_added_to_is_not_for_another(copy, monkeypatch):
    folder = copy("scarring_array")
    api.solve(folder, task=1, tasks=2)
    monkeypatch.setattr("hpcmodels.workflow.runs.plan.Plan.code", lambda self, stage: "edited")
    assert not stages(folder, "interrupted")
