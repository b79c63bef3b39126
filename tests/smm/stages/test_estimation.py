"""Estimation of a model with known answers, through the whole workflow."""

import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import optimize

from hpcmodels import api
from hpcmodels.smm import inference
from hpcmodels.smm.slopes import differences
from hpcmodels.smm.weighting import Weighting
from smm.stages.normal_model import NAMES, contributions, shocks
from support import contents, hpcmodels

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
        "estimation": files | {"sobol_points": 16, "starts": 3, "evaluations": 80} | estimation,
        "inference": {"data_size": OBSERVATIONS, "step": 1e-4},
    }
    (folder / "job.toml").write_text(tomli_w.dumps(job))
    return folder / "job.toml"


def inferred(folder, overrides=None, **estimation):
    return api.infer(write_job(folder, **estimation), out=folder / "run", overrides=overrides)


@pytest.mark.parametrize(
    ("weighting", "method"),
    [
        ("arc_percent", "least_squares"),
        ("identity", "least_squares"),
        ("diagonal", "nelder_mead"),
        ("full", "least_squares"),
    ],
)
def test_a_just_identified_model_has_its_closed_form_under_any_weighting(
    tmp_path, weighting, method
):
    table = inferred(tmp_path, moments=2, weighting=weighting, method=method)["estimates"]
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
def test_estimates_and_standard_errors_agree_with_optimagic(tmp_path, ours, theirs):
    from estimagic import estimate_msm

    peer = estimate_msm(
        simulated, DATA, COVARIANCE, np.array([0.5, 0.5]), "scipy_lbfgsb", weights=theirs
    )
    tables = inferred(tmp_path, weighting=ours)
    assert list(tables["estimates"]["estimate"]) == pytest.approx(peer.params, abs=1e-4)
    noise = np.sqrt(1 + OBSERVATIONS / PEOPLE)  # the peer leaves this factor out
    assert list(tables["estimates"]["std_error"]) == pytest.approx(noise * peer.se(), rel=1e-3)
    if ours == "full":
        gap = simulated(peer.params) - DATA
        statistic = tables["inference_summary"].set_index("statistic")["value"][
            "over_identification"
        ]
        assert statistic == pytest.approx(
            gap @ np.linalg.solve(COVARIANCE, gap) / noise**2, rel=1e-2
        )


@pytest.mark.parametrize("scheme", ["arc_percent", "full"])
def test_intervals_cover_the_truth_95_percent_of_the_time(scheme):
    """A faster optimiser stands in for ours, which the tests above show to find the same point."""
    covered, offsets = [], np.array([[1e-3, -1e-3]] * 2)
    for seed in range(1000):
        draws, weighting = (
            shocks(10_000 + seed, PEOPLE),
            Weighting(scheme, *sample(seed), np.ones(3)),
        )
        fit = optimize.least_squares(
            lambda t, d=draws, w=weighting: w.residuals(simulated(t, d)), TRUTH, method="lm"
        ).x
        around = np.array(
            [[simulated(fit + h * np.eye(2)[k], draws) for h in offsets[k]] for k in (0, 1)]
        )
        centre = simulated(fit, draws)
        slopes = differences(centre, around, offsets)
        result = inference.infer("ab", weighting, centre, slopes, PEOPLE / OBSERVATIONS)
        covered.append(np.abs(fit - TRUTH) <= 1.96 * np.sqrt(result.covariance.diagonal()))
    coverage = np.mean(covered, axis=0)
    print(scheme, "coverage:", coverage)
    assert coverage == pytest.approx(0.95, abs=0.02)


def test_the_estimate_does_not_depend_on_ranks_or_on_being_killed(tmp_path):
    levels = [{"set": {"simulation.people": 200}, "evaluations": 20}]
    job = write_job(tmp_path, levels=levels, evaluations=6, refinement=30)

    def run(name, **options):
        env = {"NORMAL_MODEL_TRACE": str(tmp_path / f"{name}.trace")} | options.pop("env", {})
        hpcmodels(
            "infer", job, "--out", tmp_path / name, *options.pop("flags", ()), env=env, **options
        )
        return (tmp_path / f"{name}.trace").read_text().splitlines()

    trace = run("alone")
    run("three", ranks=3)
    run("groups", ranks=4, flags=("--ranks-per-task", 2))
    for count in (7, 45):
        run("killed", env={"NORMAL_MODEL_KILL_AFTER": str(count)}, status=-signal.SIGKILL)
    state = api.status(job, out=tmp_path / "killed").set_index("stage").loc["estimate"]
    assert state["detail"].startswith("45 evaluations, 0 failed; best objective")
    assert run("killed") == trace  # no evaluation was repeated
    path = pd.read_csv(tmp_path / "alone/tables/search_path.csv")
    best = path[path["level"] == "full size"].groupby("phase")["objective"].min()
    assert best["refinement"] < best["polish"]
    for name in ("three", "groups", "killed"):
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


WIDE = {"inference.pairs": 8, "inference.width": 0.02}


def test_wide_pairs_restore_the_standard_errors_of_rough_moments(tmp_path):
    smooth = inferred(tmp_path, weighting="full")["estimates"]["std_error"]
    rough = {"simulation.roughness": 1e-3}
    narrow = inferred(tmp_path, rough, weighting="full")
    assert list(narrow["estimates"]["std_error"]) != pytest.approx(list(smooth), rel=0.2)
    assert "Raise inference.pairs" in narrow["inference_warnings"]["warning"][0]
    wide = inferred(tmp_path, rough | WIDE, weighting="full")
    assert list(wide["estimates"]["std_error"]) == pytest.approx(list(smooth), rel=0.05)
    assert wide["inference_warnings"].empty


def test_wide_pairs_keep_within_bounds_and_shrink_where_the_model_fails(tmp_path, monkeypatch):
    box, trace = {"bounds": {"sd": [0.9, 2]}}, tmp_path / "trace"
    edge = inferred(tmp_path, **box)["estimates"]["estimate"][0] + 0.02
    job = {"simulation.roughness": 1e-3, "parameters.unmeasurable_above": edge}
    inferred(tmp_path, job, **box)
    monkeypatch.setenv("NORMAL_MODEL_TRACE", str(trace))
    inferred(tmp_path, job | {"inference.step": 1e-3, "inference.pairs": 6}, **box)
    means, sds = np.loadtxt(trace).T
    assert sds.min() >= 0.9
    failures = (means > edge).sum()
    assert failures > 0
    assert len(means) == 5 + 2 * (6 + failures)  # each failed pair was tried again, narrower


def test_too_few_sound_pairs_are_refused(tmp_path):
    with pytest.raises(api.HpcmodelsError, match="at least 6 for 2 parameters"):
        inferred(tmp_path, {"inference.pairs": 5})
    at_an_edge = {"parameters.unmeasurable_above": 0.5, "inference.step": 0.1}
    with pytest.raises(api.HpcmodelsError, match=r"fails in \d of the 6 wide pairs. Lower"):
        inferred(tmp_path, at_an_edge | {"inference.pairs": 6})


def test_wide_pairs_are_the_same_on_ranks_and_in_a_job_array(tmp_path):
    job = write_job(tmp_path)
    flags = [f"--set={key}={value}" for key, value in WIDE.items()]
    hpcmodels("infer", job, "--out", tmp_path / "ranks", *flags, ranks=3)
    options = {"out": tmp_path / "array", "overrides": WIDE}
    api.estimate(job, **options)
    for task in (1, 2):
        api.infer(job, task=task, tasks=2, **options)
    api.merge(job, **options)
    api.infer(job, **options)
    assert contents(tmp_path / "array", "tables") == contents(tmp_path / "ranks", "tables")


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
