"""Estimation of a model with known answers, through the whole workflow."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import optimize

from hpcmodels import api
from smm.stages.normal_model import NAMES, contributions, shocks
from support import COMMAND, contents, hpcmodels, mpiexec

TRUTH, OBSERVATIONS, PEOPLE = np.array([1.0, 0.8]), 1000, 2000
DRAWS = shocks(1, PEOPLE)


def simulated(theta, draws=DRAWS):
    return contributions(theta[0] + theta[1] * draws).mean(axis=0)


def sample(seed):
    rows = contributions(TRUTH[0] + TRUTH[1] * shocks(seed, OBSERVATIONS))
    return rows.mean(axis=0), np.cov(rows.T) / OBSERVATIONS


DATA, COVARIANCE = sample(99)


def write_job(folder, moments=3, **estimation):
    names = list(NAMES[:moments])
    targets = {
        "moment": names,
        "value": DATA[:moments],
        "std_error": np.diag(COVARIANCE)[:moments] ** 0.5,
    }
    pd.DataFrame(targets).to_csv(folder / "targets.csv", index=False)
    pd.DataFrame(COVARIANCE, NAMES, NAMES).to_csv(folder / "covariance.csv", index_label="moment")
    files = {"targets": "targets.csv", "covariance": "covariance.csv"}
    job = {
        "model": f"{Path(__file__).with_name('normal_model.py')}:MODEL",
        "estimation": files | {"starts": 3} | estimation,
        "inference": {"data_size": OBSERVATIONS, "step": 1e-4},
    }
    (folder / "job.toml").write_text(tomli_w.dumps(job))
    return folder / "job.toml"


def inferred(folder, overrides=None, **estimation):
    return api.infer(write_job(folder, **estimation), out=folder / "run", overrides=overrides)


def statistics(table):
    return table.set_index("statistic")["value"]


@pytest.fixture
def trace(tmp_path, monkeypatch):
    """Gives a line for each evaluation so far."""
    monkeypatch.setenv("NORMAL_MODEL_TRACE", str(tmp_path / "trace"))
    return lambda: (tmp_path / "trace").read_text().splitlines()


@pytest.mark.parametrize("weighting", ["arc_percent", "identity", "diagonal", "full"])
def test_a_just_identified_model_has_its_closed_form_under_any_weighting(tmp_path, weighting):
    table = inferred(tmp_path, moments=2, weighting=weighting)["estimates"]
    variance = DATA[1] - DATA[0] ** 2
    sd = np.sqrt(variance) / DRAWS.std()
    assert list(table["estimate"]) == pytest.approx([DATA[0] - sd * DRAWS.mean(), sd], abs=1e-4)
    sd_slopes = np.array([-2 * DATA[0], 1]) * sd / (2 * variance)
    slopes = np.array([[1, 0] - DRAWS.mean() * sd_slopes, sd_slopes])
    expected = np.sqrt(
        (1 + OBSERVATIONS / PEOPLE) * np.diag(slopes @ COVARIANCE[:2, :2] @ slopes.T)
    )
    assert list(table["std_error"]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("ours", "theirs"), [("diagonal", "diagonal"), ("full", "optimal")])
def test_estimates_errors_and_sensitivity_agree_with_optimagic(tmp_path, ours, theirs):
    from estimagic import estimate_msm

    peer = estimate_msm(
        simulated, DATA, COVARIANCE, np.array([0.5, 0.5]), "scipy_lbfgsb", weights=theirs
    )
    tables = inferred(tmp_path, weighting=ours)
    assert list(tables["estimates"]["estimate"]) == pytest.approx(peer.params, abs=1e-4)
    noise = np.sqrt(1 + OBSERVATIONS / PEOPLE)  # the peer leaves this factor out
    assert list(tables["estimates"]["std_error"]) == pytest.approx(noise * peer.se(), rel=1e-3)
    sensitivity = tables["sensitivity"].set_index("moment").to_numpy().T
    assert sensitivity == pytest.approx(peer.sensitivity("bias", return_type="array"), rel=1e-3)
    if ours == "full":
        gap = simulated(peer.params) - DATA
        statistic = statistics(tables["inference_summary"])["over_identification"]
        assert statistic == pytest.approx(
            gap @ np.linalg.solve(COVARIANCE, gap) / noise**2, rel=1e-2
        )


def test_standard_errors_use_the_noise_that_the_model_measures(tmp_path):
    """For the mean alone, the estimate is the target less the mean of the draws."""
    job = {"simulation.batches": 20, "inference.data_size": 10**6}
    tables = inferred(tmp_path, job, moments=1, free=["mean"])
    noise = DRAWS.reshape(20, -1).mean(axis=1).std(ddof=1) / np.sqrt(20)
    row = tables["estimates"].iloc[0]
    assert row["simulation_error"] == pytest.approx(noise)
    assert row["std_error"] == pytest.approx(np.sqrt(COVARIANCE[0, 0] + noise**2), rel=1e-4)
    assert tables["estimation_fit"]["simulation_error"][0] == pytest.approx(noise)


def test_targets_without_a_covariance_are_said_to_be_taken_as_independent(tmp_path):
    assert inferred(tmp_path)["inference_warnings"].empty
    job = tmp_path / "job.toml"
    job.write_text(job.read_text().replace('covariance = "covariance.csv"', ""))
    tables = api.infer(job, out=tmp_path / "run")
    assert "taken as independent" in tables["inference_warnings"]["warning"].item()
    assert statistics(tables["inference_summary"])["targets_independent"] == 1


def test_sensitivity_does_not_depend_on_the_order_of_the_targets(tmp_path):
    before = inferred(tmp_path, weighting="full")["sensitivity"].set_index("moment")
    pd.read_csv(tmp_path / "targets.csv")[::-1].to_csv(tmp_path / "targets.csv", index=False)
    after = api.infer(tmp_path / "job.toml", out=tmp_path / "run")["sensitivity"]
    assert list(after["moment"]) == list(NAMES[::-1])
    assert after.set_index("moment")[::-1].to_numpy() == pytest.approx(before.to_numpy(), rel=1e-3)


def test_a_search_says_when_it_is_cut_short_and_goes_on_without_repeats(tmp_path, trace, capsys):
    short = api.estimate(write_job(tmp_path, evaluations=4), out=tmp_path / "run")
    assert statistics(short["estimation_summary"])["converged"] == 0
    assert "has not converged: it used up its evaluations" in capsys.readouterr().err
    job = write_job(tmp_path, sobol_points=32)
    assert api.status(job, out=tmp_path / "run")["state"][0] == "stale"
    summary = statistics(api.estimate(job, out=tmp_path / "run")["estimation_summary"])
    assert summary["converged"] == 1
    assert "converged" not in capsys.readouterr().err
    assert len(set(trace())) == len(trace())
    api.estimate(job, out=tmp_path / "afresh")
    assert contents(tmp_path / "run", "tables") == contents(tmp_path / "afresh", "tables")


def test_the_keys_of_earlier_methods_are_accepted(tmp_path):
    old = {"inference.pairs": 20, "inference.width": 0.1}
    before = inferred(tmp_path)["estimates"]
    after = inferred(tmp_path, old, method="nelder_mead", refinement=30)["estimates"]
    pd.testing.assert_frame_equal(after, before)


def test_a_target_that_is_left_out_is_shown_but_not_matched(tmp_path):
    tables = inferred(tmp_path, leave_out=["third"])
    assert list(tables["estimation_fit"]["model"]) == pytest.approx(DATA[:2])
    shown = api.simulate(tmp_path / "job.toml", out=tmp_path / "run")["moments"]
    assert list(shown["data"]) == pytest.approx(DATA)


@pytest.mark.parametrize("weighting", ["full", "identity"])
def test_a_profile_is_the_least_objective_at_each_value(tmp_path, weighting):
    job = write_job(tmp_path, weighting=weighting)
    tables = api.profile(job, out=tmp_path / "run", overrides={"profile.parameters": ["sd"]})
    weights = np.linalg.inv(COVARIANCE) if weighting == "full" else np.eye(3)

    def least(sd):
        gap = lambda mean: simulated([mean, sd]) - DATA  # noqa: E731
        return optimize.minimize_scalar(lambda m: gap(m) @ weights @ gap(m), (0.9, 1.1)).fun

    fits, row = tables["objective_profile"], tables["profile_intervals"].iloc[0]
    assert list(fits["objective"]) == pytest.approx(list(map(least, fits["value"])), rel=1e-3)
    assert row["high"] - row["low"] == pytest.approx(2 * 1.96 * row["std_error"], rel=0.03)
    if weighting == "full":  # the likelihood-ratio interval
        rises = [least(row[end]) - least(row["estimate"]) for end in ("low", "high")]
        assert rises == pytest.approx([3.841 * (1 + OBSERVATIONS / PEOPLE)] * 2, rel=0.01)


def test_a_profile_stops_at_a_bound_and_takes_values_of_any_parameter(tmp_path):
    estimate, error = inferred(tmp_path)["estimates"].loc[1, ["estimate", "std_error"]]
    job = write_job(tmp_path, bounds={"sd": [estimate - error, 2]})
    asked = {"stages": ["profile"], "profile.parameters": ["sd"], "profile.values.unused": [0.5]}
    tables = api.run(job, out=tmp_path / "run", overrides=asked)
    assert tables["profile_intervals"]["low"][0] == estimate - error
    flat = tables["objective_profile"].query("parameter == 'unused'")["objective"]
    assert list(flat) == pytest.approx([statistics(tables["estimation_summary"])["objective"]] * 2)
    assert (tmp_path / "run/figures/objective_profile.png").exists()


def test_unlike_cpus_finish_and_resume_a_search_and_no_rank_is_left_out(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(f'model = "{Path(__file__).with_name("valley_model.py")}:MODEL"')

    def environment(name, cpu, **more):
        return {"VALLEY_TRACE": str(tmp_path / f"{name}.trace"), "OPENBLAS_CORETYPE": cpu, **more}

    def run(name, cpu, status=0, **more):
        env = environment(name, cpu, **more)
        hpcmodels("estimate", job, "--out", tmp_path / name, env=env, status=status)
        return (tmp_path / f"{name}.trace").read_text().split()

    whole = run("alone", "Haswell")
    run("moved", "Haswell", -signal.SIGKILL, KILL_AFTER=str(len(whole) - 20))
    assert len(run("moved", "Sandybridge")) == len(whole)

    command = [*COMMAND, "estimate", str(job), "--out", str(tmp_path / "mixed")]
    first, second = (
        ["env", f"OPENBLAS_CORETYPE={c}", *command] for c in ("Haswell", "Sandybridge")
    )
    launch = [mpiexec(2)[0], "-n", "1", *first, ":", "-n", "1", *second]
    subprocess.run(launch, env=os.environ | environment("mixed", ""), check=True, timeout=300)
    assert contents(tmp_path / "mixed", "tables") == contents(tmp_path / "alone", "tables")
    # A lone point is split over both ranks.
    sizes = (tmp_path / "mixed.trace").read_text().split()
    assert "2" in sizes
    assert sizes.count("1") + sizes.count("2") / 2 == len(whole)


def test_the_estimate_does_not_depend_on_ranks_or_on_being_killed(tmp_path):
    levels = [{"set": {"simulation.people": 200}, "evaluations": 20}]
    job = write_job(tmp_path, levels=levels)

    def run(name, **options):
        env = {"NORMAL_MODEL_TRACE": str(tmp_path / f"{name}.trace")} | options.pop("env", {})
        hpcmodels("infer", job, "--out", tmp_path / name, env=env, **options)
        return (tmp_path / f"{name}.trace").read_text().splitlines()

    trace = run("alone")
    run("three", ranks=3)
    run("killed", env={"NORMAL_MODEL_KILL_AFTER": "45"}, status=-signal.SIGKILL)
    state = api.status(job, out=tmp_path / "killed").set_index("stage").loc["estimate"]
    assert state["detail"].startswith("45 evaluations, 0 failed; best objective")
    assert run("killed") == trace  # no evaluation was repeated
    for name in ("three", "killed"):
        assert contents(tmp_path / name, "tables") == contents(tmp_path / "alone", "tables")


def test_failed_evaluations_are_recorded_and_passed_over(tmp_path):
    clean = api.estimate(write_job(tmp_path), out=tmp_path / "clean")
    tables = api.estimate(
        tmp_path / "job.toml",
        out=tmp_path / "run",
        overrides={"parameters.unmeasurable_above": 1.1},
    )
    path = tables["search_path"]
    assert list(path["objective"].isna()) == list(path["mean"] > 1.1)
    assert path["objective"].isna().any()
    assert list(tables["estimates"]["estimate"]) == pytest.approx(
        list(clean["estimates"]["estimate"]), abs=1e-3
    )
    with pytest.raises(api.HpcmodelsError, match="first could not be measured"):
        api.estimate(
            tmp_path / "job.toml",
            out=tmp_path / "run",
            overrides={"parameters.unmeasurable_above": -5},
        )


def test_warnings_name_the_parameters_that_are_unidentified_or_at_a_bound(tmp_path):
    tables = inferred(
        tmp_path, free=["mean", "sd", "unused"], bounds={"unused": [-1, 1], "sd": [0.9, 2]}
    )
    singular, bound = tables["inference_warnings"]["warning"]
    assert "hardly identify unused." in singular
    assert "do not hold: sd" in bound
    assert list(tables["estimates"]["std_error"].isna()) == [False, False, True]


def test_infer_can_be_run_again_with_other_settings(tmp_path):
    before = inferred(tmp_path)["estimates"]
    after = inferred(tmp_path, {"inference.data_size": 5 * PEOPLE})["estimates"]
    ratio = np.sqrt((1 + 5) / (1 + OBSERVATIONS / PEOPLE))
    assert list(after["std_error"]) == pytest.approx(list(ratio * before["std_error"]))
    assert list(after.columns) == list(before.columns)


def test_longer_moves_restore_the_standard_errors_of_rough_moments(tmp_path):
    smooth = inferred(tmp_path, weighting="full")["estimates"]["std_error"]
    rough = {"simulation.roughness": 3e-3, "inference.step": 1e-5}
    narrow = inferred(tmp_path, rough | {"inference.width": 1e-5}, weighting="full")
    assert list(narrow["estimates"]["std_error"]) != pytest.approx(list(smooth), rel=0.5)
    assert "mostly simulation noise" in narrow["inference_warnings"]["warning"][0]
    wide = inferred(tmp_path, rough | {"inference.step": 1e-3}, weighting="full")
    assert list(wide["estimates"]["std_error"]) == pytest.approx(list(smooth), rel=0.1)
    assert wide["inference_warnings"].empty


def test_differences_keep_within_bounds_and_turn_from_where_the_model_fails(tmp_path, trace):
    box = {"bounds": {"sd": [0.9, 2]}}
    free = inferred(tmp_path, **box)["estimates"]
    edge = {"parameters.unmeasurable_above": free["estimate"][0] + 0.02, "inference.step": 0.01}
    hemmed = inferred(tmp_path, edge, **box)["estimates"]
    assert list(hemmed["std_error"]) == pytest.approx(list(free["std_error"]), rel=0.01)
    assert np.loadtxt(trace())[:, 1].min() >= 0.9


def test_an_array_makes_all_the_evaluations_of_a_clean_jacobian(tmp_path, trace):
    job, options = write_job(tmp_path), {"out": tmp_path / "array"}
    for call in (api.estimate, api.infer):
        for task in (1, 2):
            call(job, task=task, tasks=2, **options)
        api.merge(job, **options)
        made = len(trace())
        call(job, **options)
    assert len(trace()) == made
    api.infer(job, out=tmp_path / "direct")
    assert contents(tmp_path / "array", "tables") == contents(tmp_path / "direct", "tables")


def test_later_stages_use_the_estimates_on_their_own(tmp_path):
    job, out = write_job(tmp_path), tmp_path / "run"
    before = api.simulate(job, out=out)["moments"]["model"]
    estimate = api.infer(job, out=out)["estimates"]["estimate"].to_numpy()
    tables = api.run(job, out=out)
    assert list(before) == pytest.approx(simulated([0, 1]))
    assert list(tables["moments"]["model"]) == pytest.approx(simulated(estimate))
    assert "std_error" in tables["estimates"]
    assert r"\toprule" in (out / "tables/estimates.tex").read_text()


def test_a_sweep_covers_a_grid_and_a_list_and_notes_invalid_vectors(tmp_path):
    sweep = {"sweep.grid.mean": [0, 1], "sweep.grid.sd": [1, 2], "sweep.points": [{"sd": -1}]}
    table = api.sweep(
        write_job(tmp_path, weighting="identity"), out=tmp_path / "run", overrides=sweep
    )["sweep"]
    expected = [
        np.square(simulated(theta) - DATA).sum() for theta in ((0, 1), (0, 2), (1, 1), (1, 2))
    ]
    assert list(table["objective"][:4]) == pytest.approx(expected)
    assert table["failure"][4].startswith("parameters.sd")
