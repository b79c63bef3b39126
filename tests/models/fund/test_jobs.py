"""The model through the commands, and the jobs that come with it."""

import numpy as np
import pandas as pd
import pytest

import hpcmodels.api as api
from hpcmodels.errors import InputError
from hpcmodels.models.fund import plain
from hpcmodels.models.fund.economy import Economy
from hpcmodels.workflow.jobs.job import load_job
from support import ROOT, hpcmodels, sets, the_error

ARELLANO = ROOT / "jobs" / "arellano_2008.toml"
TINY = {
    "productivity.nodes": 2,
    "grid.debts": 21,
    "grid.weights": 41,
    "parameters.taste_shock": 2e-3,
    "simulation.countries": 600,
    "simulation.burn_in": 50,
    "simulation.periods": 20,
    "study.economies": ["fund", "first_best", "fund_reentry"],
}
# Heavy discounting makes every iteration converge in a few dozen steps.
QUICK = TINY | {
    "parameters.discount": 0.7,
    "parameters.interest": 0.3,
    "solver.tolerance": 1e-4,
    "solver.fund_tolerance": 1e-4,
    "grid.min_weight": 0.02,
}


def test_arellano_gives_the_figures_of_an_independent_solver(tmp_path):
    solution = api.solve(ARELLANO, out=tmp_path, quiet=True).isel(spending=0, iid_spending=0)
    by_assets = solution.isel(debt=slice(None, None, -1), productivity=[20, 25, 30])
    defaults = solution["imd_default_probability"]
    assert int(solution["imd_convergence"].count()) == 399
    assert (int(defaults.sum()), int(defaults.sel(debt=0).sum())) == (3833, 0)
    assert float(solution["imd_default_value"][25]) == pytest.approx(-21.398510, abs=1e-6)
    assert float(solution["imd_value_if_repay"][25, 125]) == pytest.approx(-21.311855, abs=1e-6)
    assert list(by_assets["imd_default_probability"].values.argmin(axis=1)) == [120, 103, 68]
    assert list(250 - by_assets["imd_lowest_choice"].values[:, 125]) == [124, 123, 119]
    prices = {
        120: [0.601697, 0.961848, 0.983198],
        70: [0.000350, 0.048542, 0.523988],
        97: [0.027156, 0.420082, 0.923741],
        111: [0.116380, 0.697106, 0.972283],
    }
    for index, expected in prices.items():
        assert by_assets["imd_price"].values[:, index] == pytest.approx(expected, abs=1e-6)


def test_arellano_is_what_the_plain_solver_finds(tmp_path):
    smaller = {
        "productivity.nodes": 11,
        "grid.debts": 41,
        "parameters.penalty": "ceiling",
        "solver.first_prices": "zero",
    }
    solution = api.solve(ARELLANO, out=tmp_path, overrides=smaller, quiet=True)
    fast = [solution[f"imd_{name}"].values for name in plain.MarketValues._fields]
    economy = Economy(load_job(ARELLANO, smaller).settings)
    slow = plain.MarketValues(*map(np.zeros_like, fast))
    for _ in range(450):
        slow = plain.market_step(economy, slow)
    assert max(np.abs(a - b).max() for a, b in zip(fast, slow, strict=True)) < 1e-6


def test_chatterjee_and_eyigungor_gives_their_debt_and_about_their_spread(tmp_path):
    job = ROOT / "jobs" / "chatterjee_eyigungor_2012.toml"
    tables = api.simulate(job, out=tmp_path, overrides={"simulation.countries": 1000}, quiet=True)
    assert tables["summary"]["debt_to_gdp_pct"][0] == pytest.approx(70, abs=2)
    assert tables["summary"]["spread_pct"][0] == pytest.approx(8.6, abs=0.6)


def test_one_and_three_ranks_write_the_same_bits(tmp_path):
    job = QUICK | {"paths.experiments": ["counterfact", "long"]}
    contents = []
    for ranks, threads in ((1, 2), (3, 1)):
        out = tmp_path / str(ranks)
        hpcmodels("compare", "fund", "--out", out, "--threads", threads, *sets(job), ranks=ranks)
        files = [*out.glob("tables/*.csv"), *out.glob("policies.zarr/[fi]*/0*")]
        contents.append({path.relative_to(out): path.read_bytes() for path in files})
    assert len(contents[0]) > 50
    assert contents[0] == contents[1]


def test_a_run_has_every_table_and_figure_and_says_where_no_contract_exists(tmp_path):
    stages = {"stages": ["compare", "verify"], "storage.format": "hdf5", "simulation.panel": True}
    few = {"paths.experiments": ["counterfact", "long"]}
    tables = api.run("fund", out=tmp_path, overrides=QUICK | stages | few, quiet=True)
    assert list(tables["statistics"]) == ["economy", "statistic", "value"]
    welfare = tables["welfare"].set_index(["variant", "state"])
    assert welfare["gain_pct"]["fund", "average"] > 0
    assert np.isnan(welfare["gain_pct"]["fund_reentry", "average"])
    assert "no viable contract exists" in (tmp_path / "report.html").read_text()
    assert {"crisis_onset", "decomposition", "accuracy", "finer_grids"} <= tables.keys()
    figures = {path.stem for path in tmp_path.glob("figures/*.png")}
    assert {"imd_policies", "fund_weights_g_low", "path_long", "default_wave"} <= figures
    assert (tmp_path / "panel_fund.hdf5").is_dir()


def test_a_run_warns_when_the_fund_itself_is_not_viable(tmp_path, capsys):
    job = TINY | {"study.economies": ["fund"], "parameters.outside_option": "reentry"}
    api.simulate("fund", out=tmp_path, overrides=job)
    assert 'no viable contract exists for "fund"' in capsys.readouterr().err
    assert set(pd.read_csv(tmp_path / "tables" / "statistics.csv")["economy"]) == {"imd"}


def test_non_convergence_is_an_error_and_leaves_no_policies(tmp_path):
    job = TINY | {"solver.max_iterations": 30}
    done = hpcmodels("solve", "fund", "--out", tmp_path, *sets(job), status=1)
    assert "did not converge" in the_error(done)
    assert not (tmp_path / "policies.zarr").exists()


def test_a_saved_solution_shortens_the_next_solve(tmp_path):
    first = api.solve("fund", out=tmp_path / "a", overrides=TINY, quiet=True)
    warm = TINY | {"solver.start_from": str(tmp_path / "a")}
    second = api.solve("fund", out=tmp_path / "b", overrides=warm, quiet=True)
    assert second["imd_convergence"].count() < 5 < first["imd_convergence"].count()
    assert second["fund_convergence"].count() < first["fund_convergence"].count() / 4
    assert second["fund_borrower"].values == pytest.approx(first["fund_borrower"].values, abs=1e-5)


def test_estimation_recovers_the_parameter_behind_its_targets(tmp_path):
    """The targets are real ones, as on so few debts the financial ones jump about."""
    job = TINY | {"study.economies": ["imd"], "paths.experiments": [], "solver.tolerance": 1e-3}
    job |= {"estimation.sobol_points": 4, "estimation.starts": 1}
    truth = job | {"parameters.leisure_weight": 1.7}
    moments = api.simulate("fund", out=tmp_path / "truth", overrides=truth, quiet=True)["moments"]
    targets = moments[moments["moment"].isin(["labour", "spending_to_gdp_pct"])]
    targets[["moment", "model"]].rename(columns={"model": "value"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    job |= {"estimation.free": ["leisure_weight"], "estimation.targets": str(tmp_path / "t.csv")}
    found = api.estimate("fund", out=tmp_path / "fit", overrides=job, quiet=True)["estimates"]
    assert found["estimate"][0] == pytest.approx(1.7, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.discount": 0.99}, "impatient"),
        ({"parameters.risk_aversion": 2.0}, "fixed labour"),
        ({"parameters.spending": [0.02, 0.03, 0.04]}, "highest to the lowest"),
        ({"parameters.spending": [0.04, 0.03]}, "2 rows of 2 numbers"),
        ({"productivity.transitions": [[0.5, 0.4, 0]] * 3}, "row 1 of transitions"),
        ({"productivity.default_levels": [0.2]}, "needs 27 numbers"),
        ({"grid.min_debt": -0.0101}, "0 must be one of the debts"),
        ({"productivity.nodes": 150, "grid.debts": 5000}, "the limit is 2,000,000"),
    ],
)
def test_settings_that_make_no_sense_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_job("fund", changes)
