"""Finite differences, where the true slopes are known."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from hpcmodels.smm.slopes import Limits, differences, principal_moves
from hpcmodels.smm.weighting import Weighting
from smm.problems import run

CUBE = Limits(np.zeros(3), np.ones(3))


def test_a_third_point_gives_the_error_of_a_cubic_inside_at_a_bound_and_beside_a_failure():
    def cubes(x):
        return x**3 if x[2] <= 0.5 else np.full(3, np.inf)

    point = np.array([0.5, 0.0, 0.5])
    slopes, _ = run(differences(point, cubes(point), 0.1 * np.eye(3), CUBE, 3), cubes)
    assert slopes.errors.diagonal() == pytest.approx([-1e-3, 2e-3, 2e-3])
    assert (slopes.first + slopes.errors).diagonal() == pytest.approx(0.3 * point**2)


def test_moves_are_long_in_a_valley_short_across_it_and_alone_at_a_bound():
    jacobian = np.array([[1000.0, 1000, 0], [0, 0, 1]])
    moves = principal_moves(jacobian, 2, (0.01, 0.15), np.array([0.5, 0.5, 0]), CUBE)
    expected = np.array([[0.01, 0.01, 0], [0.15, 0.15, 0], [0, 0, 0.15 * np.sqrt(2)]])
    assert np.abs(moves) == pytest.approx(expected / np.sqrt(2))
    assert jacobian[0] @ moves[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("scheme", ["arc_percent", "identity", "diagonal", "full"])
def test_the_slopes_of_residuals_match_numerical_ones(scheme):
    data, moments = np.array([[1.0, -0.5, 0.002, 0.3], [1.4, -0.2, 0.004, -0.1]])
    weighting = Weighting(scheme, data, np.eye(4) + 0.5, np.array([1.0, 2, 3, 4]))
    expected = approx_fprime(moments, weighting.residuals)
    assert weighting.residual_slopes(moments) == pytest.approx(expected, abs=1e-4)
