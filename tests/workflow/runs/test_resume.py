"""The same job gives the same bits, however it is run, and only redoes what it must."""

import json
import re
import signal
import subprocess
import time

import numpy as np
import pytest
import xarray

from hpcmodels import api
from support import COMMAND, SMALL_LOANS, contents, hpcmodels, sets

RESULTS = ("policies.zarr", "tables/*.csv")


def states(folder, **options):
    return api.status(folder, **options).set_index("stage")["state"].to_dict()


@pytest.mark.parametrize(("ranks", "threads"), [(1, 2), (2, 1), (3, 2)])
def test_results_are_bit_identical_on_any_ranks_and_threads(
    finished_loans, tmp_path, ranks, threads
):
    hpcmodels("simulate", finished_loans, "--out", tmp_path, "--threads", threads, ranks=ranks)
    assert contents(tmp_path, *RESULTS) == contents(finished_loans, *RESULTS)
    cost = json.loads((tmp_path / "stages/solve.json").read_text())["cost"]
    assert (cost["ranks"], cost["threads"]) == (ranks, threads)


@pytest.mark.parametrize(("kind", "compress"), [("hdf5", False), ("hdf5", True), ("zarr", True)])
def test_results_are_bit_identical_in_any_storage(finished_loans, tmp_path, kind, compress):
    options = {"out": tmp_path, "overrides": {"storage.format": kind, "storage.compress": compress}}
    api.simulate(finished_loans, **options)
    assert contents(tmp_path, "tables/*.csv") == contents(finished_loans, "tables/*.csv")
    with (
        api.solve(finished_loans, **options) as ours,
        xarray.open_zarr(finished_loans / "policies.zarr") as theirs,
    ):
        xarray.testing.assert_equal(ours, theirs)


def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    arguments = ["simulate", "loans", *sets(SMALL_LOANS | {"grid.hours": 25, "grid.debt": 11})]
    hpcmodels(*arguments, "--out", tmp_path / "whole")
    folder = tmp_path / "killed"
    with subprocess.Popen(
        [*COMMAND, *arguments, "--out", folder], stderr=subprocess.DEVNULL
    ) as run:
        while run.poll() is None and not list(folder.glob("work/*/*/_complete/age-55.json")):
            time.sleep(0.002)
        run.kill()
    assert run.returncode == -signal.SIGKILL
    assert states(folder)["solve"] == "interrupted"
    done = hpcmodels(*arguments, "--out", folder, ranks=2)
    assert int(re.search(r"resuming with (\d+) of 44", done.stderr)[1]) >= 11
    assert contents(folder, *RESULTS) == contents(tmp_path / "whole", *RESULTS)


@pytest.mark.parametrize(
    ("key", "value", "stale"),
    [
        ("parameters.frisch", 0.2, {"solve", "simulate", "report"}),
        ("parameters.hours_noise", 0.02, {"simulate", "report"}),
        ("simulation.seed", 7, {"simulate", "report"}),
        ("contracts.unused.amount", 100, {"report"}),
    ],
)
def test_a_changed_setting_affects_only_the_stages_that_read_it(finished_loans, key, value, stale):
    found = states(finished_loans, overrides={key: value})
    assert {stage for stage, state in found.items() if state == "stale"} == stale


def test_a_finished_run_is_left_as_it_is(loans_copy):
    before = contents(loans_copy, "[!.]*")
    api.run(loans_copy)
    assert contents(loans_copy, "[!.]*") == before


def test_stale_tables_are_set_aside_when_the_solution_changes(loans_copy):
    old = (loans_copy / "tables/moments.csv").read_bytes()
    api.solve(loans_copy, overrides={"parameters.frisch": 0.2})
    assert not [*loans_copy.glob("tables/*"), *loans_copy.glob("report.html")]
    assert (loans_copy / "superseded/tables/moments.csv").read_bytes() == old
    assert states(loans_copy)["simulate"] == "missing"


def test_the_panel_is_the_plain_simulation_person_by_person(loans_copy):
    api.simulate(loans_copy, overrides={"simulation.panel": True})
    assert (loans_copy / "tables/moments.csv").read_bytes() == (
        loans_copy / "superseded/tables/moments.csv"
    ).read_bytes()
    with xarray.open_zarr(loans_copy / "panel.zarr") as panel:
        assert dict(panel.sizes) == {"person": 30_000, "age": 43}
        wealth = panel["wealth"].where(panel["borrower"] == 1).mean("person")
        wealth = wealth.to_numpy()
    plain = api.simulate(loans_copy, overrides={"simulation.variance_reduction": False})
    np.testing.assert_allclose(wealth, plain["profiles"].query("type == 'borrower'")["wealth"])


def test_the_report_is_self_contained(finished_loans):
    page = (finished_loans / "report.html").read_text()
    assert (
        len(re.findall('src="data:image/png', page))
        == len(list(finished_loans.glob("figures/*.png")))
        == 4
    )
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert json.loads((finished_loans / "run.json").read_text())["format_version"] == 2


def test_verify_fails_on_a_grid_that_is_too_coarse_and_keeps_its_tables(loans_copy):
    overrides = {"verify.states": 40, "grid.resources": 8, "verify.finer": ["hours"]}
    with pytest.raises(api.HpcmodelsError, match="Use finer grids"):
        api.verify(loans_copy, overrides=overrides)
    assert (loans_copy / "tables/finer_grids.csv").read_text().startswith("moment,model,hours_9\n")
    assert states(loans_copy)["verify"] == "failed"
