"""A user's model, as the workflow sees it."""

import functools
from collections.abc import Mapping
from typing import Any

from hpcmodels.own import figures, studies
from hpcmodels.own.compiling.warm_up import warm_up
from hpcmodels.own.declaring import declaration
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.settings import settings_of
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import solver
from hpcmodels.protocol.model import Model, Study
from hpcmodels.smm.stages.estimable import with_estimation

_SIMULATION = ("simulation.people", "simulation.seed", "simulation.periods")


def assemble(declared: declaration.Model, name: str, namespace: Mapping[str, Any]) -> Model:
    """`namespace` is that of the user's file."""
    graph = Graph(declared, namespace)
    model = Model(
        name=name,
        title=declared.title or name,
        settings=settings_of(graph),
        problem=lambda settings: solver.problem(Economy(graph, settings)),
        solve_reads=("parameters", "grid", "solver"),
        studies={
            "simulate": Study(
                functools.partial(studies.simulate, graph),
                ("simulation", "estimation.targets"),
                "moments",
            ),
            "verify": Study(
                functools.partial(studies.verify, graph), (*_SIMULATION, "verify"), "accuracy"
            ),
        },
        report=functools.partial(figures.chapters, graph),
        warm_up=warm_up,
    )
    return with_estimation(model, functools.partial(studies.measure, graph), _SIMULATION)
