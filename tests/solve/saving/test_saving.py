"""The two saving kernels and banded expectations, against sums and searches written out in full."""

import numpy as np
import pytest

from hpcmodels.solve.banded import add_expectations, aligned_rows, make_banded, normal_cells
from hpcmodels.solve.saving import crra_endogenous_grid as continuous
from hpcmodels.solve.saving import crra_even_grid as discrete


def utility(consumption, gamma):
    return consumption ** (1 - gamma) / (1 - gamma)


def shapes_of_worth(random, cash, gamma):
    smooth = 30 * utility(3000 + cash / 30, gamma)
    size = np.diff(smooth).mean()
    yield smooth
    yield smooth + size * 0.01 * random.normal(size=len(cash))
    yield smooth + size * random.normal(size=len(cash))
    yield smooth + size * 20 * (random.random(len(cash)) < 0.05).cumsum()
    yield random.permutation(smooth)
    yield smooth[::-1].copy()
    yield np.full(len(cash), smooth[0])
    yield smooth * 1e6


@pytest.mark.parametrize("gamma", [1.05, 1.5, 2.0, 5.0])
@pytest.mark.parametrize("points", [5, 41, 510])
def test_the_discrete_choice_is_that_of_a_full_search_whatever_the_shape_of_worth(gamma, points):
    random, cash = np.random.default_rng(points), np.linspace(1000, 980 * points, points)
    gross_return, discount, weight = random.uniform([1, 0.9, 1], [1.05, 1, 1.5])
    lattice = discrete.make_lattice(cash, gross_return, discount, gamma)
    thresholds = discrete.empty_thresholds(points)
    choice, value = np.empty(points, np.int32), np.empty(points)
    for worth in shapes_of_worth(random, cash, gamma):
        discrete.find_thresholds(lattice, weight, worth, thresholds)
        for income in (1.0, cash[1], random.uniform(1, cash[-1] / 4), cash[-1] - 1):
            discrete.best_nodes(lattice, weight, income, worth, thresholds, choice, value)
            c = cash[:, None] - (cash - income) / gross_return
            allowed = (c > 0) & (cash >= income)
            felt = weight * utility(np.where(allowed, c, 1), gamma)
            every = np.where(allowed, felt + discount * worth, -np.inf)
            np.testing.assert_allclose(value, every.max(axis=1), rtol=1e-10)
            np.testing.assert_allclose(every[np.arange(points), choice], value, rtol=1e-10)


def test_continuous_consumption_finds_the_higher_of_two_peaks():
    cash, income = np.geomspace(100, 100_000, 1500), 600.0
    plans = [(utility(cash, 1.5), cash**-1.5), (utility(cash / 8, 1.5) * 4 + 0.11, 0)]
    plans[1] = plans[1][0], (cash / 8) ** -1.5 / 2
    second = plans[1][0] > plans[0][0]
    assert 0 < second.mean() < 1
    worth = np.where(second, plans[1], plans[0])
    saver = continuous.Saver(cash, 1.01, 0.98, 1.5)
    euler, consumption, value = np.empty(1500), np.empty(1500), np.empty(3000)
    continuous.euler_consumption(saver, 1.2, worth.ravel(), euler)
    continuous.best_consumption(saver, 1.2, income, worth.ravel(), euler, consumption, value)

    tried = cash[:, None] * np.linspace(0.001, 1, 2000)
    later = np.interp(1.01 * (cash[:, None] - tried) + income, cash, worth[0])
    best = (1.2 * utility(tried, 1.5) + 0.98 * later).max(axis=1)
    np.testing.assert_allclose(value[:1500], best, atol=1e-6)
    np.testing.assert_allclose(value[1500:], 1.2 * consumption**-1.5)
    assert (np.diff(consumption) < 0).sum() == 1  # where the person turns to the other plan


@pytest.mark.parametrize("drop", [0, 2])
def test_banded_expectations_equal_a_matrix_product(drop):
    nodes = np.linspace(-15, 15, 31)
    chances = np.array([normal_cells(nodes, mean, 1) for mean in nodes])
    values, out = aligned_rows(2, 31, 90)
    values[:] = np.random.default_rng(0).uniform(1, 2, values.shape)
    add_expectations(make_banded(chances), 1, 30, drop, 0.3, values, out)
    expected = 0.3 * chances[np.maximum(np.arange(31) - drop, 0)] @ values
    np.testing.assert_allclose(out[1:30], expected[1:30], rtol=1e-14)
    assert not out[[0, 30]].any()
