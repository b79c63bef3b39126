import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

from hpcmodels.solve.entropy import matching_chances


def test_on_fine_even_nodes_the_chances_are_the_normals():
    nodes = np.linspace(-8, 8, 81)
    (chances,) = matching_chances(nodes, np.array([0.33]), 1.0)
    assert chances == pytest.approx(0.2 * norm.pdf(nodes, 0.33), abs=1e-10)


@pytest.mark.parametrize("sd", [0.001, 0.03, 0.1, 0.4, 2.0])
def test_the_mean_is_kept_and_the_variance_is_as_near_as_any_chances_allow(sd):
    random = np.random.default_rng(1)
    nodes, means = np.sort(random.random(7)), np.linspace(-0.1, 1.1, 25)
    means = np.append(means, nodes[2:4] + 1e-7)
    for mean, chances in zip(means, matching_chances(nodes, means, sd), strict=True):
        mean = mean.clip(nodes[0], nodes[-1])
        squares, kept = (nodes - mean) ** 2, {"A_eq": [nodes**0, nodes], "b_eq": [1, mean]}
        least, most = (sign * linprog(sign * squares, **kept).fun for sign in (1, -1))
        assert chances.min() >= 0
        assert [chances.sum(), chances @ nodes] == pytest.approx([1, mean], abs=1e-10)
        assert chances @ squares == pytest.approx(np.clip(sd**2, least, most), abs=1e-7)
