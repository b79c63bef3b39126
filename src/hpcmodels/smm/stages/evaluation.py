"""One evaluation of a model at a parameter vector, with its search box and its targets."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pydantic

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import flatten, suggestion, with_overrides
from hpcmodels.smm.stages.settings import EstimableSettings, Estimation, Level
from hpcmodels.smm.weighting import Weighting

JOURNAL = "evaluations"


class Measured(NamedTuple):
    """A model's moments, and the size of its simulation in the unit of `inference.data_size`.

    Attributes:
        noise: Gives `simulate.statistics.jackknife` of the moments, in their order. It is called
            only where the simulation noise is reported.
    """

    moments: Mapping[str, float]
    size: float = math.inf
    noise: Callable[[], Array] | None = None


Measure = Callable[[Any, Engine], Measured]


def fit_table(
    estimation: Estimation, moments: Mapping[str, float], noise: Array | None = None
) -> pd.DataFrame:
    """`moments.csv`: the model beside the data, where there is any."""
    rows = [
        (name, value, *estimation.data.get(name, (np.nan, np.nan)))
        for name, value in moments.items()
    ]
    table = pd.DataFrame(rows, columns=["moment", "model", "data", "std_error"])
    table["simulation_error"] = np.nan if noise is None else np.linalg.norm(noise, axis=0)
    return table


def parameter_values(settings: EstimableSettings) -> dict[str, float]:
    """The job's own parameters by name. One that is left out is NaN."""
    given = flatten(settings.parameters.model_dump(exclude_none=True))
    return {name: given.get(name, math.nan) for name in settings.valid_ranges()}


class Space:
    """The free parameters. The search box is the unit cube of the optimisers' coordinates.

    A local search may leave a built-in box, as far as values are valid, but never a job's `bounds`.
    """

    def __init__(self, settings: EstimableSettings) -> None:
        estimation = settings.estimation
        self.names = estimation.free_names
        if not self.names:
            raise InputError("estimation.free is empty: name at least one parameter.")
        boxes = {**estimation.SEARCH, **estimation.bounds}
        limits = {**settings.valid_ranges(), **estimation.bounds}
        self.low, high = np.array([boxes[name] for name in self.names], dtype=float).T
        self.lower, self.upper = np.array([limits[name] for name in self.names], dtype=float).T
        self.width = high - self.low
        self.current = np.array([parameter_values(settings)[name] for name in self.names])

    def scaled(self, values: Array) -> Array:
        return np.asarray((values - self.low) / self.width)

    def room(self, values: Array) -> Array:
        """The distance to the nearer bound."""
        return np.asarray(np.minimum(values - self.lower, self.upper - values))

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def at(self, point: Sequence[float] | Array) -> dict[str, float]:
        return self.named(np.clip(self.low + self.width * np.array(point), self.lower, self.upper))


def make_weighting(estimation: Estimation) -> Weighting:
    names, scheme = list(estimation.data), estimation.weighting
    data, errors = np.array(list(estimation.data.values())).reshape(-1, 2).T
    covariance = np.diag(errors**2)
    if given := estimation.covariance:
        for name in (name for name in names if name not in given.moment):
            raise InputError(f'estimation.covariance has no row for the target "{name}".')
        rows = [given.moment.index(name) for name in names]
        covariance = np.array(given.matrix)[np.ix_(rows, rows)]
    if scheme == "full" and not given:
        raise InputError('estimation.weighting = "full" needs estimation.covariance.')
    if scheme in ("diagonal", "full"):
        for name in (n for n, v in zip(names, covariance.diagonal(), strict=True) if not v > 0):
            raise InputError(
                f'estimation.weighting = "{scheme}" needs a positive std_error for "{name}".'
            )
    if scheme == "full":
        scale = np.sqrt(covariance.diagonal())
        if np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-10:
            raise InputError(
                "estimation.covariance is not positive definite. If some targets are shares that "
                "add up to a constant, leave one of them out."
            )
    importance = {**estimation.IMPORTANCE, **estimation.weights}
    return Weighting(scheme, data, covariance, np.array([importance.get(n, 1.0) for n in names]))


def _reason(error: pydantic.ValidationError) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc']))}: {first['msg'].removeprefix('Value error, ')}"


def _cheaper(settings: EstimableSettings, level: Level) -> EstimableSettings:
    own = flatten(settings.model_dump(mode="json"))
    changes = {
        key: min(value, own[key]) if type(value) is type(own.get(key)) is int else value
        for key, value in level.set.items()
    }
    try:
        return with_overrides(settings, changes)
    except pydantic.ValidationError as error:
        raise InputError(f"estimation.levels: {_reason(error)}.") from None


@dataclass(frozen=True)
class Evaluation:
    parameters: dict[str, float]
    level: str
    moments: dict[str, float]
    size: float
    objective: float  # infinite after a failure, and NaN if there are no targets
    failure: str


class Evaluator:
    """Evaluates the model at one level, on the same draws, and never twice at one vector."""

    def __init__(
        self, measure: Measure, settings: EstimableSettings, level: int | None = None
    ) -> None:
        estimation = settings.estimation
        cheap = (
            Level(evaluations=estimation.evaluations) if level is None else estimation.levels[level]
        )
        self._measure, self._settings = measure, _cheaper(settings, cheap)
        self.level = "full size" if level is None else f"level {level + 1}"
        self.budget = cheap.evaluations
        self.targets = [name for name in estimation.data if name not in cheap.leave_out]
        kept = np.array([name in self.targets for name in estimation.data], dtype=bool)
        self.weighting = make_weighting(estimation).subset(kept)

    def __call__(self, parameters: Mapping[str, float], engine: Engine) -> Evaluation:
        team, journal = engine.team, engine.journal(JOURNAL)
        key = json.dumps([self.level, parameters])
        if logged := team.by_leader(lambda: journal.entries().get(key)):
            return Evaluation(**logged)
        result = self._evaluate(dict(parameters), Engine(team))
        team.by_leader(lambda: journal.add(key, vars(result)))
        return result

    def vector(self, evaluation: Evaluation) -> Array:
        return np.array([evaluation.moments[name] for name in self.targets])

    def residuals(self, evaluation: Evaluation) -> Array:
        if evaluation.failure:
            return np.full(len(self.targets), np.inf)
        return self.weighting.residuals(self.vector(evaluation))

    def _evaluate(self, parameters: dict[str, float], engine: Engine) -> Evaluation:
        try:
            settings = with_overrides(
                self._settings, {f"parameters.{k}": v for k, v in parameters.items()}
            )
            measured, size, _ = self._measure(settings, engine)
        except (pydantic.ValidationError, HpcmodelsError) as error:
            reason = str(error) if isinstance(error, HpcmodelsError) else _reason(error)
            return Evaluation(parameters, self.level, {}, 0, math.inf, reason)
        moments = {name: float(value) for name, value in measured.items()}
        with engine.team.together():
            for name in (name for name in self.targets if name not in moments):
                raise InputError(
                    f'estimation.targets: "{name}" is not a moment. {suggestion(name, moments)}'
                )
        for name in (name for name in self.targets if not math.isfinite(moments[name])):
            return Evaluation(
                parameters, self.level, moments, size, math.inf, f"{name} could not be measured"
            )
        vector = np.array([moments[name] for name in self.targets])
        objective = self.weighting.objective(vector) if self.targets else math.nan
        return Evaluation(parameters, self.level, moments, float(size), objective, "")
