"""The `estimate` stage: TikTak on the cheapest level, a polish on each level, and a refinement."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.io.journal import Journal
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.local import LocalSearch, Trial, best_of
from hpcmodels.smm.secants import Residuals
from hpcmodels.smm.stages.evaluation import (
    JOURNAL,
    Evaluation,
    Evaluator,
    Measure,
    Space,
    fit_table,
)
from hpcmodels.smm.stages.settings import EstimableSettings
from hpcmodels.smm.tiktak import pulled_searches, sobol_points

# First steps, as shares of the search box: from a Sobol point, and in a polish.
_WIDE, _NARROW = 0.2, 0.1


class Search:
    def __init__(self, measure: Measure, settings: EstimableSettings) -> None:
        self._options = options = settings.estimation
        self._space = Space(settings)
        self._levels = [
            Evaluator(measure, settings, level) for level in (*range(len(options.levels)), None)
        ]
        count, free = len(self._levels[-1].targets), len(self._space.names)
        if count == 0 or not all(level.targets for level in self._levels):
            raise InputError("there is nothing to match: name a CSV file as estimation.targets.")
        if count < free:
            raise InputError(
                f"{count} targets cannot identify {free} parameters. Shorten estimation.free."
            )
        self._sobol = sobol_points(options.sobol_points, free, options.seed)
        if not options.sobol_points:
            self._sobol = np.nan_to_num(self._space.scaled(self._space.current), nan=0.5)[None]

    def screening(self) -> Pieces:
        def work(number: int, engine: Engine) -> float:
            return self._levels[0](self._space.at(self._sobol[number]), engine).objective

        return Pieces("sobol", len(self._sobol), work)

    def _residuals(self, level: Evaluator, engine: Engine, label: str, total: int) -> Residuals:
        """With a `label`, this is the team's only search, so batches of points are farmed out."""
        done, progress = 0, engine.progress(label)

        def residuals(points: Sequence[Array]) -> list[Array]:
            nonlocal done
            vectors = [self._space.at(point) for point in points]
            if label and len(points) > 1:
                logged = engine.team.farm(
                    len(points),
                    lambda n, group: vars(level(vectors[n], Engine(group, engine.journal))),
                )
                results = [Evaluation(**result) for result in logged]
            else:
                results = [level(vector, engine) for vector in vectors]
            done += len(points)
            progress(done, total)
            return [level.residuals(result) for result in results]

        return residuals

    def _local(self, budget: int, polish: bool) -> LocalSearch:
        space, options = self._space, self._options
        lower, upper = space.scaled(space.lower), space.scaled(space.upper)
        radius = _NARROW if polish else _WIDE
        return LocalSearch(options.method, lower, upper, radius, options.tolerance, budget, polish)

    def _descend(
        self, level: Evaluator, start: Array, polish: bool, engine: Engine, label: str = ""
    ) -> list[Trial]:
        search = self._local(level.budget, polish)
        residuals = self._residuals(level, engine, label, level.budget)
        return search(residuals, np.clip(start, search.lower, search.upper))

    def _phases(self, engine: Engine) -> dict[tuple[str, Evaluator], list[Trial]]:
        first, options = self._levels[0], self._options
        screened = list(zip(self._sobol.tolist(), engine.farm(self.screening()), strict=True))
        self._require_success(first, screened, engine)

        def wave(number: int, starts: list[Array]) -> list[list[Trial]]:
            name = f"search-{number + 1}"
            if len(starts) == 1:
                return [self._descend(first, starts[0], False, engine, name)]
            return engine.farm(
                Pieces(
                    name,
                    len(starts),
                    lambda n, group: self._descend(first, starts[n], False, group),
                )
            )

        searches = pulled_searches(screened, options.starts, options.concurrent_starts, wave)
        phases = {("sobol", first): screened}
        phases |= {(f"search {number}", first): trials for number, trials in enumerate(searches, 1)}
        point, _ = best_of([trial for trials in phases.values() for trial in trials])
        for level in self._levels:
            trials = phases["polish", level] = self._descend(
                level, np.array(point), True, engine, level.level
            )
            self._require_success(level, trials, engine)
            point, _ = best_of(trials)
        if budget := options.refinement:
            residuals = self._residuals(level, engine, "refinement", len(trials) + budget)
            phases["refinement", level] = self._local(budget, True).refine(residuals, trials)
        return phases

    def _require_success(self, level: Evaluator, trials: list[Trial], engine: Engine) -> None:
        point, objective = best_of(trials)
        if not math.isfinite(objective):
            reason = level(self._space.at(point), engine).failure
            with engine.team.together():
                raise HpcmodelsError(
                    f"every evaluation at {level.level} failed; the first because "
                    f"{reason.rstrip('.')}. Simulate more people, or change estimation.bounds."
                )

    def run(self, engine: Engine) -> Findings:
        space, full, phases = self._space, self._levels[-1], self._phases(engine)
        finalists = [
            trial for (_, level), trials in phases.items() if level is full for trial in trials
        ]
        best = full(space.at(best_of(finalists)[0]), engine)
        reference = full(space.named(space.current), engine)

        rows = [
            {"phase": phase, "level": level.level, "objective": objective, **space.at(point)}
            for (phase, level), trials in phases.items()
            for point, objective in trials
        ]
        path = pd.DataFrame(rows).replace(math.inf, math.nan)
        values = np.array(list(best.parameters.values()))
        margin = space.room(values) / space.width
        estimates = {
            "parameter": space.names,
            "estimate": values,
            "job_value": space.current,
            "at_bound": margin < 1e-6,
        }
        summary = {
            "objective": best.objective,
            "objective_at_job_values": math.nan if reference.failure else reference.objective,
            "evaluations": len(path),
            "failed_evaluations": path["objective"].isna().sum(),
        }
        fit = fit_table(self._options, best.moments).set_index("moment").loc[full.targets]
        return Findings(
            {
                "estimates": pd.DataFrame(estimates),
                "estimation_summary": pd.DataFrame(summary.items(), columns=["statistic", "value"]),
                "estimation_fit": fit.assign(residual=full.residuals(best)).reset_index(),
                "search_path": path,
            },
            overrides={f"parameters.{name}": value for name, value in best.parameters.items()},
        )


def so_far(settings: EstimableSettings, journal: Callable[[str], Journal]) -> str:
    """The count of evaluations, and the best point on the finest level that has been reached."""
    logged = [Evaluation(**entry) for entry in journal(JOURNAL).entries().values()]
    sound = [e for e in logged if not e.failure]
    if not logged:
        return ""
    text = f"{len(logged):,} evaluations, {len(logged) - len(sound):,} failed"
    if not sound:
        return text
    finest = max((e.level for e in sound), key=lambda name: (name == "full size", len(name), name))
    best = min((e for e in sound if e.level == finest), key=lambda e: e.objective)
    point = ", ".join(f"{name}={value:.5g}" for name, value in best.parameters.items())
    return f"{text}; best objective {best.objective:.5g} at {finest}: {point}"
