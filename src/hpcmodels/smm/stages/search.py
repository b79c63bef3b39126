"""The `estimate` stage: TikTak on the cheapest level, and then a local search on each level."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.io.journal import Journal
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.batches import Method
from hpcmodels.smm.goals import Guide
from hpcmodels.smm.local import LocalSearch, Outcome
from hpcmodels.smm.stages.evaluation import Measure, Space, fit_table
from hpcmodels.smm.stages.evaluator import Evaluation, Evaluator, Plan, Request, made_so_far
from hpcmodels.smm.stages.objective import Objective
from hpcmodels.smm.stages.settings import EstimableSettings
from hpcmodels.smm.tiktak import pulled_searches, sobol_points

_CAUSES = {
    "budget": "it used up its evaluations. Raise estimation.evaluations and run again; no "
    "evaluation is repeated",
    "rough": "the moments are too rough to place the optimum better. Simulate more people, or "
    "smooth the moments",
    "failures": "the model fails next to the best point. See search_path.csv, and narrow "
    "estimation.bounds",
    "flat": "no target moves with any free parameter",
}


@dataclass
class _Phase:
    name: str
    objective: Objective
    seen: list[Evaluation]
    outcome: Outcome | None = None
    batches: int = 1  # that must follow one another, however many ranks there are

    def counted(self, method: Method[Outcome]) -> Method[Outcome]:
        trials = yield next(method)
        try:
            while True:
                trials = yield method.send(trials)
                self.batches += 1
        except StopIteration as end:
            outcome: Outcome = end.value
            self.outcome = outcome
            return outcome


def _levels(settings: EstimableSettings) -> list[Objective]:
    """From the cheapest to full size, without those that are the same as the next."""
    levels = [Objective(settings, n) for n in (*range(len(settings.estimation.levels)), None)]
    pairs = itertools.pairwise(levels)
    return [a for a, b in pairs if (a.changes, a.targets) != (b.changes, b.targets)] + levels[-1:]


def _carried(guide: Guide | None, source: Objective, target: Objective) -> Guide | None:
    """A level's slopes, for the next level. Those of a moment that it left out are unknown."""
    if guide is None:
        return None

    def rows(values: Array) -> Array:
        values = np.broadcast_to(values, (len(source.targets), *values.shape[1:]))
        known = dict(zip(source.targets, values, strict=True))
        return np.array([known.get(name, 0 * values[0]) for name in target.targets])

    return Guide(rows(guide.jacobian), guide.bend, rows(guide.roughness), rows(guide.hessians))


class Search:
    def __init__(self, measure: Measure, settings: EstimableSettings) -> None:
        self._options = options = settings.estimation
        self._space, self._levels = Space.of(settings), _levels(settings)
        self._evaluator, self._phases = Evaluator(measure, settings), list[_Phase]()
        count, free = len(self._levels[-1].targets), len(self._space.names)
        if not all(level.targets for level in self._levels):
            raise InputError("there is nothing to match: name a CSV file as estimation.targets.")
        if count < free:
            raise InputError(
                f"{count} targets cannot identify {free} parameters. Shorten estimation.free."
            )
        if options.sobol_points == 0:
            own = self._space.scaled(self._space.current)
            self._sobol = np.where(np.isfinite(own), own, 0.5)[None]
        else:
            enough = max(16, 2 ** math.ceil(math.log2(8 * free)))
            self._sobol = sobol_points(options.sobol_points or enough, free, options.seed)

    def _screen(self, points: Array) -> Plan[list[Evaluation]]:
        changes = self._levels[0].changes
        return (yield [Request(self._space.at(p), changes, label="sobol") for p in points])

    def screening(self) -> Pieces:
        def work(number: int, engine: Engine) -> None:
            self._evaluator.follow(self._screen(self._sobol[[number]]), engine)

        return Pieces("sobol", len(self._sobol), work)

    def _descend(
        self, name: str, level: Objective, search: LocalSearch, start: Array, guide: Guide | None
    ) -> Plan[Outcome]:
        self._phases.append(phase := _Phase(name, level, []))
        method = phase.counted(search(start, guide))
        return level.serve(method, self._space, f"{name} at {level.level}", seen=phase.seen)

    def _require_success(self) -> None:
        level, seen = self._phases[-1].objective, self._phases[-1].seen
        if all(map(level.failure, seen)):
            raise HpcmodelsError(
                f"every evaluation at {level.level} failed; the first because "
                f"{level.failure(seen[0]).rstrip('.')}. Simulate more people, or change "
                "estimation.bounds."
            )

    def _plan(self) -> Plan[Findings]:
        options, space, first, full = self._options, self._space, self._levels[0], self._levels[-1]
        screened = yield from self._screen(self._sobol)
        self._phases.append(_Phase("sobol", first, screened))
        self._require_success()
        exploring = first.local_search(space, exploring=True)
        outcome = yield from pulled_searches(
            self._sobol,
            np.array(list(map(first, screened))),
            options.starts,
            options.concurrent_starts,
            lambda number, start: self._descend(f"search {number}", first, exploring, start, None),
        )
        for before, level in itertools.pairwise([first, *self._levels]):
            search = level.local_search(space, extra=options.refinement * (level is full))
            if level is not full:  # its own noise moves its optimum, so a rough place will do
                search = replace(search, patience=1)
            guide = _carried(outcome.guide, before, level)
            outcome = yield from self._descend("polish", level, search, outcome.point, guide)
            self._require_success()
        best, reference = yield [
            Request(space.at(outcome.point), widths=space.named(space.width)),
            Request(space.named(space.current)),
        ]
        return self._findings(outcome, best, reference)

    def run(self, engine: Engine) -> Findings:
        return self._evaluator.follow(self._plan(), engine) or Findings({})

    def _history(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each evaluation, where it was first used, and a row for each phase."""
        path: dict[str, dict[str, Any]] = {}
        phases = []
        for phase in self._phases:
            level, before = phase.objective, len(path)
            place = {"phase": phase.name, "level": level.level}
            for e in phase.seen:
                row = (
                    place
                    | {"objective": level(e)}
                    | {n: e.parameters[n] for n in self._space.names}
                )
                path.setdefault(Request(e.parameters, e.changes).key, row)
            lowest = np.fmin.reduce(list(map(level, phase.seen)))
            ending = phase.outcome.ending if phase.outcome else ""
            found = {"evaluations": len(path) - before, "objective": lowest, "ending": ending}
            phases.append(place | found | {"batches": phase.batches})
        return pd.DataFrame(list(path.values())), pd.DataFrame(phases)

    def _pooled(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        """The last phase's evaluations, if the moments are so rough that `infer` needs them too."""
        if not (outcome.guide and outcome.guide.roughness.any()):
            return {}
        level, seen = self._phases[-1].objective, self._phases[-1].seen
        rows = (
            {f"parameters.{name}": e.parameters[name] for name in self._space.names}
            | {name: e.moments[name] for name in level.targets}
            for e in seen
            if not level.failure(e)
        )
        return {"search_moments": pd.DataFrame(rows)}

    def _findings(self, outcome: Outcome, best: Evaluation, reference: Evaluation) -> Findings:
        space, full, (path, phases) = self._space, self._levels[-1], self._history()
        found = {name: best.parameters[name] for name in space.names}
        estimates = {
            "parameter": space.names,
            "estimate": list(found.values()),
            "job_value": space.current,
            "at_bound": space.limits.room(outcome.point) < 1e-6,
            "search_error": space.width * outcome.errors,
        }
        summary = {
            "objective": full(best),
            "objective_at_job_values": full(reference),
            "evaluations": len(path),
            "failed_evaluations": path["objective"].isna().sum(),
            "full_size_evaluations": (path["level"] == full.level).sum(),
            "converged": float(outcome.ending == "converged"),
        }
        warnings = []
        if cause := _CAUSES.get(outcome.ending):
            warnings.append(f"The search has not converged: {cause}.")
            if outcome.distance > 0:
                warnings[0] += (
                    f" A parameter may be off by {100 * outcome.distance:.2g}% of its box."
                )
        fit = fit_table(self._options, best.moments).set_index("moment").loc[full.targets]
        return Findings(
            {
                "estimates": pd.DataFrame(estimates),
                "estimation_summary": pd.DataFrame(summary.items(), columns=["statistic", "value"]),
                "estimation_fit": fit.assign(residual=full.residuals(best)).reset_index(),
                "search_path": path,
                "search_phases": phases,
                **self._pooled(outcome),
            },
            overrides={f"parameters.{name}": value for name, value in found.items()},
            warnings=warnings,
        )


def so_far(settings: EstimableSettings, journal: Callable[[str], Journal]) -> str:
    """The count of evaluations, and the best point on the finest level that has been reached."""
    logged = made_so_far(journal)
    if not logged:
        return ""
    free, text, failed = set(settings.estimation.free_names), "", 0
    for level in _levels(settings):
        own = [e for e in logged if e.changes == level.changes and e.parameters.keys() == free]
        sound = [e for e in own if not level.failure(e)]
        failed += len(own) - len(sound)
        if sound:
            best = min(sound, key=level)
            point = ", ".join(f"{name}={value:.5g}" for name, value in best.parameters.items())
            text = f"; best objective {level(best):.5g} at {level.level}: {point}"
    return f"{len(logged):,} evaluations, {failed:,} failed{text}"
