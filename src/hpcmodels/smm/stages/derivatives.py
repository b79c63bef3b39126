"""The `infer` stage: the Jacobian at the estimates, and the tables that follow from it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError
from hpcmodels.protocol.engine import Engine, Pieces, Tables
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.batches import Trials, in_step
from hpcmodels.smm.inference import Noise, infer, noise_shares
from hpcmodels.smm.slopes import Slopes, differences, principal_moves
from hpcmodels.smm.stages.evaluation import Measure, Space
from hpcmodels.smm.stages.evaluator import Evaluation, Evaluator, Plan, Request
from hpcmodels.smm.stages.objective import Objective
from hpcmodels.smm.stages.settings import EstimableSettings
from hpcmodels.smm.surface import Surface

_CLEAN = 0.25  # a Jacobian with a larger share of noise is measured again
_NEAR = 0.75  # as a share of the box
_OVER_NOISE = 40  # how far a long move should shift the residuals, in units of their noise


class Derivatives:
    def __init__(self, measure: Measure, settings: EstimableSettings) -> None:
        self._settings, self._space = settings, Space.of(settings).centred()
        self._evaluator, self._objective = Evaluator(measure, settings), Objective(settings)
        self._moves = settings.inference.step * np.eye(len(self._space.names))

    def _centre(self) -> Plan[Evaluation]:
        space = self._space
        (centre,) = yield [Request(space.named(space.current), noise=True, label="jacobian")]
        return centre

    def _along(self, moves: Array, centre: Array, seen: list[Evaluation]) -> Plan[Slopes]:
        space, objective = self._space, self._objective
        method = differences(np.zeros(len(space.names)), centre, moves, space.limits, 3)
        return objective.serve(method, space, "jacobian", seen=seen, values=objective.moments)

    def _first_points(self, number: int) -> Plan[object]:
        """The evaluations for one parameter or, after the last, for the estimate itself."""
        if number == len(self._moves):
            return self._centre()
        return self._along(self._moves[[number]], np.zeros(len(self._objective.targets)), [])

    def jacobian(self) -> Pieces:
        def work(number: int, engine: Engine) -> None:
            self._evaluator.follow(self._first_points(number), engine)

        return Pieces("jacobian", len(self._moves) + 1, work)

    def _slopes(self, moments: Array, seen: list[Evaluation], earlier: Tables) -> Plan[Slopes]:
        """One parameter at a time, and if that is noisy, along the objective's principal axes."""
        space, objective, options = self._space, self._objective, self._settings.inference
        narrow = yield from self._along(self._moves, moments, seen)
        for number in np.flatnonzero(narrow.blind):
            name, value = space.names[number], space.current[number]
            failures = (objective.failure(e) for e in seen if e.parameters[name] != value)
            raise HpcmodelsError(
                f"the model fails next to the estimate of {name}: "
                f"{next(failures, 'its bounds leave no room').rstrip('.')}. Lower inference.step."
            )
        chain = objective.weighting.residual_slopes(moments)

        def doubt(slopes: Slopes) -> float:
            return float(np.nan_to_num(noise_shares(slopes, chain), nan=1).mean())

        if (noise_shares(narrow, chain) <= _CLEAN).all() or options.width <= options.step:
            return narrow
        noise = float(np.linalg.norm(chain @ narrow.errors.T)) / math.sqrt(len(space.names))
        moves = principal_moves(
            chain @ narrow.jacobian,
            _OVER_NOISE * noise,
            (options.step, options.width),
            np.zeros(len(space.names)),
            space.limits,
        )
        wide = yield from self._along(moves, moments, further := list[Evaluation]())
        if wide.blind.any() or doubt(wide) >= doubt(narrow):
            return narrow
        if "search_moments" not in earlier:
            return wide
        return replace(
            wide, first=moves @ self._pooled(seen + further, earlier["search_moments"]).T
        )

    def _pooled(self, own: list[Evaluation], searched: pd.DataFrame) -> Array:
        """The Jacobian of a surface through our evaluations, and the search's that are near."""
        space, objective = self._space, self._objective
        own = [e for e in own if not objective.failure(e)]
        theirs = searched[[f"parameters.{name}" for name in space.names]].to_numpy()
        points = space.scaled(
            np.vstack([theirs, *([e.parameters[n] for n in space.names] for e in own)])
        )
        values = np.vstack([searched[objective.targets].to_numpy(), *map(objective.moments, own)])
        near, count = np.linalg.norm(points, axis=1) <= _NEAR, len(space.names)
        no_guess = np.zeros((len(objective.targets), count, count))
        return Surface(Trials(points[near], values[near]), np.zeros(count), no_guess).slopes

    def _noise(self, centre: Evaluation) -> Noise | None:
        """As the model measured it, or else the data's own, scaled by the sizes of the samples."""
        settings, objective = self._settings, self._objective
        if centre.noise:
            rows = pd.DataFrame(centre.noise, columns=list(centre.moments))[objective.targets]
            if np.isfinite(rows := rows.to_numpy(dtype=float)).all():
                return Noise(rows.T @ rows, len(rows))
        data_size = settings.inference.data_size or settings.estimation.DATA_SIZE
        if math.isinf(centre.size):
            return Noise(np.zeros_like(objective.weighting.covariance))
        if data_size and centre.size:
            ratio = data_size / centre.size
            return Noise(ratio * objective.weighting.covariance, ratio=ratio)
        return None

    def _caveats(self, estimates: pd.DataFrame, noise: Noise | None) -> list[str]:
        caveats = []
        if at_bound := list(estimates.loc[estimates["at_bound"], "parameter"]):
            caveats.append(f"At a bound, the usual intervals do not hold: {', '.join(at_bound)}.")
        if not np.isfinite(self._objective.weighting.covariance).all():
            return [*caveats, "The targets have no std_error, so the estimates have none."]
        if noise is None:
            caveats.append("Standard errors leave out simulation noise: set inference.data_size.")
        if not self._settings.estimation.covariance and len(self._objective.targets) > 1:
            caveats.append(
                "The targets are taken as independent, since the job has no estimation.covariance."
            )
        return caveats

    def _plan(self, earlier: Tables) -> Plan[Findings]:
        space, objective, names = self._space, self._objective, self._space.names
        centre, *_ = yield from in_step([self._first_points(n) for n in range(len(names), -1, -1)])
        assert isinstance(centre, Evaluation)
        if failure := objective.failure(centre):
            raise HpcmodelsError(f"the model fails at the estimates: {failure.rstrip('.')}.")
        moments, seen, known = objective.moments(centre), [centre], self._noise(centre)
        slopes = yield from self._slopes(moments, seen, earlier)
        data = objective.weighting.covariance
        noise = known or Noise(np.zeros_like(data))
        result = infer(names, objective.weighting, moments, slopes, noise)

        def errors(covariance: Array) -> Array:
            return np.asarray(np.sqrt(np.abs(covariance.diagonal())))

        def by_moment(matrix: Array) -> pd.DataFrame:
            return (
                pd.DataFrame(matrix, objective.targets, names).rename_axis("moment").reset_index()
            )

        estimates, width, unknown = earlier["estimates"], space.width, 1 if known else np.nan
        warnings = [*result.warnings, *self._caveats(estimates, known)]
        # Noise in the search's slopes moves the estimates too, wherever the model misses the data.
        searched = np.diag(np.nan_to_num(estimates.get("search_error", 0) / width) ** 2)
        whole, simulated = result.covariance + searched, result.from_simulation + searched
        estimates.insert(2, "std_error", width * errors(whole))
        with np.errstate(divide="ignore", invalid="ignore"):
            elasticities = slopes.jacobian / width * space.current / moments[:, None]
            factors = 1 + noise.covariance.diagonal() / data.diagonal()
        summary = {
            "simulation_noise_factor": np.median(factors),
            "over_identification": result.test.statistic,
            "degrees_of_freedom": result.test.degrees_of_freedom,
            "p_value": result.test.p_value,
            "simulation_batches": noise.batches if math.isfinite(noise.batches) else math.nan,
            "targets_independent": float(not self._settings.estimation.covariance),
        }
        slices = [
            (name, e.parameters[name], objective(e))
            for name in names
            for e in seen
            if e is centre or e.parameters[name] != centre.parameters[name]
        ]
        covariance = pd.DataFrame(whole * np.outer(width, width), names, names)
        return Findings(
            {
                "estimates": estimates.assign(
                    simulation_error=unknown * width * errors(simulated),
                    jacobian_noise=result.noise_shares,
                ),
                "estimates_covariance": covariance.rename_axis("parameter").reset_index(),
                "estimation_fit": earlier["estimation_fit"].assign(
                    simulation_error=unknown * errors(noise.covariance)
                ),
                "inference_summary": pd.DataFrame(summary.items(), columns=["statistic", "value"]),
                "jacobian": by_moment(slopes.jacobian / width),
                "sensitivity": by_moment(result.sensitivity.T * width),
                "elasticities": by_moment(elasticities),
                "jacobian_slices": pd.DataFrame(
                    slices, columns=["parameter", "value", "objective"]
                ),
                "inference_warnings": pd.DataFrame({"warning": warnings}),
            },
            warnings=warnings,
        )

    def run(self, engine: Engine) -> Findings:
        earlier = engine.earlier("estimate") if engine.team.leads else {}
        return self._evaluator.follow(self._plan(earlier), engine) or Findings({})
