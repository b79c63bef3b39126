"""Least-squares problems with known optima, and a way to run a method on them."""

import numpy as np

from hpcmodels.smm.batches import Trials


def run(method, function):
    """The method's result, and every batch that it asked for."""
    batches = []
    try:
        points = next(method)
        while True:
            batches.append(points)
            points = method.send(Trials(points, np.array([function(p) for p in points])))
    except StopIteration as end:
        return end.value, batches


def jitter(point, count):
    """Standard normal numbers that are new at every point, and the same at the same point."""
    return np.random.default_rng(point.view(np.uint64)).standard_normal(count)


class Valley:
    """A curved, narrow valley with a misfit at its floor. Residuals have a sampling error of 1.

    The steepest axis is `steepest`, and the flattest has a standard error of 5% of the box.
    """

    def __init__(self, seed, parameters=16, moments=44, steepest=5000, misfit=20, roughness=0.0):
        rng = np.random.default_rng(seed)
        axes, basis = (np.linalg.qr(rng.standard_normal((n, n)))[0] for n in (parameters, moments))
        self.optimum, self.roughness = rng.uniform(0.25, 0.75, parameters), roughness
        self.jacobian = basis[:, :parameters] * np.geomspace(steepest, 20, parameters) @ axes
        self.errors = np.linalg.norm(np.linalg.pinv(self.jacobian), axis=1)
        left = basis[:, parameters:] @ rng.standard_normal(moments - parameters)
        self._misfit = misfit * left / np.linalg.norm(left)
        self._warps = rng.standard_normal((2, parameters, parameters)) / np.sqrt(parameters)
        self._bends = rng.standard_normal((moments, parameters))
        self.start = np.clip(self.optimum + rng.uniform(-0.3, 0.3, parameters), 0, 1)

    def __call__(self, point):
        x = point - self.optimum
        warped = x + 0.5 * self._warps[0] @ (np.cosh(1.5 * self._warps[1] @ x) - 1)
        bent = 10 * (1 - np.cos(self._bends @ x))
        rough = self.roughness * jitter(point, len(bent)) if self.roughness else 0
        return self._misfit + self.jacobian @ warped + bent + rough
