"""The `infer` stage: the Jacobian at the estimates, and the tables that follow from it."""

import math

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.inference import infer
from hpcmodels.smm.slopes import Slopes, differences, refine, roughness, stencil, wide_moves
from hpcmodels.smm.stages.evaluation import Evaluation, Evaluator, Measure, Space
from hpcmodels.smm.stages.settings import EstimableSettings

Pairs = list[list[Evaluation]]

_OVER_NOISE = 8  # how far a wide pair shifts the residuals on each axis, in units of their noise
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

    def jacobian(self) -> Pieces:
        """A task for each parameter, and a last one for the estimate itself."""
        space = self._space

        def work(index: int, engine: Engine) -> list[dict[str, object]]:
            if index == len(space.names):
                return [vars(self._evaluate(space.named(space.current), engine))]
            return [vars(evaluation) for evaluation in self._around(index, engine)]

        return Pieces("jacobian", len(space.names) + 1, work)

    def _wide_pairs(self, moves: Array, engine: Engine) -> Pairs:
        """Points that mirror each other in the estimate. A pair that keeps failing is left out."""
        space = self._space

        def work(index: int, group: Engine) -> list[dict[str, object]]:
            for shrink in _SHRINKS:
                ends = space.current + shrink * np.array([moves[index], -moves[index]])
                pair = [
                    self._evaluate(space.named(end), group)
                    for end in np.clip(ends, space.lower, space.upper)
                ]
                if not any(end.failure for end in pair):
                    return [vars(end) for end in pair]
            return []

        pairs = engine.farm(Pieces("pairs", len(moves), work))
        sound = [[Evaluation(**end) for end in pair] for pair in pairs if pair]
        with engine.team.together():
            if len(sound) <= len(space.names):
                raise HpcmodelsError(
                    f"the model fails in {len(pairs) - len(sound)} of the {len(pairs)} wide pairs. "
                    "Lower inference.width, or raise inference.pairs."
                )
        return sound

    def _slopes(self, centre: Array, neighbours: Pairs, engine: Engine) -> Slopes:
        space, level, options = self._space, self._evaluate, self._settings.inference

        def values(pairs: Pairs) -> Array:
            return np.array([[[e.parameters[n] for n in space.names] for e in p] for p in pairs])

        def moments(pairs: Pairs) -> Array:
            return np.array([[level.vector(e) for e in pair] for pair in pairs])

        offsets = (values(neighbours) - space.current).diagonal(axis1=0, axis2=2).T
        narrow, spans = differences(centre, moments(neighbours), offsets), 2 * np.abs(offsets[:, 0])
        if not options.pairs:
            return narrow
        chain = level.weighting.residual_slopes(centre)
        change = _OVER_NOISE * float(np.linalg.norm(chain * roughness(narrow, spans)))
        room = space.room(space.current)
        width = options.width * space.width
        wide = self._wide_pairs(
            wide_moves(options.pairs, chain @ narrow.values, change, width, room), engine
        )
        moves, changes = (np.diff(table, axis=1)[:, 0] for table in (values(wide), moments(wide)))
        return refine(narrow, spans, moves, changes)

    def run(self, engine: Engine) -> Findings:
        space, level, names = self._space, self._evaluate, self._space.names
        *pairs, (centre,) = (
            [Evaluation(**e) for e in task] for task in engine.farm(self.jacobian())
        )
        with engine.team.together():
            for name, pair in zip(names, pairs, strict=True):
                for failure in filter(None, (e.failure for e in pair)):
                    raise HpcmodelsError(
                        f"the model fails next to the estimate of {name}: {failure.rstrip('.')}. "
                        "Lower inference.step."
                    )
        moments = level.vector(centre)
        slopes = self._slopes(moments, pairs, engine)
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
