import numpy as np
import pytest

from hpcmodels.solve.grids import locate, make_axis, power_grid, two_sided_grid
from hpcmodels.solve.saving.recursive_envelope import Aggregator, best_saving, saving_scratch
from hpcmodels.solve.shocks import certainty_equivalent, gauss_hermite


@pytest.mark.parametrize(
    "nodes", [power_grid(-0.2, 100, 31, 0.2), two_sided_grid(1, 1, 25, 0.5), np.array([0.0, 3.0])]
)
def test_the_guide_finds_the_same_cell_as_bisection(nodes):
    axis, rng = make_axis(nodes), np.random.default_rng(0)
    points = [*nodes, *np.nextafter(nodes, np.inf), *rng.uniform(-1, 3, 300), -1e9, 1e9]
    for x in points:
        cell, weight = locate(axis, x)
        assert cell == np.clip(np.searchsorted(nodes, x) - 1, 0, len(nodes) - 2)
        assert nodes[cell] + weight * (nodes[cell + 1] - nodes[cell]) == pytest.approx(x)


@pytest.mark.parametrize("sigma", [0.5, 2.23, 6.0])
@pytest.mark.parametrize("seed", range(4))
def test_endogenous_grid_points_match_brute_force_when_the_future_is_not_concave(sigma, seed):
    rng = np.random.default_rng(seed)
    knots = np.cumsum(rng.uniform(0.05, 0.5, 15)) - 0.6
    worth = 1 + np.cumsum(rng.uniform(-0.03, 0.15, 15))  # even falling in places
    resources = np.linspace(knots[0] + 0.01, knots[-1], 60)
    saving, value = np.empty((2, 60))
    best_saving(
        knots,
        worth,
        resources,
        Aggregator(0.06, 0.93, sigma),
        saving_scratch(15, 60),
        saving,
        value,
    )

    def objective(m, s):
        total = 0.06 * (m - s) ** (1 - sigma) + 0.93 * np.interp(s, knots, worth) ** (1 - sigma)
        return total ** (1 / (1 - sigma))

    trials = np.union1d(knots, np.linspace(knots[0], knots[-1], 20_000))
    best = np.array([objective(m, trials[trials < m]).max() for m in resources])
    assert value == pytest.approx(objective(resources, saving), rel=1e-9)
    assert (value >= best * (1 - 1e-9)).all()


def test_the_certainty_equivalent_of_a_lognormal_has_its_closed_form():
    nodes, chances = gauss_hermite(15, 0.3)
    out = np.empty(1)
    certainty_equivalent(np.exp(nodes)[:, None].copy(), chances, 3.0, out)
    assert out[0] == pytest.approx(np.exp((1 - 3.0) * 0.3**2 / 2), rel=1e-10)
