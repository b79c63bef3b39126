"""What `submit` leaves in a run folder: scripts, logs, and a record of the jobs of each stage."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcmodels.io import files
from hpcmodels.workflow.arrays.division import Division
from hpcmodels.workflow.runs.folder import SUBMITTED_JOB, RunFolder
from hpcmodels.workflow.runs.plan import Plan

JOB = SUBMITTED_JOB
LOGS = "slurm/logs"
_RECORD = "slurm/submitted.json"


def script(folder: RunFolder, step: str) -> Path:
    return folder.path / "slurm" / f"{step}.sbatch"


def exists(folder: RunFolder) -> bool:
    return (folder.path / _RECORD).exists()


def save(plan: Plan, stages: Mapping[str, Mapping[str, Any]]) -> None:
    """Each stage has `jobs`, the ids by step, and `tasks`, the size of its array or 0."""
    record = {stage: {"key": _key(plan, stage), **entry} for stage, entry in stages.items()}
    files.write_json(plan.folder.path / _RECORD, record)


def _key(plan: Plan, stage: str) -> str:
    return plan.job.hash if stage == "report" else plan.fingerprint(stage)


def _entry(plan: Plan, stage: str) -> Mapping[str, Any]:
    entry = (files.read_record(plan.folder.path / _RECORD) or {}).get(stage)
    return entry if isinstance(entry, dict) and entry.get("key") == _key(plan, stage) else {}


def division(plan: Plan, stage: str) -> Division | None:
    """The array that was last submitted for the stage, if it had these settings."""
    tasks = _entry(plan, stage).get("tasks")
    return Division.of(tasks) if tasks else None


def logs(plan: Plan, stage: str) -> list[Path] | None:
    """The logs of the stage's jobs that have started, in order. None if it was not submitted."""
    jobs = _entry(plan, stage).get("jobs")
    if not jobs:
        return None
    return [
        path
        for step, job in jobs.items()
        for path in sorted((plan.folder.path / LOGS).glob(f"{step}-{job}[._]*"))
    ]
