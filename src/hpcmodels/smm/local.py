"""The local search: Levenberg-Marquardt steps on measured slopes. The box is the unit cube.

A round measures the slopes and then tries steps of a few lengths. A step that climbs the side of a
curved valley is corrected with the same slopes. Differences are one-sided while the objective falls
fast, and central from then on. Only central differences can show that the search has converged.
If the residuals are too rough for short differences, the last rounds are those of `pooling.py`.

A search is a pure function of its start and of the residuals that it is given. Its budget only
cuts it short. So a restarted or extended run retraces it from logged evaluations.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.batches import Method, Trials
from hpcmodels.smm.goals import Ending, Goal, Guide, Trial, allowance, errors_of_step, long_moves
from hpcmodels.smm.pooling import Pool
from hpcmodels.smm.quadratic import Quadratic
from hpcmodels.smm.slopes import (
    LONGEST,
    SHORTEST,
    Limits,
    Slopes,
    curvature,
    differences,
    principal_moves,
    probe,
    roughness,
)

_FIRST_RADIUS, _MOST_RADIUS = 0.3, 1.0
_FAST, _STILL_EXPLORING = 0.7, 0.85  # one-sided rounds go on while they leave less of the objective
_CORRECTIONS = 3  # of one step
_STEPS = 6  # on one set of slopes
_ROUGH = 3  # residuals are so, if they call for differences this many times the shortest
_NO_GAIN, _SLIGHT_GAIN = 1e-9, 1e-4  # as shares of the objective


@dataclass(frozen=True)
class Outcome:
    """Where a search ended, and why.

    Attributes:
        distance: How far the optimum may still be in any one parameter. NaN if unknown.
        guide: The last slopes that the search measured, for another search to start with.
        errors: How far the noise in the slopes moves each parameter, as a standard deviation.
    """

    point: Array
    objective: float
    ending: Ending
    distance: float
    guide: Guide | None
    errors: Array


class LocalSearch(Goal):
    def __call__(self, start: Array, guide: Guide | None = None) -> Method[Outcome]:
        trials = yield self.limits.clip(start)[None]
        descent = _Descent(self, Trial(trials.points[0], trials.values[0]), guide)
        rounds, left = descent.rounds(), self.evaluations - 1
        ending: Ending = "budget"
        try:
            points = next(rounds)
            while (left := left - len(points)) >= 0:
                trials = yield points
                descent.note(trials)
                points = rounds.send(trials)
        except StopIteration as end:
            ending = end.value
        # On rough residuals the slopes locate the optimum better than the lowest objective does.
        end_of = descent.pool or descent
        by_slopes = ending == "converged" or (descent.pool and ending != "failures")
        last = end_of.here if by_slopes else descent.best
        return Outcome(
            last.point, last.objective, ending, end_of.distance, end_of.guide, end_of.errors
        )


class _Descent:
    def __init__(self, search: Goal, start: Trial, guide: Guide | None) -> None:
        self._search, self._limits = search, search.limits
        self.here = self.best = start
        self.guide, self.distance, self.errors = guide, math.nan, np.zeros(len(start.point))
        self.pool: Pool | None = None
        self._radius, self._shortest, self._seen = _FIRST_RADIUS, SHORTEST, [start]
        self._roughness = np.zeros(len(start.residuals))
        self._met_failure = False

    def note(self, trials: Trials) -> None:
        self.best = min(self.best, *map(Trial, *trials), key=_objective)
        self._seen += [trial for trial in map(Trial, *trials) if math.isfinite(trial.objective)]

    def rounds(self) -> Method[Ending]:
        if not math.isfinite(self.here.objective):
            return "failures"
        if self.guide and self.guide.roughness.any():
            return (yield from self._pooled(self.guide))
        if self.guide:
            model = Quadratic(self.guide.jacobian, self.guide.bend, self._limits_of_step())
            yield from self._walk(model, retries=0)
            self._radius = max(self._radius, _FIRST_RADIUS / 3)
        yield from self._approach()
        return "slowed" if self._search.exploring else (yield from self._settle())

    def _pooled(self, guide: Guide) -> Method[Ending]:
        self.pool = Pool(self._search, self._seen, self.here, guide)
        return self.pool.rounds()

    def _approach(self) -> Method[None]:
        """Rounds of one-sided differences. In a narrow valley they need a guide to its axes."""
        fast = _STILL_EXPLORING if self._search.exploring else _FAST
        while True:
            before, guided = self.here.objective, self.guide is not None
            model, _ = yield from self._model(central=False)
            step = model.step(self.here.residuals)
            if self._search.is_within(step, model, self._search.precision):
                return
            yield from self._walk(model, retries=1)
            if guided and self.here.objective >= fast * before:
                return

    def _settle(self) -> Method[Ending]:
        """Rounds of central differences, until they promise no further step."""
        search, probed_at = self._search, None
        while True:
            if self.best.objective < self.here.objective - self._allowance():
                self.here = self.best
            if probed_at is None or np.abs(self.here.point - probed_at).max() > LONGEST:
                probed_at = self.here.point
                probed = yield probe(probed_at, self._shortest, self._limits)
                self._roughness = np.nan_to_num(roughness(self.here.residuals, probed))
                if self._is_rough():
                    return (yield from self._pooled(self._rough_guide()))
            model, slopes = yield from self._model(central=True)
            if slopes.blind.any() or not model.factor.any():
                return "failures" if slopes.blind.any() else "flat"
            step = model.step(self.here.residuals)
            gain, before = model.gain(self.here.residuals, step), self.here.objective
            doubt = errors_of_step(model, self.here.residuals, slopes.spreads(self._roughness))
            near = search.is_within(step, model, search.precision)
            if near or gain <= max(_NO_GAIN * before, 2 * doubt.gain):
                yield from self._last_step(step)
                if not search.is_sharp(doubt.errors, model):
                    break
                self.distance = max(doubt.errors.max(), min(self.distance, search.tolerance))
                self.errors = doubt.through_slopes
                return "converged"
            lowest = self.best.objective
            yield from self._walk(model, retries=0 if gain <= _SLIGHT_GAIN * before else 2)
            if self.here.objective < min(before, lowest + self._allowance()):
                continue
            self.here = self.best
            if not self._met_failure and gain <= _SLIGHT_GAIN * before:
                return "converged"
            # The slopes mislead, through a kink or through roughness that the probe has missed.
            if self._shortest < SHORTEST:
                if search.is_sharp(step, model):
                    return "converged"
                break
            self._shortest, probed_at = SHORTEST / 4, None
            self._radius = max(self._radius, self._shortest)
        return "failures" if self._met_failure else (yield from self._pooled(self._rough_guide()))

    def _allowance(self) -> float:
        return allowance(self.here.residuals, self._roughness)

    def _rough_guide(self) -> Guide:
        assert self.guide
        return self.guide._replace(roughness=self._roughness)

    def _is_rough(self) -> bool:
        guide = self._rough_guide()
        moves = long_moves(guide, self.here, LONGEST, self._limits)
        matters = (
            np.linalg.norm(guide.jacobian @ moves.T, axis=0) > 1e-9 * abs(guide.jacobian).max()
        )
        return bool((np.linalg.norm(moves[matters], axis=1) > _ROUGH * SHORTEST).any())

    def _moves(self) -> Array:
        point, lengths = self.here.point, (self._shortest, LONGEST)
        if self.guide is None:
            return np.asarray(self._shortest * np.eye(len(point)))
        shape = Quadratic(self.guide.jacobian, self.guide.bend, self._limits).factor
        return principal_moves(shape, 0.0, lengths, point, self._limits)

    def _limits_of_step(self) -> Limits:
        return Limits(*(limit - self.here.point for limit in self._limits))

    def _model(self, *, central: bool) -> Method[tuple[Quadratic, Slopes]]:
        point, residuals = self.here
        slopes = yield from differences(point, residuals, self._moves(), self._limits, 1 + central)
        jacobian, limits = slopes.jacobian, self._limits_of_step()
        model = Quadratic(jacobian, np.zeros((len(point),) * 2), limits)
        if central:
            # Only the part of the residuals that a step cannot remove will be left to bend.
            step = model.step(residuals, model.damping(residuals, self._radius))
            misfit = residuals + jacobian @ step
            bend = yield from curvature(point, residuals, slopes, misfit, self._limits)
            model = Quadratic(jacobian, bend, limits)
        self.guide = Guide(model.jacobian, model.bend)
        self.distance = float(np.abs(model.step(residuals)).max())
        return model, slopes

    def _last_step(self, step: Array) -> Method[None]:
        (trial,) = yield from self._try([step])
        if trial.objective <= self.best.objective + self._allowance():
            self.here = trial
        elif self.here.objective > self.best.objective + self._allowance():
            self.here = self.best

    def _try(self, steps: list[Array]) -> Method[list[Trial]]:
        trials = yield self._limits.clip(self.here.point + np.array(steps))
        self._met_failure |= not np.isfinite(trials.values).all()
        return list(map(Trial, *trials))

    def _walk(self, model: Quadratic, retries: int) -> Method[None]:
        """Take steps on one set of slopes, for as long as they pay."""
        self._met_failure, gained, radius = False, 0.0, self._radius
        for _ in range(_STEPS):
            here = self.here
            trial, shortest = yield from self._best_step(model, radius)
            fall, step = here.objective - trial.objective, trial.point - here.point
            promise = model.gain(here.residuals, step)
            hidden = not gained and max(promise, -fall) < self._allowance()
            if not (fall > 0 or hidden):
                if gained:
                    return
                self._radius = radius = shortest / 3
                if (retries := retries - 1) < 0:
                    return
                continue
            self.here, length = trial, float(np.linalg.norm(step))
            radius = min(length * (2 if fall > 0.5 * promise else 1), _MOST_RADIUS)
            self._radius = (
                radius if not gained and fall < 0.5 * promise else max(radius, self._radius)
            )
            if hidden or fall < 0.2 * gained:
                return
            gained += fall
            # Broyden's update, damped after a step so short that the surprise may be roughness.
            surprise = trial.residuals - here.residuals - model.jacobian @ step
            jacobian = model.jacobian + np.outer(surprise, step) / (length**2 + SHORTEST**2)
            if model.bend.any():  # S says how the gradient J'r has changed
                drift = model.bend @ step - (jacobian - model.jacobian).T @ trial.residuals
                jacobian += np.outer(trial.residuals, drift) / (trial.objective or 1)
            model = Quadratic(jacobian, model.bend, self._limits_of_step())
            step = model.step(trial.residuals, model.damping(trial.residuals, radius))
            worthwhile = max(0.1 * min(gained, trial.objective), self._allowance())
            if model.gain(trial.residuals, step) <= worthwhile:
                return
            if np.abs(step).max() <= self._search.tolerance:
                return

    def _best_step(self, model: Quadratic, radius: float) -> Method[tuple[Trial, float]]:
        """The best of a few steps and their corrections, and the length of the shortest."""
        point, residuals = self.here
        whole = float(np.linalg.norm(model.step(residuals)))
        shares = (1, 0.4, 2.5)[: min(1 + len(point) // 4, 3)]
        radii = sorted({min(share * min(radius, whole), whole) for share in shares})
        dampings = [model.damping(residuals, radius) for radius in radii]
        steps = [model.step(residuals, damping) for damping in dampings]
        worthwhile = 0.1 * model.gain(residuals, steps[0]) + self._allowance()
        tried: list[Trial] = []
        for _ in range(1 + _CORRECTIONS):
            trials = yield from self._try(steps)
            tried += trials
            lowest = min(map(_objective, [self.here, *tried]))
            again = []
            for damping, trial in zip(dampings, trials, strict=True):
                if math.isfinite(trial.objective):
                    # The residuals at the start, had they been linear and led to this trial.
                    shifted = trial.residuals - model.jacobian @ (trial.point - point)
                    step = model.step(shifted, damping)
                    hope = np.square(shifted + model.jacobian @ step).sum()
                    near = np.linalg.norm(point + step - trial.point) < 0.75 * np.linalg.norm(
                        trial.point - point
                    )
                    if near and hope < lowest - worthwhile:
                        again.append((damping, step))
            if not again:
                break
            dampings, steps = map(list, zip(*again, strict=True))
        return min(tried, key=_objective), radii[0]


def _objective(trial: Trial) -> float:
    return trial.objective
