"""Standard errors and the test, on linear models whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from hpcmodels.simulate.statistics import jackknife
from hpcmodels.smm.inference import Noise, infer, over_identification
from hpcmodels.smm.slopes import Limits, differences
from hpcmodels.smm.weighting import Weighting
from smm.problems import run


def slopes_of(function, point):
    free = np.full(len(point), np.inf)
    method = differences(point, function(point), 0.01 * np.eye(len(point)), Limits(-free, free), 3)
    return run(method, function)[0]


@pytest.mark.parametrize(("scheme", "batches"), [("arc_percent", 20), ("diagonal", 32)])
def test_intervals_and_the_test_have_their_size_under_very_unequal_noise(scheme, batches):
    """Simulation noise runs from 0.1 to 10 times the data's error, and is correlated."""
    rng, count, samples = np.random.default_rng(0), 12, 2000
    jacobian, level = rng.standard_normal((count, 3)), rng.uniform(5, 20, count)
    errors = rng.uniform(0.005, 0.02, count)
    correlation = 0.5 ** np.abs(np.subtract.outer(range(count), range(count)))
    mixing = np.linalg.cholesky(correlation).T * errors * np.geomspace(0.1, 10, count)
    slopes = slopes_of(lambda theta: level + jacobian @ theta, np.zeros(3))
    covered, rejected = [], []
    for _ in range(samples):
        data = level + errors * rng.standard_normal(count)
        means = rng.standard_normal((batches, count)) @ mixing * np.sqrt(batches)
        rows = jackknife((means.sum(axis=0) - means) / (batches - 1))
        weighting = Weighting(scheme, data, np.diag(errors**2), np.ones(count))
        theta, base = np.zeros(3), level + means.mean(axis=0)
        for _ in range(2):
            moments = base + jacobian @ theta
            weighted = weighting.residual_slopes(moments) @ jacobian
            theta -= np.linalg.lstsq(weighted, weighting.residuals(moments))[0]
        noise = Noise(rows.T @ rows, batches)
        result = infer("abc", weighting, base + jacobian @ theta, slopes, noise)
        covered.append(np.abs(theta) <= 1.96 * np.sqrt(result.covariance.diagonal()))
        rejected.append(result.test.p_value < 0.05)
    print(scheme, "coverage:", np.mean(covered, axis=0), "size:", np.mean(rejected))
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.02)
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.02)


def test_shares_that_add_up_lose_a_degree_of_freedom_and_give_pearsons_statistic():
    shares, people = np.array([0.1, 0.2, 0.3, 0.25, 0.15]), 1000
    gaps, slopes = np.array([0.01, -0.02, 0.005, 0.015, -0.01]), np.zeros((5, 1))
    covariance = (np.diag(shares) - np.outer(shares, shares)) / people
    saved = np.array([[float(f"{x:.6g}") for x in row] for row in covariance / 3]) * 3
    test = over_identification(gaps, slopes, saved, Noise(np.zeros((5, 5))))
    pearson = stats.chisquare(people * (shares + gaps), people * shares)
    assert test.degrees_of_freedom == 4
    assert (test.statistic, test.p_value) == pytest.approx(tuple(pearson), rel=1e-4)


def test_with_exact_targets_the_test_is_hotellings():
    means = np.random.default_rng(0).standard_normal((10, 3))
    gaps, covariance = means.mean(axis=0), np.cov(means.T) / 10
    test = over_identification(gaps, np.zeros((3, 1)), np.zeros((3, 3)), Noise(covariance, 10))
    squared = gaps @ np.linalg.solve(covariance, gaps)
    assert test.p_value == pytest.approx(stats.f.sf(squared * 7 / 27, 3, 7))


def rough_inference(true, noise):
    rng, (count, parameters) = np.random.default_rng(1), true.shape
    slopes = slopes_of(
        lambda x: true @ x + 0.1 * x @ x + rng.normal(0, noise, count), np.zeros(parameters)
    )
    weighting = Weighting("identity", np.zeros(count), np.eye(count), np.ones(count))
    none = Noise(np.zeros((count, count)))
    return infer("abc"[:parameters], weighting, np.zeros(count), slopes, none)


def test_the_stated_share_of_noise_is_the_true_one_and_a_noisy_column_is_named():
    true = np.random.default_rng(0).standard_normal((200, 2)) * [1, 0.001]
    result = rough_inference(true, 1e-3)
    assert result.noise_shares[0] == pytest.approx(1e-3 / 0.01 / np.sqrt(2), rel=0.2)
    assert "simulation noise for b," in result.warnings[0]


def test_noise_that_only_tells_two_like_columns_apart_is_named_and_a_bend_is_not():
    a, gap, c = np.random.default_rng(0).standard_normal((3, 40))
    true = np.column_stack([a, a + 0.02 * gap, c])
    assert "simulation noise for a, b," in rough_inference(true, 1e-3).warnings[0]
    assert rough_inference(true, 0).warnings == []
