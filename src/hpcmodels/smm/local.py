"""Local search without derivatives. Coordinates are scaled so that the search box is the unit cube.

A search is a pure function of its start and of the residuals that it is given. So a restarted run
retraces it exactly from logged evaluations, and needs no saved optimiser state.
"""

import contextlib
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm import secants, valley
from hpcmodels.smm.secants import Residuals

Method = Literal["least_squares", "nelder_mead"]
Trial = tuple[list[float], float]  # a point and its objective

_WORTH_A_RESTART = 1e-3  # the relative gain of the last pass


@dataclass(frozen=True)
class LocalSearch:
    method: Method
    lower: Array
    upper: Array
    radius: float  # of the first steps
    tolerance: float  # the smallest radius
    evaluations: int
    polish: bool = False  # the start is already near an optimum

    def __call__(self, residuals: Residuals, start: Array) -> list[Trial]:
        """Every point that was tried, in order. The first is `start`."""
        log = _Log(residuals, max(self.evaluations, 1))
        log([start])
        descend = self._least_squares if self.method == "least_squares" else self._nelder_mead
        with contextlib.suppress(_Spent), warnings.catch_warnings(action="ignore"):
            if self.polish and self.method == "least_squares" and log.trials[0][1] < math.inf:
                secants.descend(log, start, self.lower, self.upper, self.radius, self.tolerance)
            # Simulation noise can shrink the steps too soon, so search again while that still pays.
            while 0 < (before := best_of(log.trials)[1]) < math.inf:
                descend(log, np.array(best_of(log.trials)[0]))
                if best_of(log.trials)[1] > before * (1 - _WORTH_A_RESTART):
                    break
        return log.trials

    def refine(self, residuals: Residuals, earlier: Sequence[Trial]) -> list[Trial]:
        """Follow the valley from the best of `earlier`, whose residuals must cost nothing now."""
        points, start = np.array([point for point, _ in earlier]), np.array(best_of(earlier)[0])
        slopes = valley.fitted_slopes(points, np.array(residuals(list(points))))
        log = _Log(residuals, self.evaluations)
        with contextlib.suppress(_Spent):
            valley.follow(log, start, slopes, self.lower, self.upper, self.radius)
        return log.trials

    def _least_squares(self, log: "_Log", start: Array) -> None:
        from tranquilo.tranquilo import _tranquilo

        # A singular model of the residuals ends this pass; its trials are kept.
        with contextlib.suppress(np.linalg.LinAlgError):
            _tranquilo(
                functype="least_squares",
                batch_fun=lambda points, n_cores, batch_size: log(points),
                x=start,
                lower_bounds=self.lower,
                upper_bounds=self.upper,
                stopping_max_criterion_evaluations=2 * self.evaluations,
                stopping_max_iterations=2 * self.evaluations,
                convergence_min_trust_region_radius=self.tolerance,
                radius_options={
                    "initial_radius": self.radius,
                    "min_radius": self.tolerance,
                    "max_radius": 1.0,
                },
                # The default solvers are the same algorithms, but are compiled in every run.
                cube_subsolver="bntr",
                sphere_subsolver="gqtpar",
            )

    def _nelder_mead(self, log: "_Log", start: Array) -> None:
        from scipy.optimize import Bounds, minimize

        steps = np.where(start + self.radius > self.upper, -self.radius, self.radius)
        simplex = np.clip([start, *(start + np.diag(steps))], self.lower, self.upper)
        log(list(simplex))  # side by side, where there are ranks for it
        options: Any = {
            "initial_simplex": simplex,
            "xatol": self.tolerance,
            "fatol": math.inf,
            "maxfev": 2 * self.evaluations,
            "adaptive": len(start) > 2,
        }
        minimize(
            lambda point: np.square(log([point])[0]).sum(),
            start,
            method="Nelder-Mead",
            bounds=Bounds(self.lower, self.upper),
            options=options,
        )


def best_of(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial[1])


class _Spent(Exception):
    """The search has used its evaluations."""


class _Log:
    """Residuals that are computed once for each point, up to a budget."""

    def __init__(self, residuals: Residuals, budget: int) -> None:
        self._residuals, self._budget = residuals, budget
        self._known: dict[bytes, Array] = {}
        self.trials: list[Trial] = []

    def __call__(self, points: Sequence[Array]) -> list[Array]:
        new = list({p.tobytes(): p for p in points if p.tobytes() not in self._known}.values())
        allowed = new[: self._budget - len(self.trials)]
        for point, residuals in zip(allowed, self._residuals(allowed), strict=True):
            self._known[point.tobytes()] = residuals
            self.trials.append((point.tolist(), float(np.square(residuals).sum())))
        if len(allowed) < len(new):
            raise _Spent
        return [self._known[point.tobytes()] for point in points]
