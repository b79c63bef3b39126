"""The `sweep` stage: the objective and the moments over many parameter vectors."""

import itertools

import numpy as np
import pandas as pd

from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.stages.evaluation import Measure, Space, parameter_values
from hpcmodels.smm.stages.evaluator import Evaluation, Evaluator, Plan, Request
from hpcmodels.smm.stages.objective import Objective
from hpcmodels.smm.stages.settings import EstimableSettings


def _points(settings: EstimableSettings) -> list[dict[str, float]]:
    sweep = settings.sweep
    if sweep.grid or sweep.points:
        combinations = itertools.product(*sweep.grid.values()) if sweep.grid else ()
        return [
            *(dict(zip(sweep.grid, values, strict=True)) for values in combinations),
            *sweep.points,
        ]
    space = Space.of(settings)
    moved = np.clip(space.current + np.outer(sweep.slices, space.width), space.lower, space.upper)
    return [
        {},
        *(
            {name: float(v)}
            for name, column in zip(space.names, moved.T, strict=True)
            for v in column
        ),
    ]


class Sweeper:
    def __init__(self, measure: Measure, settings: EstimableSettings) -> None:
        self._settings, self._points = settings, _points(settings)
        self._evaluator, self._objective = Evaluator(measure, settings), Objective(settings)

    def _evaluated(self, points: list[dict[str, float]]) -> Plan[list[Evaluation]]:
        return (yield [Request(point, label="sweep") for point in points])

    def pieces(self) -> Pieces:
        def work(number: int, engine: Engine) -> None:
            self._evaluator.follow(self._evaluated([self._points[number]]), engine)

        return Pieces("sweep", len(self._points), work)

    def run(self, engine: Engine) -> Findings:
        results = self._evaluator.follow(self._evaluated(self._points), engine) or []
        own, objective = parameter_values(self._settings), self._objective
        varied = {name: own[name] for point in self._points for name in point}
        with engine.team.together():
            sweep = pd.DataFrame(
                {
                    **varied,
                    **e.parameters,
                    "objective": objective(e),
                    "failure": objective.failure(e),
                }
                for e in results
            )
        moments = pd.DataFrame([e.moments for e in results])
        return Findings({"sweep": sweep, "sweep_moments": pd.concat([sweep, moments], axis=1)})
