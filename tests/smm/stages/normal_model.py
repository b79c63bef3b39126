"""A model with known answers: x ~ N(mean, sd²), matched on its first three raw moments."""

import os
import signal
from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field

from hpcmodels.protocol import settings as shared
from hpcmodels.protocol.model import Findings, Model, Study
from hpcmodels.simulate.statistics import jackknife
from hpcmodels.smm.stages import settings as estimable
from hpcmodels.smm.stages.estimable import with_estimation
from hpcmodels.smm.stages.evaluation import Measured, fit_table

NAMES = ("first", "second", "third")


class Parameters(shared.Section):
    mean: float = Field(0.0, ge=-10, le=10)
    sd: float = Field(1.0, ge=0.01, le=10)
    unused: float = Field(0.0, ge=-1, le=1)
    unmeasurable_above: float = 10.0


class Simulation(shared.Simulation):
    people: int = 2000
    batches: int = 0  # with some, the model measures its own simulation noise
    roughness: float = 0.0  # noise that is new at every vector, as in a count of people


class Estimation(estimable.Estimation):
    SEARCH: ClassVar = {"mean": (-2, 2), "sd": (0.2, 3)}


class Settings(estimable.EstimableSettings):
    parameters: Parameters = Parameters()
    simulation: Simulation = Simulation()
    estimation: Estimation = Estimation()


def shocks(seed, people):
    return np.random.default_rng(seed).standard_normal(people)


def contributions(x):
    return np.column_stack([x, x**2, x**3])


def _leave_a_trace(parameters):
    """Tests count evaluations through this file, and can have the process killed after some."""
    if trace := os.environ.get("NORMAL_MODEL_TRACE"):
        done = Path(trace).read_text().count("\n") if Path(trace).exists() else 0
        if done == int(os.environ.get("NORMAL_MODEL_KILL_AFTER", -1)):
            os.kill(os.getpid(), signal.SIGKILL)
        with open(trace, "a") as file:
            print(parameters.mean, parameters.sd, file=file)


def measure(settings, engine):
    p, simulation = settings.parameters, settings.simulation
    engine.team.by_leader(lambda: _leave_a_trace(p))
    rows = contributions(p.mean + p.sd * shocks(simulation.seed, simulation.people))
    moments = rows.mean(axis=0)
    jitter = np.random.default_rng(np.array([p.mean, p.sd]).view(np.uint64))
    moments += simulation.roughness * jitter.standard_normal(len(NAMES))
    if p.mean > p.unmeasurable_above:
        moments[0] = np.nan

    def noise():
        means = rows.reshape(simulation.batches, -1, len(NAMES)).mean(axis=1)
        return jackknife((means.sum(axis=0) - means) / (simulation.batches - 1))

    named = dict(zip(NAMES, moments, strict=True))
    return Measured(named, simulation.people, noise if simulation.batches else None)


def simulate(settings, policies, engine):
    return Findings({"moments": fit_table(settings.estimation, measure(settings, engine).moments)})


MODEL = with_estimation(
    Model(
        name="normal",
        title="A normal distribution",
        settings=Settings,
        problem=None,
        solve_reads=("parameters",),
        studies={"simulate": Study(simulate, ("parameters", "simulation"), "moments", False)},
        report=lambda settings, policies, tables: [],
        stages=("simulate",),
    ),
    measure,
    ("simulation",),
)
