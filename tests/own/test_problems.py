"""Well-known models, against the answers of the tools that were made for them."""

import numpy as np
import pytest

from hpcmodels import api
from support import ROOT, contents, hpcmodels, sets

PROBLEMS, EXAMPLES = ROOT / "benchmarks/problems.py", ROOT / "examples"


@pytest.fixture
def options(tmp_path):
    return {"out": tmp_path, "threads": 1, "quiet": True}


def policy(name, at, options):
    return api.policy({"model": f"{PROBLEMS}:{name}"}, at, **options)


def test_retirement_is_as_in_dcegm(options):
    at = {"period": [0] * 4 + [10] * 4, "cash": [5, 10, 20, 35] * 2, "retired": 0}
    found = policy("RETIREMENT", at, options).query("work == 1")
    spent = [4.10423, 4.38182, 4.17357, 3.89319, 4.49325, 4.57233, 4.45844, 4.53152]
    value = [8.03394, 8.31962, 8.90775, 9.90082, 6.54561, 6.80225, 7.33127, 8.15463]
    np.testing.assert_allclose(found[["c", "value"]].T, [spent, value], atol=1e-3)
    with pytest.raises(api.InputError, match=r'"cahs".*Did you mean "cash"'):
        policy("RETIREMENT", {"period": 0, "cahs": 1, "retired": 0}, options)


def test_a_million_states_are_as_in_dcegm_and_have_the_same_bits_on_three_ranks(options, tmp_path):
    at = {"period": 0, "cash": [3, 5, 10, 20], "x": 5, "worked": 1, "z": 0, "sick": 0}
    found = policy("LARGE", at, options | {"out": tmp_path / "whole"}).query("work == 1")
    expected = [[2.26225, 2.47676, 3.29055, 5.36356], [1.83731, 2.20997, 2.87104, 3.48369]]
    np.testing.assert_allclose(found[["c", "value"]].T, expected, atol=1e-3)
    (job := tmp_path / "job.toml").write_text(f'model = "{PROBLEMS}:LARGE"')
    hpcmodels("solve", job, "--out", tmp_path / "three", "--threads=2", ranks=3)
    checksums = [contents(tmp_path / run, "policies.zarr/_complete") for run in ("whole", "three")]
    assert checksums[0] == checksums[1]


def test_human_capital_is_just_above_pylcms_grid_search(options):
    found = policy("SKILLS", {"period": 0, "a": [1, 2, 5], "k": [1, 2, 3]}, options)["value"]
    assert (found - [-16.0640, -13.5190, -11.5186]).between(0, 0.02).all()


def test_bus_engines_are_as_in_ruspy(options):
    job = EXAMPLES / "bus_engines.toml"
    found = api.policy(job, {"mileage": [0, 30, 60, 89]}, **options).query("replace == 1")
    chances = [4.21177151e-5, 4.34815522e-3, 3.45202698e-2, 7.27026616e-2]
    assert list(found["probability"]) == pytest.approx(chances, abs=1e-8)
    assert (found["value"].iloc[0] + 10.075) / 0.9999 == pytest.approx(-1278.634126, abs=1e-4)
    assert api.run(job, **options)["moments"]["model"][0] == pytest.approx(0.131159, abs=1e-6)


def test_occupations_are_as_in_keane_and_wolpins_tables(options):
    tables = api.run(
        EXAMPLES / "occupations.toml", overrides={"stages": ["simulate", "compare"]}, **options
    )
    shares = tables["profiles"].loc[[0, 9, 39], ["mean_works_a", "mean_works_b", "mean_studies"]]
    published = [[0.386, 0.116, 0.490], [0.355, 0.501, 0.126], [0.230, 0.758, 0.0]]
    np.testing.assert_allclose(shares, published, atol=0.05)
    years = tables["scenarios"].set_index("moment").loc[["years_school", "years_a", "years_b"]]
    gaps = years["subsidy"] - years["baseline"] - [1.44, -3.43, 2.19]
    assert (gaps.abs() < 2 * np.array([0.18, 0.94, 0.89])).all()


def test_portfolios_are_as_in_hark(options):
    job = EXAMPLES / "portfolio.toml"
    found = api.policy(job, {"period": 0, "cash": [1, 2, 5, 10, 20]}, **options)
    expected = [[0.74751, 0.84068, 1.07907, 1.44554, 2.13716], [1, 1, 0.5770, 0.3793, 0.2839]]
    np.testing.assert_allclose(found[["consumption", "share"]].T, expected, atol=1e-3)
    small = {"simulation.people": 2000, "verify.states": 100}
    assert api.run(job, overrides=small, **options)["accuracy"]["p99"][1] < -3


def test_aiyagaris_equilibrium_is_as_in_sequence_jacobian_and_its_capital_gives_back_patience(
    options,
):
    job = EXAMPLES / "aiyagari.toml"
    interest, capital = api.run(job, overrides={"simulation.people": 2000}, **options)["moments"][
        "model"
    ]
    assert interest == pytest.approx(0.021234, abs=2e-5)
    assert capital == pytest.approx(7.2594, abs=0.005)
    search = {
        "free": ["discount"],
        "bounds": {"discount": [0.93, 0.97]},
        "sobol_points": 2,
        "starts": 1,
    }
    search |= {"targets": {"moment": ["capital"], "value": [capital]}, "tolerance": 1e-3}
    found = api.estimate(
        job, overrides={"estimation": search, "parameters.discount": 0.95}, **options
    )
    assert found["estimates"]["estimate"].item() == pytest.approx(0.96, abs=1e-4)


def test_a_small_loan_model_bunches_where_the_threshold_is_and_passes_verify(tmp_path):
    small = {
        "simulation.people": 20_000,
        "verify.finer": "false",
        "verify.states": 200,
        "stages": "[simulate, verify]",
    }
    hpcmodels("run", EXAMPLES / "small_loans.toml", *sets(small), "--out", tmp_path, ranks=2)
    found = api.load(tmp_path).tables["moments"].set_index("moment")["model"]
    assert found["bunching_at_old_before"] > 1.5 * found["bunching_at_old_after"]
    assert found["bunching_at_new_after"] > 1.5 * found["bunching_at_new_before"]
