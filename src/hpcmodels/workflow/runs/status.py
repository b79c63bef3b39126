"""The state of each stage, judged from the run folder and, if the run uses SLURM, its queue."""

import functools
from collections.abc import Sequence

import pandas as pd

from hpcmodels.errors import HpcmodelsError, InputError, note
from hpcmodels.io.locks import is_locked
from hpcmodels.parallel.team import Team
from hpcmodels.workflow.arrays import pieces
from hpcmodels.workflow.jobs.job import stages_of
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.runs.remarks import on_earlier_release, why_stale
from hpcmodels.workflow.slurm import submitted
from hpcmodels.workflow.slurm.chain import step_names
from hpcmodels.workflow.slurm.logs import cause
from hpcmodels.workflow.slurm.scheduler import Queued
from hpcmodels.workflow.slurm.submission import queue_of


def _finished(plan: Plan, stage: str) -> tuple[str, str] | None:
    record = plan.folder.record(stage)
    if not (record and plan.is_fresh(stage)):
        return None
    if stage == "solve":
        try:
            store = plan.policies()
        except InputError as error:
            return "damaged", str(error)
        for fault in filter(None, map(store.fault, store.parts)):
            return "damaged", fault + "; mend it with --repair" * (not plan.has_foreign_policies())
    if record.get("failure"):
        return "failed", record["failure"]
    by = ", by an earlier release" if plan.kept(stage) else ""
    return "done", f"in {record['cost']['seconds']:.1f} s{by}"


def _progress(plan: Plan, stage: str) -> str:
    study = plan.model.studies.get(stage)
    if study and study.so_far:
        return study.so_far(plan.settings(stage), functools.partial(plan.journal, stage))
    if stage == "solve" and plan.workspace(stage).exists():
        store = plan.policies(published=False)
        return f"{len(store.finished())} of {len(store.layout.units)} units done"
    if study and study.pieces and plan.journals(stage).exists():
        count = pieces.count(plan, stage)
        return f"{count - len(pieces.missing(plan, stage, Team()))} of {count} pieces done"
    return ""


def _in_queue(jobs: Sequence[Queued]) -> tuple[str, str]:
    waiting = [queued for queued in jobs if queued.state == "PENDING"]
    ids = ", ".join(dict.fromkeys(queued.job for queued in jobs))
    if len(waiting) == len(jobs):
        first = min(waiting, key=lambda queued: int(queued.job))
        return "queued", f"SLURM job {ids}: waiting ({first.reason})"
    return "running", f"SLURM job {ids}: {len(jobs) - len(waiting)} running, {len(waiting)} waiting"


def _unfinished(plan: Plan, stage: str, queue: Sequence[Queued]) -> tuple[str, ...]:
    """The stage's state, and then the parts of its detail."""
    roster, progress = pieces.roster(plan, stage), _progress(plan, stage)
    arrays = roster.jobs()
    if jobs := [job for job in queue if job.step in step_names(stage) or job.job in arrays]:
        state, detail = _in_queue(jobs)
        return state, progress, detail
    begun = bool(progress) or plan.workspace(stage).exists()
    if plan.folder.has_running_tasks(stage) or (begun and is_locked(plan.folder.lock)):
        return "running", progress
    logs, lacking = submitted.logs(plan, stage), ""
    if division := roster.division():
        if absent := pieces.missing(plan, stage, Team(), checksums=False):
            lacking = pieces.summary(plan, stage, division, absent)
        elif not logs:
            return "unmerged", progress, "every task has finished"
    if logs:
        return "failed", progress, lacking, cause(logs)
    if begun:
        return "interrupted", progress, lacking
    record = plan.folder.record(stage)
    if record and record["fingerprint"] != plan.fingerprint(stage):
        return "stale", why_stale(plan, stage)
    if logs is not None:
        return "missing", "its SLURM job was cancelled before it started"
    return "missing", "" if stage in (*plan.sequence(), "report") else "not among the job's stages"


def status_of(plan: Plan) -> pd.DataFrame:
    plan.folder.check(plan.model.name)
    for remark in on_earlier_release(plan):
        note(remark)
    # The queue is read first: a job that ends in between has left its results by then.
    try:
        queue, trouble = queue_of(plan), ""
    except HpcmodelsError as error:
        queue, trouble = [], str(error)
    rows = []
    for stage in stages_of(plan.model):
        state, *details = _finished(plan, stage) or _unfinished(plan, stage, queue)
        if trouble and not plan.is_fresh(stage) and submitted.logs(plan, stage) is not None:
            state, details = "unknown", [_progress(plan, stage), trouble]
        rows.append((stage, state, "; ".join(filter(None, details))))
    return pd.DataFrame(rows, columns=["stage", "state", "detail"])
