"""The refinement, on residuals in units of sampling noise that are as steep as the loan model's."""

import numpy as np

from hpcmodels.smm.local import LocalSearch, best_of

COUNT = 16
STEEPNESS = np.geomspace(20_000, 10, COUNT)


def excess_objectives(seed):
    """How far above the valley's floor a polish ends, and then a refinement."""
    rng = np.random.default_rng(seed)
    axes, basis = (np.linalg.qr(rng.standard_normal((n, n)))[0] for n in (COUNT, 44))
    slopes = basis[:, :COUNT] * STEEPNESS
    misfit = basis[:, COUNT:] @ rng.normal(0, 1.4, 44 - COUNT)  # no parameter can remove it

    def residuals(points):
        moves = np.reshape(points, (-1, COUNT)) @ axes
        linear = moves @ slopes.T
        ripple = 150 * np.sin(100 * moves[:, 0])  # as in the loan model's kurtosis of hours
        return list(np.column_stack([misfit + linear + 0.5 * np.sin(1e7 * linear), ripple]))

    bounds = -np.ones(COUNT), np.ones(COUNT)
    search = LocalSearch("least_squares", *bounds, 0.1, 0.005, 120, polish=True)
    polish = search(residuals, axes @ np.minimum(10 / STEEPNESS, 0.2))
    ends = (best_of(trials)[0] for trials in (polish, polish + search.refine(residuals, polish)))
    return [np.square(end @ axes * STEEPNESS).sum() for end in ends]


def test_a_refinement_reaches_the_floor_where_a_rippling_moment_stalls_the_polish():
    polished, refined = np.transpose([excess_objectives(seed) for seed in range(10)])
    # Sampling noise alone would add 1 for each parameter.
    assert polished.max() > COUNT > refined.max()


def test_a_refinement_keeps_to_its_bounds_and_budget_and_passes_over_failures():
    def residuals(points):
        return [np.full(2, np.inf) if p[1] > 0.52 else p - [-1, 0.5] for p in points]

    search = LocalSearch("least_squares", np.zeros(2), np.ones(2), 0.1, 1e-6, 20, polish=True)
    trials = search.refine(residuals, [([0.15, 0.3], 1.3625)])
    points, objectives = map(np.array, zip(*trials, strict=True))
    assert len(trials) <= 20
    assert points.min() >= 0
    assert np.isinf(objectives).any()
    assert np.allclose(best_of(trials)[0], [0, 0.5], atol=1e-3)
