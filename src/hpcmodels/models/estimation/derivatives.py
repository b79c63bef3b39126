"""The `infer` stage: the Jacobian at the estimates, and the tables that follow from it."""

import math

import numpy as np
import pandas as pd

from hpcmodels.errors import HpcmodelsError
from hpcmodels.io.layout import Array
from hpcmodels.models.engine import Engine, Tasks
from hpcmodels.models.estimation.evaluation import Evaluation, Evaluator, Measure, Space
from hpcmodels.models.estimation.settings import EstimableSettings
from hpcmodels.models.protocol import Findings
from hpcmodels.smm.inference import infer
from hpcmodels.smm.slopes import SPARE_PAIRS, Slopes, differences, directions, refine, stencil

_SHRINKS = (1, 0.5, 0.25)  # of a wide pair, while the model fails at an end


class Derivatives:
    def __init__(self, measure: Measure, settings: EstimableSettings) -> None:
        self._settings, self._space = settings, Space(settings)
        self._evaluate = Evaluator(measure, settings)

    def _around(self, index: int, engine: Engine) -> list[Evaluation]:
        """Two neighbours of one estimate. A side where the model fails counts as a bound."""
        space = self._space
        value, step = space.current[index], self._settings.inference.step * space.width[index]
        lower, upper = space.lower[index], space.upper[index]

        def evaluate(offsets: tuple[float, float]) -> list[Evaluation]:
            centre = space.named(space.current)
            return [
                self._evaluate(centre | {space.names[index]: float(value + o)}, engine)
                for o in offsets
            ]

        offsets = stencil(value, step, lower, upper)
        up, down = evaluate(offsets)
        if offsets[0] == -offsets[1] and bool(up.failure) != bool(down.failure):
            return evaluate(
                stencil(value, step, *((lower, value) if up.failure else (value, upper)))
            )
        return [up, down]

    def _wide_pair(self, index: int, engine: Engine) -> list[Evaluation]:
        """Two points that mirror each other in the estimate, within the bounds."""
        space, options = self._space, self._settings.inference
        room = np.minimum(space.current - space.lower, space.upper - space.current)
        move = options.width * space.width * directions(options.pairs, len(space.names))[index]
        move = np.clip(move, -room, room)
        for shrink in _SHRINKS:
            ends = space.current + shrink * np.array([move, -move])
            pair = [
                self._evaluate(space.named(end), engine)
                for end in np.clip(ends, space.lower, space.upper)
            ]
            if not any(end.failure for end in pair):
                return pair
        return []

    def jacobian(self) -> Tasks:
        """A task for each parameter, one for the estimate itself, and one for each wide pair."""
        space, count = self._space, len(self._space.names)

        def work(index: int, engine: Engine) -> list[dict[str, object]]:
            if index < count:
                return list(map(vars, self._around(index, engine)))
            if index == count:
                return [vars(self._evaluate(space.named(space.current), engine))]
            return list(map(vars, self._wide_pair(index - count - 1, engine)))

        return Tasks("jacobian", count + 1 + self._settings.inference.pairs, work)

    def _slopes(
        self, centre: Evaluation, narrow: list[list[Evaluation]], wide: list[list[Evaluation]]
    ) -> Slopes:
        space, vector = self._space, self._evaluate.vector

        def values(pairs: list[list[Evaluation]]) -> Array:
            return np.array([[[e.parameters[n] for n in space.names] for e in p] for p in pairs])

        def moments(pairs: list[list[Evaluation]]) -> Array:
            return np.array([[vector(e) for e in pair] for pair in pairs])

        offsets = (values(narrow) - space.current).diagonal(axis1=0, axis2=2).T
        slopes = differences(vector(centre), moments(narrow), offsets)
        if not wide:
            return slopes
        moves, changes = (np.diff(table, axis=1)[:, 0] for table in (values(wide), moments(wide)))
        return refine(slopes, 2 * np.abs(offsets[:, 0]), moves, changes)

    def run(self, engine: Engine) -> Findings:
        space, level, names = self._space, self._evaluate, self._space.names
        tasks = [[Evaluation(**e) for e in task] for task in engine.farm(self.jacobian())]
        pairs, ((centre,), *tried) = tasks[: len(names)], tasks[len(names) :]
        wide = list(filter(None, tried))
        with engine.team.together():
            for name, pair in zip(names, pairs, strict=True):
                for failure in filter(None, (e.failure for e in pair)):
                    raise HpcmodelsError(
                        f"the model fails next to the estimate of {name}: {failure.rstrip('.')}. "
                        "Lower inference.step."
                    )
            if tried and len(wide) < len(names) + SPARE_PAIRS:
                raise HpcmodelsError(
                    f"the model fails in {len(tried) - len(wide)} of the {len(tried)} wide pairs. "
                    "Lower inference.width, or raise inference.pairs."
                )
        moments, slopes = level.vector(centre), self._slopes(centre, pairs, wide)
        data_size = self._settings.inference.data_size or self._settings.estimation.DATA_SIZE
        ratio = centre.size / data_size if data_size else math.inf
        result = infer(names, level.weighting, moments, slopes, ratio)

        warnings = list(result.warnings)
        estimates = engine.earlier("estimate")["estimates"]
        if at_bound := list(estimates.loc[estimates["at_bound"], "parameter"]):
            warnings.append(f"At a bound, the usual intervals do not hold: {', '.join(at_bound)}.")
        if not np.isfinite(level.weighting.covariance).all():
            warnings.append("The targets have no std_error, so the estimates have none.")
        elif not data_size and math.isfinite(centre.size):
            warnings.append("Standard errors leave out simulation noise: set inference.data_size.")
        estimates.insert(2, "std_error", np.sqrt(result.covariance.diagonal()))
        with np.errstate(divide="ignore", invalid="ignore"):
            elasticities = slopes.values * space.current / moments[:, None]

        def by_moment(matrix: object) -> pd.DataFrame:
            return pd.DataFrame(matrix, level.targets, names).rename_axis("moment").reset_index()

        tests = {
            "simulation_noise_factor": 1 + 1 / ratio,
            "over_identification": result.statistic,
            "degrees_of_freedom": result.degrees_of_freedom,
            "p_value": result.p_value,
        }
        slices = [
            (name, e.parameters[name], e.objective)
            for name, pair in zip(names, pairs, strict=True)
            for e in (centre, *pair)
        ]
        return Findings(
            {
                "estimates": estimates.assign(jacobian_noise=result.noise_shares),
                "estimates_covariance": pd.DataFrame(result.covariance, names, names)
                .rename_axis("parameter")
                .reset_index(),
                "inference_summary": pd.DataFrame(tests.items(), columns=["statistic", "value"]),
                "sensitivity": by_moment(result.sensitivity.T),
                "elasticities": by_moment(elasticities),
                "jacobian_slices": pd.DataFrame(
                    slices, columns=["parameter", "value", "objective"]
                ),
                "inference_warnings": pd.DataFrame({"warning": warnings}),
            },
            warnings=warnings,
        )
