"""The objective at one level of the model, and how a method comes to see it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pydantic

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.protocol.settings import flatten, with_overrides
from hpcmodels.smm.batches import Method, Result, Trials
from hpcmodels.smm.local import LocalSearch
from hpcmodels.smm.stages.evaluation import Space, make_weighting
from hpcmodels.smm.stages.evaluator import (
    SAME_POINT,
    Evaluation,
    Plan,
    Request,
    reason,
    require_moments,
)
from hpcmodels.smm.stages.settings import EstimableSettings, Level


def _changes(settings: EstimableSettings, level: Level) -> dict[str, Any]:
    own = flatten(settings.model_dump(mode="json"))
    changes = {
        key: min(value, own[key]) if type(value) is type(own.get(key)) is int else value
        for key, value in level.set.items()
    }
    try:
        with_overrides(settings, changes)
    except pydantic.ValidationError as error:
        raise InputError(f"estimation.levels: {reason(error)}.") from None
    return {key: value for key, value in changes.items() if value != own.get(key)}


class Objective:
    """Without a `level`, it is that of the model at full size."""

    def __init__(self, settings: EstimableSettings, level: int | None = None) -> None:
        self._options = options = settings.estimation
        cheap = Level(evaluations=options.evaluations) if level is None else options.levels[level]
        self.level = "full size" if level is None else f"level {level + 1}"
        self.changes, self._budget = _changes(settings, cheap), cheap.evaluations
        self.targets = [name for name in options.matched if name not in cheap.leave_out]
        self.weighting = make_weighting(options, self.targets)

    def failure(self, evaluation: Evaluation) -> str:
        if evaluation.error:
            return evaluation.error
        require_moments(self.targets, evaluation.moments)
        lacking = (name for name in self.targets if not math.isfinite(evaluation.moments[name]))
        return next((f"{name} could not be measured" for name in lacking), "")

    def moments(self, evaluation: Evaluation) -> Array:
        """They are all infinite after a failure, and so are the residuals."""
        if self.failure(evaluation):
            return np.full(len(self.targets), np.inf)
        return np.array([evaluation.moments[name] for name in self.targets])

    def residuals(self, evaluation: Evaluation) -> Array:
        moments = self.moments(evaluation)
        return self.weighting.residuals(moments) if np.isfinite(moments).all() else moments

    def __call__(self, evaluation: Evaluation) -> float:
        """NaN after a failure, or if there are no targets."""
        total = float(np.square(self.residuals(evaluation)).sum())
        return total if self.targets and math.isfinite(total) else math.nan

    def local_search(self, space: Space, *, exploring: bool = False, extra: int = 0) -> LocalSearch:
        options, weighting = self._options, self.weighting
        budget = 30 * (len(space.names) + 4) if self._budget is None else self._budget
        return LocalSearch(
            space.limits,
            max(options.tolerance, 10 * SAME_POINT),
            budget + extra,
            weighting.residual_covariance(weighting.data),
            options.precision,
            exploring,
        )

    def serve(
        self,
        method: Method[Result],
        space: Space,
        label: str,
        *,
        seen: list[Evaluation] | None = None,
        held: Mapping[str, float] | None = None,
        values: Callable[[Evaluation], Array] | None = None,
    ) -> Plan[Result]:
        """Answer a method's points with the residuals there, or with other `values`.

        Every evaluation is added to `seen`. The parameters in `held` are not the method's to move.
        """
        seen, widths, lowest = [] if seen is None else seen, space.named(space.width), math.nan
        try:
            points = next(method)
            while True:
                text = label if math.isnan(lowest) else f"{label} (objective {lowest:.5g})"
                evaluations = yield [
                    Request({**space.at(point), **(held or {})}, self.changes, False, widths, text)
                    for point in points
                ]
                seen += evaluations
                lowest = np.fmin.reduce([lowest, *map(self, evaluations)])
                found = np.array([[e.parameters[n] for n in space.names] for e in evaluations])
                answers = np.array(list(map(values or self.residuals, evaluations)))
                points = method.send(Trials(space.scaled(found), answers))
        except StopIteration as end:
            result: Result = end.value
            return result
