import itertools
import math

import numpy as np
import pytest
from scipy import stats

from hpcmodels.parallel.team import Team
from hpcmodels.simulate import driver
from hpcmodels.simulate.draws import draw, normal_pair, person_keys
from hpcmodels.simulate.statistics import Totals

KEYS = person_keys(1, np.arange(100_000))


def test_draws_have_the_right_laws():
    assert stats.kstest(draw(KEYS, 3, 0), "uniform").pvalue > 0.001
    assert stats.kstest(draw(KEYS, 3, 1, normal=True), "norm").pvalue > 0.001
    first, second = np.array([normal_pair(key, 0, 0) for key in KEYS[:20_000]]).T
    assert stats.kstest(second, "norm").pvalue > 0.001
    assert stats.pearsonr(first**2, second**2).pvalue > 0.001


def test_draws_are_uncorrelated_over_people_periods_streams_and_seeds():
    base = draw(KEYS, 0, 0)
    others = [
        np.roll(base, 1),
        draw(KEYS, 1, 0),
        draw(KEYS, 0, 1),
        draw(person_keys(2, np.arange(100_000)), 0, 0),
    ]
    assert np.abs(np.corrcoef(base, others)[0, 1:]).max() < 4 / math.sqrt(len(base))


def test_totals_have_the_same_bits_in_any_order():
    values, results = [1e9 + 0.1, -1e9, 0.3, 1e-5], set()
    for order in itertools.permutations(values):
        totals = Totals({"x": np.zeros(1)})
        for value in order:
            totals.add({"x": np.array([value])})
        results.add(totals.decoded(totals.whole())["x"][0])
    assert list(results) == [pytest.approx(math.fsum(values), abs=1e-9)]


def test_an_interrupted_simulation_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    started = []

    def block(people, panel):
        started.append(people.start)
        if len(started) == 10:
            raise KeyboardInterrupt
        return {"sum": np.array([float(sum(people))])}

    population = driver.Population(195, 10, lambda: {"sum": np.zeros(1)}, block)
    with pytest.raises(KeyboardInterrupt):
        driver.simulate(population, Team(), checkpoint=tmp_path / "saved")
    assert (
        driver.simulate(population, Team(), checkpoint=tmp_path / "saved")["sum"] == 195 * 194 / 2
    )
    assert started.count(0) == 1
