"""Making the evaluations that a method asks for: on any number of ranks, and never twice.

Rank 0 alone runs the method, so it takes every decision. The other ranks only evaluate.
"""

import functools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pydantic

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.io.journal import Journal
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import suggestion, with_overrides
from hpcmodels.smm.batches import Asking, Result
from hpcmodels.smm.stages.evaluation import Measure
from hpcmodels.smm.stages.settings import EstimableSettings

JOURNAL = "measurements"
_BEGUN = "begun"  # a journal that, unlike the other, belongs to one set of settings
SAME_POINT = 1e-8  # as a share of the box
_CELLS, _SHIFT = 65_521, 0.382  # a lattice whose faces miss round numbers


@dataclass(frozen=True)
class Request:
    """An evaluation to make.

    Attributes:
        changes: Settings that make the model cheaper, by dotted key.
        noise: Whether to measure the simulation noise too.
        widths: If given, a logged vector within `SAME_POINT` of these widths will do. A search
            that resumes on another kind of CPU asks for its earlier points with other last bits.
        label: For the display of progress.
    """

    parameters: dict[str, float]
    changes: Mapping[str, Any] = field(default_factory=dict)
    noise: bool = False
    widths: Mapping[str, float] = field(default_factory=dict)
    label: str = ""

    @functools.cached_property
    def key(self) -> str:
        return json.dumps([self.parameters, self.changes, self.noise], sort_keys=True)


@dataclass(frozen=True)
class Evaluation:
    parameters: dict[str, float]
    changes: dict[str, Any]
    moments: dict[str, float] = field(default_factory=dict)
    size: float = 0
    error: str = ""
    noise: list[list[float]] | None = None


Plan = Asking[Request, Evaluation, Result]


def reason(error: pydantic.ValidationError) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc']))}: {first['msg'].removeprefix('Value error, ')}"


def require_moments(targets: Sequence[str], moments: Mapping[str, float]) -> None:
    for name in (name for name in targets if name not in moments):
        raise InputError(
            f'estimation.targets: "{name}" is not a moment. {suggestion(name, moments)}'
        )


def made_so_far(journal: Callable[[str], Journal]) -> list[Evaluation]:
    """The logged evaluations, once a stage has begun with its present settings."""
    entries = journal(JOURNAL).entries().values() if journal(_BEGUN).get(_BEGUN) else ()
    return [Evaluation(**entry) for entry in entries]


def count_so_far(settings: EstimableSettings, journal: Callable[[str], Journal]) -> str:
    count = len(made_so_far(journal))
    return f"{count:,} evaluations" if count else ""


class _Log:
    """A journal of evaluations, in which a request also finds one that is all but the same."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._widths: Mapping[str, float] = {}
        self._cells: dict[str, list[Evaluation]] = defaultdict(list)

    def _cell(self, item: Request | Evaluation) -> str:
        place = {
            name: math.floor(value / self._widths[name] * _CELLS + _SHIFT)
            if name in self._widths and math.isfinite(value)
            else value
            for name, value in item.parameters.items()
        }
        return json.dumps([place, item.changes], sort_keys=True)

    def _index(self, logged: dict[str, Any]) -> None:
        if self._widths:
            evaluation = Evaluation(**logged)
            self._cells[self._cell(evaluation)].append(evaluation)

    def add(self, request: Request, result: dict[str, Any]) -> None:
        self._journal.add(request.key, result)
        self._index(result)

    def find(self, request: Request) -> Evaluation | None:
        if logged := self._journal.get(request.key):
            return Evaluation(**logged)
        if not request.widths:
            return None
        if request.widths != self._widths:
            self._widths, self._cells = request.widths, defaultdict(list)
            for logged in self._journal.entries().values():
                self._index(logged)
        for other in self._cells[self._cell(request)]:
            if all(
                abs(other.parameters[name] - request.parameters[name]) <= SAME_POINT * width
                for name, width in request.widths.items()
            ):
                return other
        return None


class Evaluator:
    """Every evaluation is on the same draws, and is logged before it is used."""

    def __init__(self, measure: Measure, settings: EstimableSettings) -> None:
        self._measure, self._settings = measure, settings
        estimation = settings.estimation
        optional = {name for level in estimation.levels for name in level.leave_out}
        self._required = [name for name in estimation.matched if name not in optional]

    def follow(self, plan: Plan[Result], engine: Engine) -> Result | None:
        """Carry out a plan. Only rank 0 gets its result."""
        journal = engine.journal(JOURNAL)
        log, result = _Log(journal), None
        asked: Sequence[Request] | None = None
        missing: list[Request] = []

        def advance() -> str | None:
            """Go on until something is not in the log, and name it."""
            nonlocal asked, missing, result
            while True:
                answers = [log.find(request) for request in asked or ()]
                lacking = (r for r, answer in zip(asked or (), answers, strict=True) if not answer)
                if missing := list({request.key: request for request in lacking}.values()):
                    if not engine.journal(_BEGUN).get(_BEGUN):
                        engine.journal(_BEGUN).add(_BEGUN, True)
                    return missing[0].label
                try:
                    asked = next(plan) if asked is None else plan.send(list(filter(None, answers)))
                except StopIteration as end:
                    result = end.value
                    journal.sync()
                    return None

        while (label := engine.team.by_leader(advance)) is not None:
            engine.deal(
                [(request.parameters, request.changes, request.noise) for request in missing],
                self._evaluate,
                label,
                widen=True,
                keep=lambda position, found: log.add(missing[position], found),
            )
        return result

    def _evaluate(self, item: Sequence[Any], engine: Engine) -> dict[str, Any]:
        parameters, changes, with_noise = item
        try:
            overrides = changes | {f"parameters.{k}": v for k, v in parameters.items()}
            settings = with_overrides(self._settings, overrides)
            measured, size, noise = self._measure(settings, Engine(engine.team))
            rows = np.asarray(noise()).tolist() if with_noise and noise else None
        except (pydantic.ValidationError, HpcmodelsError) as error:
            text = str(error) if isinstance(error, HpcmodelsError) else reason(error)
            return vars(Evaluation(parameters, changes, error=text))
        moments = {name: float(value) for name, value in measured.items()}
        with engine.team.together():
            require_moments(self._required, moments)
        return vars(Evaluation(parameters, changes, moments, float(size), "", rows))
