"""The simulation with reduced variance has the plain one's mean, and knows its own noise."""

import numpy as np
import pytest

from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.simulation import methods
from hpcmodels.protocol.settings import with_overrides

SEEDS = range(1, 13)


@pytest.fixture(scope="module")
def simulate(solved):
    model = solved(grid__productivity=9, grid__hours=13, grid__wealth=15)

    def simulate(**changes):
        changes = {f"simulation.{key}": value for key, value in changes.items()}
        economy = Economy(with_overrides(model.settings, changes))
        statistics, noise = methods.statistics_and_noise(economy, model.policies, model.engine)
        return [*methods.moments_of(statistics).values()], np.linalg.norm(noise, axis=0)

    return simulate


@pytest.fixture(scope="module")
def reduced(simulate):
    """By seed: the moments, and their stated errors."""
    return np.array([simulate(people=200_000, seed=seed) for seed in SEEDS]).swapaxes(0, 1)


def test_its_mean_is_that_of_a_plain_simulation(simulate, reduced):
    plain, plain_errors = simulate(people=1_000_000, variance_reduction=False)
    errors = np.sqrt(plain_errors**2 + reduced[0].var(axis=0, ddof=1) / len(SEEDS))
    gaps = (reduced[0].mean(axis=0) - plain) / errors
    assert np.abs(gaps).max() < 4
    assert np.sqrt(np.mean(gaps**2)) < 1.4


def test_the_stated_error_is_the_spread_over_seeds(reduced):
    ratios = reduced[0].std(axis=0, ddof=1) / np.sqrt(np.mean(reduced[1] ** 2, axis=0))
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    assert 0.4 < ratios.min() < ratios.max() < 2
