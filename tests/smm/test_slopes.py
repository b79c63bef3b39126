"""Slopes of rough moments, and the warning about their noise, where the true slopes are known."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from hpcmodels.smm.inference import infer
from hpcmodels.smm.slopes import differences, refine, wide_moves
from hpcmodels.smm.weighting import Weighting

MOMENTS, STEP, WIDTH = 40, 0.01, 0.15
UNIT_ERRORS = Weighting("identity", np.zeros(MOMENTS), np.eye(MOMENTS), np.ones(MOMENTS))


def even_moves(pairs, parameters):
    """With no slope to shorten them, moves are as wide in every direction."""
    return wide_moves(pairs, np.zeros((1, parameters)), 1, np.full(parameters, WIDTH), np.inf)


def measured_slopes(function, parameters, pairs=0):
    steps = STEP * np.eye(parameters)
    around = np.array([[function(step), function(-step)] for step in steps])
    offsets = np.array([[STEP, -STEP]] * parameters)
    narrow = differences(function(np.zeros(parameters)), around, offsets)
    if not pairs:
        return narrow
    moves = even_moves(pairs, parameters)
    changes = np.array([function(move) - function(-move) for move in moves])
    return refine(narrow, np.full(parameters, 2 * STEP), 2 * moves, changes)


def rough(slopes, noise):
    """Linear moments, with curvature that is the same on both sides, and noise."""
    rng = np.random.default_rng(1)
    return lambda x: slopes @ x + 0.1 * x @ x + rng.normal(0, noise, len(slopes))


def inference(slopes, noise, pairs=0):
    count = slopes.shape[1]
    found = measured_slopes(rough(slopes, noise), count, pairs)
    return infer("abcdefgh"[:count], UNIT_ERRORS, np.zeros(MOMENTS), found, np.inf)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("pairs", [0, 16])
def test_slopes_are_as_precise_as_theory_and_their_stated_noise_say(pairs):
    true, noise = np.random.default_rng(0).standard_normal((200, 8)), 0.01
    found = measured_slopes(rough(true, noise), 8, pairs)
    expected = noise / np.sqrt(2 * (STEP**2 + pairs * WIDTH**2))
    assert rms(found.values - true) == pytest.approx(expected, rel=0.1)
    assert rms(found.noise) == pytest.approx(expected, rel=0.25)


def test_moves_are_long_in_a_valley_short_across_it_and_none_at_a_bound():
    jacobian = np.array([[1000.0, 1000, 0], [0, 0, 1]])
    moves = wide_moves(8, jacobian, 2, np.full(3, WIDTH), np.array([1.0, 1, 0]))
    assert rms(moves @ jacobian[0]) == pytest.approx(2, rel=1e-3)
    assert rms(moves @ [1, -1, 0]) == pytest.approx(WIDTH * np.sqrt(2))
    assert not moves[:, 2].any()


def test_a_smooth_moment_that_bends_leans_on_its_narrow_slopes():
    rates = np.array([[3.0, -2, 4, 1], [0, 0, 0, 0], [1, 5, 0, 0]])
    found = measured_slopes(lambda x: np.exp(rates @ x), 4, pairs=12)
    moves = even_moves(12, 4)
    wide_alone = np.linalg.lstsq(moves, np.sinh(moves @ rates.T))[0].T
    assert rms(found.values - rates) < rms(wide_alone - rates) / 20


def test_a_column_that_is_mostly_noise_is_named():
    true = np.random.default_rng(0).standard_normal((MOMENTS, 2)) * [1, 0.001]
    (warning,) = inference(true, 1e-3).warnings
    assert "simulation noise for b," in warning


def test_noise_that_only_tells_two_like_columns_apart_is_named_and_wide_pairs_remove_it():
    a, gap, c = np.random.default_rng(0).standard_normal((3, MOMENTS))
    true = np.column_stack([a, a + 0.02 * gap, c])
    errors = np.sqrt(np.linalg.inv(true.T @ true).diagonal())
    narrow, wide = inference(true, 1e-3), inference(true, 1e-3, pairs=12)
    assert np.sqrt(narrow.covariance[0, 0]) < errors[0] / 2
    assert "simulation noise for a, b," in narrow.warnings[0]
    assert np.sqrt(wide.covariance.diagonal()) == pytest.approx(errors, rel=0.1)
    assert wide.warnings == []


@pytest.mark.parametrize("scheme", ["arc_percent", "identity", "diagonal", "full"])
def test_the_slopes_of_residuals_match_numerical_ones(scheme):
    data, moments = np.array([[1.0, -0.5, 0.002, 0.3], [1.4, -0.2, 0.004, -0.1]])
    weighting = Weighting(scheme, data, np.eye(4) + 0.5, np.array([1.0, 2, 3, 4]))
    expected = approx_fprime(moments, weighting.residuals)
    assert weighting.residual_slopes(moments) == pytest.approx(expected, abs=1e-4)
