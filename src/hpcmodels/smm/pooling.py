"""How a local search ends when its residuals are rough. The box is the unit cube.

Near the optimum, roughness hides the difference between two objectives, and one round's slopes are
mostly noise. So no step is judged by its own objective. A round evaluates a cloud of points, fits a
`Surface` to those of all rounds, and moves the cloud to that surface's optimum.
"""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.batches import Method, Trials
from hpcmodels.smm.goals import Ending, Goal, Guide, Trial, allowance, errors_of_step, long_moves
from hpcmodels.smm.slopes import Limits
from hpcmodels.smm.surface import Surface

_LEAST_PAIRS = 4  # of points in a cloud
_WIDEST = 0.25  # a cloud's radius
_WINDOW = 3.0  # in such radii: the furthest point to fit
_MOST_POINTS = 400
_WITHIN_NOISE = 2  # a step of this many of its own errors is none
_SETBACKS = 3


def _cloud(moves: Array, number: int) -> Array:
    """Opposite pairs on the ellipsoid of `moves`. Each round turns them, to see the cross terms."""
    _, lengths, axes = np.linalg.svd(moves)
    count, random = len(moves), np.random.default_rng(number)
    turns = -(-_LEAST_PAIRS // count)
    directions = [
        np.linalg.qr(random.standard_normal((count, count)))[0] * math.sqrt(1 - turn / turns)
        for turn in range(turns)
    ]
    half = np.vstack(directions) @ (axes.T * lengths @ axes)
    return np.vstack([np.zeros(count), half, -half])


class Pool:
    """`seen` is the list to which the caller adds every sound trial."""

    def __init__(self, goal: Goal, seen: list[Trial], start: Trial, guide: Guide) -> None:
        self._goal, self._seen, self._longest = goal, seen, _WIDEST
        self.here, self.guide = start, guide
        self._expected = np.broadcast_to(guide.hessians, (*guide.jacobian.shape, len(start.point)))
        self.distance, self.errors = math.nan, np.full(len(start.point), np.nan)

    def _accepts(self, trial: Trial) -> bool:
        """Whether a point is no worse than the last centre, as far as roughness lets one tell."""
        slack = allowance(self.here.residuals, self.guide.roughness)
        return trial.objective <= self.here.objective + 2 * slack

    def _fit(self, centre: Array, radius: float) -> tuple[Array, Surface]:
        """The optimum within `radius` of the centre in each parameter, and the surface there."""
        near = [t for t in self._seen if np.linalg.norm(t.point - centre) <= _WINDOW * radius]
        trials = Trials(*map(np.array, zip(*near[-_MOST_POINTS:], strict=True)))
        reach = Limits(*(self._goal.limits.clip(centre + side * radius) for side in (-1, 1)))
        aim = Surface(trials, centre, self._expected).lowest(reach)
        return aim, Surface(trials, aim, self._expected)

    def rounds(self) -> Method[Ending]:
        goal, limits, aim = self._goal, self._goal.limits, self.here.point
        number = settled = setbacks = 0
        while True:
            moves = long_moves(self.guide, Trial(aim, self.here.residuals), self._longest, limits)
            radius, number = float(np.linalg.norm(moves, 2)), number + 1
            trials = yield limits.clip(aim + _cloud(moves, number))
            centre, failed = (
                Trial(trials.points[0], trials.values[0]),
                np.isinf(trials.values).any(),
            )
            if self._accepts(centre):
                self.here, setbacks = centre, 0
            elif (setbacks := setbacks + 1) == _SETBACKS:
                return "failures" if failed else "rough"
            elif setbacks > 1 or math.isinf(centre.objective):
                self._longest, centre = radius / 2, self.here
            try:
                aim, surface = self._fit(centre.point, radius)
            except np.linalg.LinAlgError:
                return "failures"
            model, residuals = surface.model(aim, limits), surface.residuals(aim)
            if not model.factor.any():
                return "flat"
            self.guide = Guide(model.jacobian, model.bend, surface.roughness, surface.hessians(aim))
            doubt = errors_of_step(model, residuals, surface.spreads)
            self.errors, step = doubt.through_slopes, np.abs(aim - centre.point)
            self.distance = max(step.max(), doubt.errors.max())
            unclear = np.where(step > np.minimum(_WITHIN_NOISE * doubt.errors, radius / 2), step, 0)
            # One cloud can hardly tell bends from noise.
            if number == 1 or not goal.is_within(unclear, model, goal.precision):
                continue
            settled, sharp = settled + 1, goal.is_sharp(doubt.errors, model)
            if sharp or settled >= goal.patience:
                (last,) = map(Trial, *(yield aim[None]))
                if self._accepts(last):
                    self.here = last
                    return "converged" if sharp else "rough"
                if settled >= goal.patience:
                    return "failures" if failed else "rough"
