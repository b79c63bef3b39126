"""The surface through rough residuals, against functions whose slopes and noise are known."""

import numpy as np
import pytest

from hpcmodels.smm.batches import Trials
from hpcmodels.smm.slopes import Limits
from hpcmodels.smm.surface import Surface

CENTRE, NOISE = np.full(3, 0.5), np.array([0, 0, 0, 0.01])
BOX, NO_GUESS = Limits(np.zeros(3), np.ones(3)), np.zeros((4, 3, 3))


def smooth(x):
    return np.array([x[1] - x[0] ** 2, np.exp(x[0]) - np.exp(0.6), x[2] - 0.4, x[0] * x[2] - 0.24])


def fitted(seed):
    rng = np.random.default_rng(seed)
    points = CENTRE + rng.uniform(-0.2, 0.2, (80, 3))
    values = np.array([smooth(x) for x in points]) + NOISE * rng.standard_normal((80, 4))
    return Surface(Trials(points, values), CENTRE, NO_GUESS)


def test_each_residual_gets_its_own_roughness():
    assert fitted(0).roughness == pytest.approx(NOISE, rel=0.25, abs=1e-4)


def test_the_lowest_point_is_the_root_of_the_smooth_function():
    assert fitted(0).lowest(BOX) == pytest.approx([0.6, 0.36, 0.4], abs=NOISE.max())


def test_the_stated_error_of_a_slope_is_its_spread_over_samples():
    surfaces = [fitted(seed) for seed in range(60)]
    gaps = [s.model(CENTRE, BOX).jacobian[3] - [0.5, 0, 0.5] for s in surfaces]
    stated = np.mean([s.spreads[3].diagonal()[1:] for s in surfaces])
    assert np.square(gaps).mean() == pytest.approx(stated, rel=0.5)


def test_points_on_a_plane_are_refused():
    points = np.random.default_rng(0).uniform(size=(20, 3)) * [1, 1, 0]
    with pytest.raises(np.linalg.LinAlgError):
        Surface(Trials(points, np.array([smooth(x) for x in points])), CENTRE, NO_GUESS)
