"""What `submit` leaves in a run folder: scripts, logs, and a record of the jobs of each stage."""

import os
import re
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


def directive(option: str) -> str:
    name, _, value = option.partition("=")
    if re.search(r"[^\w%/.,:+@=-]", value):
        option = '{}="{}"'.format(name, re.sub(r'(["\\])', r"\\\1", value))
    return f"#SBATCH {option}"


def is_copy(folder: RunFolder) -> bool:
    """Whether the scripts work in another folder, from which this one was copied or moved."""
    here = os.fsencode(directive(f"--chdir={folder.path.resolve()}") + "\n")
    report = script(folder, "report")  # every chain ends with it
    return report.is_file() and here not in report.read_bytes()


def exists(folder: RunFolder) -> bool:
    return (folder.path / _RECORD).exists()


def save(plan: Plan, stages: Mapping[str, Mapping[str, Any]]) -> None:
    """Each stage has `jobs` (the ids by step), `tasks` (its array's size, or 0) and `cluster`."""
    record = {stage: {"key": _key(plan, stage), **entry} for stage, entry in stages.items()}
    files.write_json(plan.folder.path / _RECORD, record)


def _key(plan: Plan, stage: str) -> str:
    return plan.job.hash if stage == "report" else plan.fingerprint(stage)


def _entries(folder: RunFolder) -> dict[str, dict[str, Any]]:
    record = files.read_record(folder.path / _RECORD) or {}
    return {stage: entry for stage, entry in record.items() if isinstance(entry, dict)}


def _entry(plan: Plan, stage: str) -> Mapping[str, Any]:
    entry = _entries(plan.folder).get(stage, {})
    return entry if entry.get("key") == _key(plan, stage) and not is_copy(plan.folder) else {}


def cluster(folder: RunFolder) -> str:
    """The cluster that took the last chain, whatever its settings, or "" for the default."""
    return max((str(entry.get("cluster", "")) for entry in _entries(folder).values()), default="")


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
