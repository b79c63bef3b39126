"""A user's model, as the workflow sees it."""

import dataclasses
import re
from collections.abc import Mapping
from inspect import isfunction
from typing import Any

from hpcmodels.digests.objects import digest_of
from hpcmodels.own import figures, studies
from hpcmodels.own.comparing import scenarios
from hpcmodels.own.compiling.warm_up import warm_up
from hpcmodels.own.declaring import declaration
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.settings import settings_of
from hpcmodels.own.equilibrium.markets import equilibrium
from hpcmodels.own.simulating.plans import expected_economy
from hpcmodels.own.solving import solver
from hpcmodels.own.solving.reading import policy_at
from hpcmodels.protocol.model import Model, Study
from hpcmodels.smm.stages.estimable import with_estimation

_SIMULATION = (
    "simulation.people",
    "simulation.seed",
    "simulation.periods",
    "simulation.burn_in",
    "simulation.long_run",
    "equilibrium",
)
_OBJECTS: dict[str, Model] = {}  # so that a process compiles a model once


def assemble_object(declared: declaration.Model) -> Model:
    """A model that comes from a notebook or a script. A change to any function makes it another."""
    namespace = {**getattr(declared.utility, "__globals__", {})}
    for names in declared._surroundings:
        namespace |= names
    rules = Graph(declared, namespace).rules
    functions = {key: rule.function for key, rule in rules.items() if isfunction(rule.function)}
    digest = digest_of(dataclasses.replace(declared, _surroundings=()), functions)
    if digest not in _OBJECTS:
        name = re.sub(r"\W+", "_", declared.title.lower()).strip("_")[:60] or "model"
        model = assemble(declared, name, namespace)
        _OBJECTS[digest] = dataclasses.replace(model, revision=digest)
    return _OBJECTS[digest]


def assemble(declared: declaration.Model, name: str, namespace: Mapping[str, Any]) -> Model:
    """`namespace` is that of the user's file."""
    graph = Graph(declared, namespace)
    model = Model(
        name=name,
        title=declared.title or name,
        settings=settings_of(graph),
        problem=lambda settings: solver.problem(expected_economy(settings)),
        solve_reads=("parameters", "grid", "solver"),
        studies={
            "simulate": Study(
                studies.simulate,
                ("simulation", "equilibrium", "estimation.targets"),
                "moments",
            ),
            "verify": Study(studies.verify, (*_SIMULATION, "verify"), "accuracy"),
            "compare": Study(
                scenarios.compare, (*_SIMULATION, "compare"), "scenarios", pieces=scenarios.pieces
            ),
        },
        report=figures.chapters,
        warm_up=warm_up,
        policy=lambda settings, arrays, at: policy_at(
            solver.Solution(expected_economy(settings), arrays), at
        ),
    )
    model = with_estimation(model, studies.measure, _SIMULATION)
    if not declared.prices:
        return model
    # It follows the estimation, whose parameters it must clear the markets at.
    markets = Study(
        equilibrium,
        (*model.solve_reads, *_SIMULATION),
        "prices",
        uses_policies=False,
        provides=True,
        implied=lambda settings: True,
    )
    return dataclasses.replace(model, studies={**model.studies, "equilibrium": markets})
