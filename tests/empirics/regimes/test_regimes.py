import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hpcmodels import data
from hpcmodels.empirics.options import RegimeOptions
from hpcmodels.empirics.regimes import fast, plain, search
from hpcmodels.empirics.regimes.inference import standard_errors
from hpcmodels.empirics.regimes.plain import Estimate, Panel
from hpcmodels.errors import InputError
from support import contents, hpcmodels, reference

TRUTH = Estimate(*np.array([[-1, 1], [0.5, 0.7], [0.2, 0.1], [0.5, 0.5]]), np.eye(2) * 0.8 + 0.1)


def simulated(lengths):
    rng, rows = np.random.default_rng(0), []
    for unit, length in enumerate(lengths):
        k, x = unit % 2, 0.0
        for year in range(1500, 1500 + length):
            k = rng.choice(2, p=TRUTH.transitions[k])
            x += (1 - TRUTH.persistence[k]) * (TRUTH.means[k] - x) + TRUTH.shock_sds[
                k
            ] * rng.normal()
            rows.append((f"unit {unit}", year, x, k))
    return pd.DataFrame(rows, columns=["country", "year", "x", "regime"])


def panel_of(frame, order=1):
    return Panel.of([x.to_numpy() for _, x in frame.groupby("country")["x"]], order)


def two_regime_series():
    """The series on which statsmodels' MarkovRegression gave the figures below."""
    rng = np.random.RandomState(0)
    regime, x, series = 0, 0.0, []
    for u, e in zip(rng.random_sample(140), rng.standard_normal(140), strict=True):
        regime ^= int(u > (0.95, 0.8)[regime])
        x = 0.3 * x + (1, 2)[regime] * e
        series.append((2, -2)[regime] + x)
    return np.array(series)


def stationary(estimate):
    return estimate._replace(initial=estimate.long_run_shares())


@pytest.mark.parametrize("order", [0, 1])
def test_the_fast_steps_equal_the_plain_ones_and_never_lower_the_likelihood(order):
    panel = panel_of(simulated([30, 12, 41]), order)
    starts = search.random_starts(panel, RegimeOptions(regimes=2, starts=40, order=order), 0)
    optima, likelihoods, steps = fast.climb(panel, starts, 2, 0.002, most_steps=5)
    for start, optimum, likelihood, count in zip(starts, optima, likelihoods, steps, strict=True):
        path = [Estimate.unpack(start, 2)]
        for _ in range(int(count)):
            path.append(plain.em_step(panel, path[-1], 0.002))
        climbed = [plain.log_likelihood(panel, estimate) for estimate in path]
        assert np.diff(climbed).min() > -1e-9
        assert likelihood == pytest.approx(climbed[-1], abs=1e-7)
        np.testing.assert_allclose(optimum, path[-1].packed(), atol=1e-7)


def test_likelihood_probabilities_and_errors_equal_those_of_statsmodels():
    frame = simulated([150])
    x, panel = frame["x"].to_numpy(), panel_of(frame)
    table = data.regimes(frame, column="x", regimes=2, starts=20, initial="stationary", threads=1)
    p = Estimate.unpack(table["regime_estimates"]["estimate"].to_numpy(), 2)
    peer = sm.tsa.MarkovRegression(x[1:], 2, exog=x[:-1], switching_variance=True)
    intercepts = (1 - p.persistence) * p.means
    theirs = np.concatenate([p.transitions[:, 0], intercepts, p.persistence, p.shock_sds**2])
    assert plain.log_likelihood(panel, p) == pytest.approx(peer.loglike(theirs), abs=1e-8)
    smoothed = table["probabilities"][["regime_0", "regime_1"]]
    np.testing.assert_allclose(smoothed.sum(axis=1), 1)
    np.testing.assert_allclose(
        smoothed, peer.smooth(theirs).smoothed_marginal_probabilities, atol=1e-9
    )
    for ours, kind in (("score", "opg"), ("hessian", "approx")):
        options = RegimeOptions(regimes=2, initial="stationary", errors=ours)
        e = Estimate.unpack(standard_errors(panel, p, options), 2)
        found = np.concatenate([e.transitions[:, 0], e.persistence, 2 * p.shock_sds * e.shock_sds])
        expected = np.delete(peer.smooth(theirs, cov_type=kind).bse, [2, 3])
        np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_switching_mean_and_variance_reach_the_maximum_of_statsmodels():
    y = two_regime_series()
    given = Estimate(
        *np.array([[2, -2], [0, 0], [1, 2], [0, 0]]), np.array([[0.95, 0.05], [0.2, 0.8]])
    )
    assert plain.log_likelihood(Panel.of([y], 0), stationary(given)) == pytest.approx(
        -263.368180, abs=1e-6
    )
    tables = data.regimes(
        pd.DataFrame({"y": y}), column="y", regimes=2, order=0, initial="stationary", starts=30
    )
    assert tables["regime_fit"]["value"][0] == pytest.approx(-260.164631, abs=1e-6)
    assert tables["regime_estimates"]["estimate"][:2].tolist() == pytest.approx(
        [-2.2096, 2.0455], abs=1e-4
    )


def test_one_regime_is_pooled_least_squares():
    frame = simulated([30, 40])
    panel = panel_of(frame)
    fit = sm.OLS(panel.now, sm.add_constant(panel.before)).fit()
    found = data.regimes(frame, column="x", regimes=1, starts=3)["regime_estimates"]["estimate"]
    expected = [fit.params[0] / (1 - fit.params[1]), fit.params[1], np.sqrt(fit.ssr / fit.nobs)]
    np.testing.assert_allclose(found[:3], expected)


def test_a_known_process_is_recovered_and_a_saved_estimate_restarts_there(tmp_path):
    frame = simulated([200] * 4)
    tables = data.regimes(
        frame.sample(frac=1, random_state=0), column="x", regimes=2, starts=50, out=tmp_path
    )
    found = tables["regime_estimates"].assign(truth=TRUTH.packed()).dropna()
    assert len(found) == 10
    assert ((found["estimate"] - found["truth"]).abs() < 3 * found["std_error"]).all()
    moments = tables["process_moments"].set_index("of")[["mean", "sd"]]
    np.testing.assert_allclose(moments.loc["chain"], moments.loc["process"], atol=1e-10)
    again = data.regimes(
        frame, column="x", regimes=2, starts=0, start=tmp_path / "regime_estimates.csv"
    )
    pd.testing.assert_frame_equal(again["regime_estimates"], tables["regime_estimates"], atol=1e-5)
    assert (tmp_path / "probabilities.png").stat().st_size > 10_000


def test_results_are_bit_identical_on_any_threads_ranks_and_tasks(tmp_path, caplog, monkeypatch):
    simulated([25, 30]).to_csv(tmp_path / "x.csv")
    options = {"column": "x", "regimes": 2, "starts": 2600}
    data.regimes(tmp_path / "x.csv", **options, threads=1, out=tmp_path / "one")
    flags = [f"--{name}={value}" for name, value in options.items()]
    hpcmodels("data", "regimes", "x.csv", *flags, "--threads=3", "--out=two", ranks=2, cwd=tmp_path)
    assert not data.regimes(tmp_path / "x.csv", **options, task=2, tasks=2, out=tmp_path / "array")
    assert "task 2 of 2 is done, and 1 of 2 batches" in caplog.text
    for name, number in {"ID": "0", "MIN": "0", "MAX": "1"}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", number)
    data.regimes(tmp_path / "x.csv", **options, out=tmp_path / "array")
    one, two, three = (contents(tmp_path / out, "*.csv") for out in ("one", "two", "array"))
    assert one == two == three


def test_logged_starts_are_reused_only_for_the_same_series(tmp_path):
    def logs(frame):
        data.regimes(frame, column="x", regimes=1, starts=2, task=1, tasks=1, out=tmp_path)
        return len(list(tmp_path.glob("starts-*/*.log")))

    frame = simulated([20])
    assert [logs(frame), logs(frame), logs(frame.assign(x=2 * frame["x"]))] == [1, 1, 2]
    with pytest.raises(InputError, match="Add --out"):
        data.regimes(frame, column="x", task=1, tasks=2)


def test_without_an_admissible_optimum_there_is_no_chain(tmp_path, caplog):
    (tmp_path / "chain.csv").write_text("of an earlier run")
    options = {"column": "x", "regimes": 2, "starts": 10, "least_share": 0.6}
    assert "chain" not in data.regimes(simulated([60]), **options, out=tmp_path)
    assert not (tmp_path / "chain.csv").exists()
    assert "no optimum is admissible" in caplog.text


def test_regimes_that_never_meet_are_not_admissible():
    panel = panel_of(simulated([60]))
    assert search.is_admissible(panel, TRUTH, 0.05)
    assert not search.is_admissible(panel, TRUTH._replace(transitions=np.eye(2)), 0.05)


def test_a_year_and_a_quarter_date_a_series():
    frame = simulated([40]).assign(year=2000 + np.arange(40) // 4, quarter=1 + np.arange(40) % 4)
    found = data.regimes(frame[::-1], column="x", regimes=2, starts=5)["probabilities"]
    assert found["time"].tolist() == (2000 + np.arange(1, 40) / 4).tolist()
    assert found["value"].tolist() == frame["x"][1:].tolist()


def test_a_gap_is_refused():
    with pytest.raises(InputError, match=r'row 8, column "x".*no value for 1507'):
        data.regimes(simulated([40]).drop(7), column="x")


def test_the_four_countries_have_the_reference_optima():
    files = [reference("fund/data/ameco"), reference("fund/data/pwt91_extract.csv")]
    tables = data.regimes(files, starts=200)
    assert tables["regime_fit"]["value"][:2].tolist() == pytest.approx(
        [393.912, 398.234], abs=0.002
    )
    found = Estimate.unpack(tables["regime_estimates"]["estimate"].to_numpy(), 3)
    np.testing.assert_allclose(found.means, [6.810, 6.969, 7.100], atol=5e-4)
    np.testing.assert_allclose(found.persistence, [0.83, 0.82, 0.78], atol=5e-3)
    np.testing.assert_allclose(found.shock_sds, [0.0165, 0.0093, 0.0104], atol=5e-5)
    np.testing.assert_allclose(np.diag(found.transitions), [0.87, 0.68, 0.92], atol=5e-3)
