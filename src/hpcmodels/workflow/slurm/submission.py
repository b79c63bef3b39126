"""Submitting the steps that a job still lacks, each waiting for the one before."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import tomli_w

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.io import files
from hpcmodels.workflow.arrays import pieces
from hpcmodels.workflow.jobs.job import stages_of
from hpcmodels.workflow.jobs.registry import OBJECT
from hpcmodels.workflow.runs import stores
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.runs.progress import Display
from hpcmodels.workflow.slurm import scheduler, submitted
from hpcmodels.workflow.slurm.chain import Step, script_of, steps_of
from hpcmodels.workflow.slurm.profile import Profile, load_profile


def queue_of(plan: Plan) -> list[scheduler.Queued]:
    """The run's jobs that are waiting or running. SLURM is asked only if the run has used it."""
    arrays = {job for stage in stages_of(plan.model) for job in pieces.roster(plan, stage).jobs()}
    used = arrays or submitted.exists(plan.folder)
    return scheduler.queue(plan.folder.path, arrays) if used else []


def _require_idle(plan: Plan) -> None:
    if jobs := list(dict.fromkeys(queued.job for queued in queue_of(plan))):
        raise InputError(
            f"{plan.folder.path} still has jobs in the queue. Wait for them to end, or cancel them "
            f"with: scancel {' '.join(jobs)}"
        )


def _prepare(plan: Plan, profile: Profile, display: Display) -> tuple[list[Step], dict[str, str]]:
    steps = steps_of(plan, profile)
    scripts = {step.name: script_of(step, profile, plan.folder.path) for step in steps}
    if "solve" in scripts:
        store = pieces.store_of(plan)
        display.say(f"solve: {stores.size_of(store)}")
        stores.require_room(store, "the policies")
    return steps, scripts


def _condition(before: Step) -> str:
    """A merge runs even if tasks failed, so that its log names them."""
    return "afterany" if before.tasks else "afterok"


def _send(plan: Plan, steps: Sequence[Step]) -> dict[str, str]:
    """Submit the steps, all or none, with the first held. Returns their ids."""
    jobs: dict[str, str] = {}
    stages: dict[str, dict[str, Any]] = {}
    try:
        for before, step in zip([None, *steps], steps, strict=False):
            wait = ["--hold"]
            if before:
                dependency = f"--dependency={_condition(before)}:{jobs[before.name]}"
                wait = [dependency, "--kill-on-invalid-dep=yes"]
            script = submitted.script(plan.folder, step.name).resolve()
            jobs[step.name] = scheduler.sbatch([*wait, str(script)])
            entry = stages.setdefault(step.stage, {"tasks": step.tasks, "jobs": {}})
            entry["jobs"][step.name] = jobs[step.name]
        submitted.save(plan, stages)
    except BaseException:
        if jobs:
            with contextlib.suppress(HpcmodelsError):
                scheduler.call("scancel", *jobs.values())
        raise
    return jobs


def _table(
    plan: Plan, steps: Sequence[Step], scripts: Mapping[str, str], jobs: Mapping[str, str]
) -> pd.DataFrame:
    rows = [
        (
            step.name,
            jobs.get(step.name, ""),
            step.array,
            step.resources.ranks,
            step.resources.threads,
            f"{_condition(before)}:{before.name}" if before else "",
            str(submitted.script(plan.folder, step.name)),
            scripts[step.name],
        )
        for before, step in zip([None, *steps], steps, strict=False)
    ]
    columns = ["step", "job", "array", "ranks", "threads", "after", "path", "script"]
    return pd.DataFrame(rows, columns=columns)


def submit(
    plan: Plan, cluster: str | os.PathLike[str], *, dry_run: bool, quiet: bool
) -> pd.DataFrame:
    if plan.job.reference == OBJECT:
        raise InputError(
            "submit needs the model in a file, because each SLURM job loads it anew. Save its "
            'functions and MODEL in mine.py, and give "mine.py" as the job\'s model.'
        )
    profile, folder = load_profile(os.fspath(cluster)), plan.folder
    folder.check(plan.model.name)
    if not dry_run:
        scheduler.require_slurm()
        _require_idle(plan)
    steps, scripts = _prepare(plan, profile, Display(active=not quiet))
    wanted = [step for step in steps if step.todo or not step.tasks]
    if dry_run or not steps:
        return _table(plan, wanted, scripts, {})
    with folder.held(plan.model.name):
        _require_idle(plan)  # another submit may have come first
        if folder.manifest() is None:
            plan.describe()
        submitted.save(plan, {})  # the earlier record would vouch for scripts that we now replace
        # The jobs read this copy, so the user's file may change while they wait.
        document = {"keep_earlier": plan.job.keeps_earlier} | plan.job.document
        files.write_bytes(folder.path / submitted.JOB, tomli_w.dumps(document).encode())
        for name, script in scripts.items():
            files.write_bytes(submitted.script(folder, name), os.fsencode(script))
        with files.writing(folder.path / submitted.LOGS):
            (folder.path / submitted.LOGS).mkdir(exist_ok=True)
        jobs = _send(plan, wanted)
    scheduler.call("scontrol", "release", jobs[wanted[0].name])  # now that the folder is free
    return _table(plan, wanted, scripts, jobs)
