"""The fingerprints of format 1, which left out the package's code and settings at a default."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcmodels.protocol.settings import flatten
from hpcmodels.workflow.jobs.job import Job, digest

# What the stages of a user's model read, and their defaults then.
_SOLVE = ("parameters.", "grid.", "solver.")
_SEARCH = (*_SOLVE, "simulation.people.", "simulation.seed.", "simulation.periods.", "estimation.")
_READS = {"solve": (*_SOLVE, "storage."), "estimate": _SEARCH, "sweep": (*_SEARCH, "sweep.")}
_DEFAULTS = {
    "storage.format": "zarr",
    "storage.compress": False,
    "simulation.seed": 1,
    "simulation.panel": False,
    "simulation.people": 100000,
    "simulation.periods": 200,
    "estimation.weighting": "arc_percent",
    "estimation.method": "least_squares",
    "estimation.seed": 0,
    "estimation.sobol_points": 128,
    "estimation.starts": 4,
    "estimation.concurrent_starts": 2,
    "estimation.levels": [],
    "estimation.evaluations": 200,
    "estimation.refinement": 0,
    "estimation.tolerance": 1e-06,
    "sweep.points": [],
    "sweep.slices": [-0.1, -0.05, 0.05, 0.1],
    "solver.search": False,
    "solver.scan": 16,
    "solver.tolerance": 1e-08,
    "solver.max_iterations": 5000,
}


def _changed(job: Job, values: Mapping[str, Any], former: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that differ from their former defaults, or else from today's."""
    changed = flatten(job.settings.model_dump(mode="json", exclude_defaults=True))
    return {
        key: changed.get(key, value)
        for key, value in values.items()
        if (value != former[key] if key in former else key in changed)
    }


def fingerprint(job: Job, stage: str, earlier: Sequence[str]) -> str:
    model = job.model
    inputs = _changed(job, job.inputs(stage), model.former_defaults)
    return digest([model.name, model.former_revision, stage, inputs, earlier])


def has_same_file(job: Job, document: Mapping[str, Any], recorded: Mapping[str, str]) -> bool:
    """Whether a user's file is the one that gave these fingerprints, for the job in `document`."""
    given = _changed(job, flatten(document), _DEFAULTS)
    for stage, reads in _READS.items():
        inputs = {key: value for key, value in given.items() if f"{key}.".startswith(reads)}
        earlier = [recorded["estimate"]] if "estimate" in recorded.keys() - {stage} else []
        found = digest([job.model.name, job.model.former_revision, stage, inputs, earlier])
        if found == recorded.get(stage):
            return True
    return False
