"""The Python calls that match the commands. Under `mpiexec`, every rank makes the same call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import pandas as pd

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.report.page import PAGE
from hpcmodels.workflow.doctor import diagnose
from hpcmodels.workflow.job import JobSource
from hpcmodels.workflow.runner import make_plan, open_run
from hpcmodels.workflow.status import status_of
from hpcmodels.workflow.template import write_job

if TYPE_CHECKING:
    import xarray

__all__ = [
    "HpcmodelsError",
    "InputError",
    "doctor",
    "init",
    "report",
    "run",
    "simulate",
    "solve",
    "status",
    "verify",
]


class _Options(TypedDict, total=False):
    """The keyword arguments of every call that runs a job. docs/python.md describes them."""

    out: str | os.PathLike[str] | None
    overrides: Mapping[str, Any] | None
    threads: int | None
    ranks_per_task: int
    repair: bool
    quiet: bool


def _stage_tables(stage: str, job: JobSource, options: _Options) -> dict[str, pd.DataFrame]:
    with open_run(job, **options) as runner:
        runner.ensure(stage)
        return runner.plan.tables(stage)


def run(job: JobSource, **options: Unpack[_Options]) -> dict[str, pd.DataFrame]:
    """Run every stage that the job lists, write the report, and return all tables by name."""
    with open_run(job, **options) as runner:
        runner.ensure("report")
        return runner.plan.tables(*runner.plan.fresh_stages())


def solve(job: JobSource, **options: Unpack[_Options]) -> "xarray.Dataset":
    """Solve the model and return its policies, which are read from disk as they are used."""
    with open_run(job, **options) as runner:
        dataset: xarray.Dataset = runner.policies.to_xarray()
        return dataset


def simulate(job: JobSource, **options: Unpack[_Options]) -> dict[str, pd.DataFrame]:
    """Simulate the model, solving it first if need be, and return the tables by name."""
    return _stage_tables("simulate", job, options)


def verify(job: JobSource, **options: Unpack[_Options]) -> dict[str, pd.DataFrame]:
    """Compare the fast solver with the plain one and with finer grids. A failed check raises."""
    return _stage_tables("verify", job, options)


def report(job: JobSource, **options: Unpack[_Options]) -> Path:
    """Write the report, after any of the job's stages that are missing, and return its path."""
    with open_run(job, **options) as runner:
        runner.ensure("report")
        return runner.plan.folder.path / PAGE


def status(
    job: JobSource,
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The state of each stage. It changes nothing, and works while the job runs."""
    return status_of(make_plan(job, out, overrides))


def init(name: str | os.PathLike[str], *, model: str | None = None) -> Path:
    """Write a commented job file to edit, and return its path."""
    return write_job(os.fspath(name), model)


def doctor() -> pd.DataFrame:
    """Check MPI, its launcher, threads, the kernel cache and SLURM."""
    return diagnose()
