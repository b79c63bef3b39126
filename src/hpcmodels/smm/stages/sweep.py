"""The `sweep` stage: the objective and the moments over many parameter vectors."""

import itertools
import math

import numpy as np
import pandas as pd

from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.stages.evaluation import Evaluation, Evaluator, Measure, Space, parameter_values
from hpcmodels.smm.stages.settings import EstimableSettings


def _points(settings: EstimableSettings) -> list[dict[str, float]]:
    sweep = settings.sweep
    if sweep.grid or sweep.points:
        combinations = itertools.product(*sweep.grid.values()) if sweep.grid else ()
        return [
            *(dict(zip(sweep.grid, values, strict=True)) for values in combinations),
            *sweep.points,
        ]
    space = Space(settings)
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
        self._evaluate = Evaluator(measure, settings)

    def pieces(self) -> Pieces:
        return Pieces(
            "sweep",
            len(self._points),
            lambda n, engine: vars(self._evaluate(self._points[n], engine)),
        )

    def run(self, engine: Engine) -> Findings:
        results = [Evaluation(**result) for result in engine.farm(self.pieces())]
        own = parameter_values(self._settings)
        varied = {name: own[name] for point in self._points for name in point}
        sweep = pd.DataFrame(
            {
                **varied,
                **e.parameters,
                "objective": math.nan if e.failure else e.objective,
                "failure": e.failure,
            }
            for e in results
        )
        moments = pd.DataFrame([e.moments for e in results])
        return Findings({"sweep": sweep, "sweep_moments": pd.concat([sweep, moments], axis=1)})
