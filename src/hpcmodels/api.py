"""The Python calls that match the commands. Under `mpiexec`, every rank makes the same call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import pandas as pd

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.report.page import PAGE
from hpcmodels.workflow.arrays import shares
from hpcmodels.workflow.doctor import diagnose
from hpcmodels.workflow.jobs.job import JobSource
from hpcmodels.workflow.jobs.template import write_job
from hpcmodels.workflow.runs.finished import Run, read_run
from hpcmodels.workflow.runs.runner import Runner, join_run, make_plan, open_run
from hpcmodels.workflow.runs.status import status_of
from hpcmodels.workflow.slurm import submission

if TYPE_CHECKING:
    import xarray

__all__ = [
    "HpcmodelsError",
    "InputError",
    "Run",
    "compare",
    "doctor",
    "estimate",
    "infer",
    "init",
    "load",
    "merge",
    "optimize",
    "policy",
    "profile",
    "report",
    "run",
    "simulate",
    "solve",
    "status",
    "submit",
    "sweep",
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


class _ArrayOptions(_Options, total=False):
    """For stages that an array can share out. docs/cluster.md describes them."""

    task: int | None
    tasks: int | None


def _stage_tables(stage: str, job: JobSource, options: _Options) -> dict[str, pd.DataFrame]:
    with shares.open_stage(stage, job, **options) as runner:
        if runner is None:
            return {}
        plan = runner.plan
        return plan.tables(*plan.fresh_stages()) if stage == "report" else plan.tables(stage)


def _policies(runner: Runner) -> "xarray.Dataset":
    """With the labels that were stored. Another kind of CPU would compute other last bits."""
    from hpcmodels.io.stores.dataset import to_xarray
    from hpcmodels.io.stores.formats import open_store

    return to_xarray(open_store(runner.policies.path))


def load(folder: str | os.PathLike[str]) -> Run:
    """Read a run folder's results, without computing or writing anything.

    It works on a folder from any release, after a move, and without the model's file.
    """
    return read_run(Path(folder).expanduser())


def run(
    job: JobSource, *, stage: str | None = None, **options: Unpack[_ArrayOptions]
) -> dict[str, pd.DataFrame]:
    """Run every stage that the job lists, write the report, and return all tables by name.

    With `stage`, run only that stage and what it needs, and return its tables.
    """
    return _stage_tables(stage or "report", job, options)


def solve(job: JobSource, **options: Unpack[_ArrayOptions]) -> "xarray.Dataset | None":
    """Solve the model and return its policies, which are read from disk as they are used.

    A task of an array solves only its share, and returns None.
    """
    with shares.open_stage("solve", job, **options) as runner:
        return _policies(runner) if runner else None


def policy(
    job: JobSource, at: pd.DataFrame | Mapping[str, Any], **options: Unpack[_Options]
) -> pd.DataFrame:
    """The solution of a model of your own, at any states. It is solved first if need be.

    `at` is a DataFrame, or a dict of numbers and of lists of one length. It has each state and seen
    shock, and `period` unless the model has no end. The result has a row for each point and each
    open discrete option: the columns of `at`, each choice, `probability`, and its `value`.
    """
    try:
        single = isinstance(at, Mapping) and not any(map(pd.api.types.is_list_like, at.values()))
        points = pd.DataFrame([at] if single else at)
    except (ValueError, TypeError):
        raise InputError(
            "at must be a DataFrame, or a dict of numbers and of lists of one length."
        ) from None
    with open_run(job, **options) as runner:
        return runner.policy_at(points)


def merge(
    job: JobSource, *, stage: str | None = None, **options: Unpack[_Options]
) -> "xarray.Dataset | None":
    """Check what an array's tasks have left. If that was the solve, return the policies."""
    with join_run(job, **options) as runner:
        return _policies(runner) if "solve" in shares.merge(runner, stage) else None


def simulate(job: JobSource, **options: Unpack[_Options]) -> dict[str, pd.DataFrame]:
    """Simulate the model, solving it first if need be, and return the tables by name."""
    return _stage_tables("simulate", job, options)


def estimate(job: JobSource, **options: Unpack[_ArrayOptions]) -> dict[str, pd.DataFrame]:
    """Estimate parameters by the simulated method of moments."""
    return _stage_tables("estimate", job, options)


def infer(job: JobSource, **options: Unpack[_ArrayOptions]) -> dict[str, pd.DataFrame]:
    """Compute standard errors, the over-identification test and sensitivity."""
    return _stage_tables("infer", job, options)


def profile(job: JobSource, **options: Unpack[_Options]) -> dict[str, pd.DataFrame]:
    """Trace the objective along parameters, with the others fitted again, and give intervals."""
    return _stage_tables("profile", job, options)


def sweep(job: JobSource, **options: Unpack[_ArrayOptions]) -> dict[str, pd.DataFrame]:
    """Compute the moments and the objective over parameter values."""
    return _stage_tables("sweep", job, options)


def compare(job: JobSource, **options: Unpack[_ArrayOptions]) -> dict[str, pd.DataFrame]:
    """Set contracts or economies side by side, with welfare."""
    return _stage_tables("compare", job, options)


def optimize(job: JobSource, **options: Unpack[_ArrayOptions]) -> dict[str, pd.DataFrame]:
    """Find the best budget-neutral contract of each family."""
    return _stage_tables("optimize", job, options)


def verify(job: JobSource, **options: Unpack[_Options]) -> dict[str, pd.DataFrame]:
    """Compare the fast solver with the plain one and with finer grids. A failed check raises."""
    return _stage_tables("verify", job, options)


def report(job: JobSource, **options: Unpack[_Options]) -> Path:
    """Write the report, after any of the job's stages that are missing, and return its path."""
    with open_run(job, **options) as runner:
        runner.ensure("report")
        return runner.plan.folder.path / PAGE


def submit(
    job: JobSource,
    *,
    cluster: str | os.PathLike[str],
    dry_run: bool = False,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Submit what the job still lacks as dependent SLURM jobs, and return a row for each."""
    return submission.submit(make_plan(job, out, overrides), cluster, dry_run=dry_run, quiet=quiet)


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


def doctor(*, out: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Check MPI, its launcher, threads, the kernel cache, the run folder `out` and SLURM."""
    return diagnose(out)
