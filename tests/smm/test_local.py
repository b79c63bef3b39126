"""The local search, on problems whose optima are known."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from hpcmodels.smm.local import LocalSearch
from hpcmodels.smm.slopes import Limits
from smm.problems import Valley, jitter, run


def search(function, start, guide=None, *, box=(-1, 2), tolerance=1e-3, budget=600):
    limits = Limits(*(np.full(len(start), float(side)) for side in box))
    method = LocalSearch(limits, tolerance, budget, np.eye(len(function(start))))
    outcome, batches = run(method(start, guide), function)
    return outcome, np.vstack(batches)


@pytest.mark.parametrize("seed", range(3))
def test_sixteen_parameters_in_a_curved_valley_converge_within_200_evaluations(seed):
    valley = Valley(seed, misfit=5)
    outcome, points = search(valley, valley.start)
    assert outcome.ending == "converged"
    assert np.abs((outcome.point - valley.optimum) / valley.errors).max() < 0.05
    assert len(points) <= 200


@pytest.mark.parametrize("seed", range(3))
def test_with_a_large_misfit_a_peer_cannot_improve_on_the_answer(seed):
    valley = Valley(seed, misfit=40)
    outcome, _ = search(valley, valley.start)
    peer = least_squares(valley, outcome.point, method="lm", max_nfev=500)
    assert outcome.ending == "converged"
    assert outcome.objective - 2 * peer.cost < 0.05  # one standard error would cost 1


@pytest.mark.parametrize("seed", range(3))
def test_slight_roughness_costs_a_fraction_of_a_standard_error(seed):
    valley = Valley(seed, misfit=5, roughness=0.02)
    outcome, _ = search(valley, valley.start)
    assert outcome.ending == "converged"
    assert np.abs((outcome.point - valley.optimum) / valley.errors).max() < 0.5


def test_slopes_from_a_cheaper_model_save_evaluations():
    valley = Valley(0, misfit=5)
    shift = np.random.default_rng(1).normal(0, 0.02, 16)
    cheap, _ = search(lambda x: valley(x + shift), valley.start)
    guided, plain = (search(valley, cheap.point, guide) for guide in (cheap.guide, None))
    assert guided[0].ending == "converged"
    assert len(guided[1]) < len(plain[1])


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def test_an_optimum_on_a_bound_is_found_without_leaving_the_box():
    outcome, points = search(rosenbrock, np.array([-0.9, 0.4]), box=(-1, 0.5), tolerance=1e-6)
    assert outcome.ending == "converged"
    assert outcome.point == pytest.approx([0.5, 0.25], abs=1e-6)
    assert -1 <= points.min() <= points.max() <= 0.5


def test_a_larger_budget_retraces_a_smaller_one():
    (short, few), (_, many) = (search(rosenbrock, np.array([-1.0, 1]), budget=n) for n in (12, 99))
    assert short.ending == "budget"
    assert len(few) <= 12
    assert (many[: len(few)] == few).all()


@pytest.mark.parametrize(
    ("ending", "function"),
    [
        ("flat", lambda x: np.ones(3)),
        ("rough", lambda x: np.append(x - 0.5, 1) * 30 + 30 * jitter(x, 3)),
        ("failures", lambda x: 100 * (x - 0.9) if x.sum() < 1 else np.full(2, np.inf)),
    ],
)
def test_a_search_that_cannot_converge_says_why(ending, function):
    assert search(function, np.array([0.2, 0.3]))[0].ending == ending


@pytest.mark.parametrize("seed", range(3))
def test_roughness_that_hides_single_steps_costs_no_more_than_the_search_says(seed):
    """Near the optimum, one objective's noise is as large as the cost of two standard errors.

    That is about the most at which a search can converge, so the ending may go either way.
    """
    valley = Valley(seed, misfit=10, roughness=0.2)
    outcome, _ = search(valley, valley.start)
    gaps = outcome.point - valley.optimum
    assert outcome.ending in ("converged", "rough")
    assert np.abs(gaps / valley.errors).max() < (1.5 if outcome.ending == "converged" else 4)
    assert np.sqrt(np.square(gaps / outcome.errors).mean()) < 4
