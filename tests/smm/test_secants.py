import numpy as np

from hpcmodels.smm.local import LocalSearch, best_of


def test_a_polish_follows_a_shallow_valley_under_rough_residuals():
    truth = np.array([0.3, 0.6, 0.5, 0.7])
    slopes = np.diag([3, 1, 0.2, 0.05]) @ np.linalg.qr(np.random.default_rng(1).random((4, 4)))[0]
    roughness = 1e-4

    def residuals(points):
        return [slopes @ (p - truth) + roughness * np.sin(1e5 * p) for p in points]

    start = truth + np.linalg.solve(slopes, [0, 0, 0, 0.005])
    search = LocalSearch("least_squares", np.zeros(4), np.ones(4), 0.05, 1e-4, 60, polish=True)
    point, _ = best_of(search(residuals, start))
    assert np.linalg.norm(start - truth) > 0.09
    assert np.linalg.norm(point - truth) < 4 * roughness / 0.05
