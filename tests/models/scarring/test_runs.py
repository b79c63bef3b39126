"""Whole runs on small grids: the same bits however they are run, their files, and estimation."""

import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

from hpcmodels import api
from support import COMMAND, ROOT, contents, hpcmodels, sets

RESULTS = ("policies.zarr", "tables/*.csv")
SMALL = """
model = "scarring"
simulation.people = 200

[parameters]
low.sd_productivity = 0.06
high.sd_productivity = 0.05

[grid]
deltas = [0.0, 0.02, 0.03, 0.05, 0.08, 0.1, 0.2, 0.5, 1.0]
cash = 100
cash_min = 2000
cash_max = 190_000
egm_cash = 40
match = 3
baseline_productivity = 5
extended_productivity = 9
"""
ONE_CASE = {"study.educations": ["low"], "study.variants": ["extended"], "study.lambdas": [1]}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    path = tmp_path_factory.mktemp("scarring") / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="module")
def alone(job):
    api.simulate(job, out=job.with_name("alone"), threads=1, quiet=True)
    return contents(job.with_name("alone"), *RESULTS)


def test_three_ranks_give_the_bits_of_one_process(job, alone, tmp_path):
    hpcmodels("simulate", job, "--out", tmp_path, ranks=3)
    assert contents(tmp_path, *RESULTS) == alone


def test_ranks_that_share_one_simulation_give_the_bits_of_one_process(job, tmp_path):
    case = sets(ONE_CASE | {"grid.method": "egm", "simulation.people": 400})
    for ranks in (1, 4):  # two pieces, so two ranks for each
        hpcmodels("simulate", job, *case, "--out", tmp_path / str(ranks), ranks=ranks)
    assert contents(tmp_path / "1", "tables") == contents(tmp_path / "4", "tables")


def test_the_layoff_rates_simulation_error_is_binomial(job, alone):
    tables = api.load(job.with_name("alone")).tables
    rate = tables["moments"].set_index("moment").loc["low_layoff_rate"]
    quarters = 200 * 160 * tables["outcomes"]["share_working"][0]
    assert rate["simulation_error"] == pytest.approx(np.sqrt(0.049 * 0.951 / quarters), rel=0.3)


def test_an_array_of_seven_tasks_gives_the_bits_of_one_process(job, alone, tmp_path):
    for task in range(7, 0, -1):
        api.solve(job, out=tmp_path, task=task, tasks=7, quiet=True)
    api.merge(job, out=tmp_path, quiet=True).close()
    api.simulate(job, out=tmp_path, quiet=True)
    assert contents(tmp_path, *RESULTS) == alone


def test_a_killed_run_resumes_to_the_bits_of_one_process(job, alone, tmp_path):
    command = [*COMMAND, "simulate", job, "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None and not list(tmp_path.glob("work/*/*/_complete/delta-*")):
            time.sleep(0.002)
        run.kill()
    assert run.returncode == -signal.SIGKILL
    assert api.status(tmp_path).set_index("stage")["state"]["solve"] == "interrupted"
    api.simulate(job, out=tmp_path, quiet=True)
    assert contents(tmp_path, *RESULTS) == alone


def test_raw_hdf5_gives_the_tables_of_compressed_zarr(job, alone, tmp_path):
    overrides = {"storage.format": "hdf5", "storage.compress": False}
    api.simulate(job, out=tmp_path, overrides=overrides, quiet=True)
    assert contents(tmp_path, "tables/*.csv").items() <= alone.items()


def test_panels_in_every_format_hold_the_people_behind_the_tables(job, tmp_path):
    formats = {"simulation.panel": True, "simulation.panel_formats": ["csv", "parquet", "stata"]}
    profiles = api.simulate(job, out=tmp_path, overrides=ONE_CASE | formats, quiet=True)["profiles"]
    stem = tmp_path / "panels/extended_low_learning_lambda1"
    panel = pd.read_parquet(f"{stem}.parquet")
    assert panel.shape == (200 * 200, 8)
    pd.testing.assert_frame_equal(pd.read_stata(f"{stem}.dta"), panel, check_exact=True)
    text = pd.read_csv(f"{stem}.csv", dtype=str).map(float)
    pd.testing.assert_frame_equal(text, panel, check_dtype=False, check_exact=True)
    means = profiles.query("beliefs == 'learning' and luck == 'all'")["consumption"]
    np.testing.assert_allclose(panel.groupby("period")["consumption"].mean()[:160], means)


def test_verify_sets_the_regressions_beside_those_of_an_egm_run_and_the_report_shows_them(
    job, tmp_path
):
    options = {"overrides": ONE_CASE | {"verify.problems": 20}, "quiet": True}
    grid = api.simulate(job, out=tmp_path / "grid", **options)["regressions"]
    checks = api.verify(job, out=tmp_path / "grid", **options)
    page = api.report(job, out=tmp_path / "grid", **options).read_text()
    options["overrides"]["grid.method"] = "egm"
    egm = api.simulate(job, out=tmp_path / "egm", **options)["regressions"]
    assert checks["accuracy"]["worst"].max() < 1e-9
    assert checks["methods"]["grid"].equals(grid["coefficient"])
    assert checks["methods"]["egm"].equals(egm["coefficient"])
    for caption in ("Table 7 by each method", "Table C20", "Figure 3"):
        assert caption in page


def test_the_estimation_job_returns_to_the_layoff_rate_behind_its_targets(tmp_path):
    small = {
        "simulation.people": 1000,
        "estimation.free": ["low.job_destruction"],
        "estimation.sobol_points": 4,
        "estimation.starts": 1,
        "parameters.low.job_destruction": 0.09,
    }
    job = ROOT / "jobs/scarring_estimation.toml"
    estimates = api.estimate(job, out=tmp_path, overrides=small, quiet=True)["estimates"]
    # About 140,000 quarters of work give the rate a standard error of 0.0006.
    assert estimates["estimate"].item() == pytest.approx(0.049, abs=0.002)
