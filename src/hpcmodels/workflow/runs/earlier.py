"""What an earlier release has left in a run folder: results to keep, and work to go on with."""

import copy
import functools
from collections.abc import Mapping
from typing import Any

import pydantic

from hpcmodels.io import files
from hpcmodels.workflow.jobs.job import Job, fill_former_defaults
from hpcmodels.workflow.runs import format_1
from hpcmodels.workflow.runs.folder import RunFolder, package_versions


def is_earlier(record: Mapping[str, Any]) -> bool:
    release = record.get("versions", {}).get("hpcmodels")
    return "code" not in record or release != package_versions().get("hpcmodels")


def users_revision(job: Job) -> str:
    """The part of a model's revision that does not change with the release."""
    return job.model.revision.partition("+")[0]


def _claim(stage: str) -> str:
    return f"stages/resumed/{stage}.json"


class EarlierRelease:
    def __init__(self, job: Job, folder: RunFolder) -> None:
        self._job, self._folder = job, folder
        self._fits = functools.cache(self._check_fit)

    def kept(self, stage: str) -> str | None:
        """The fingerprint of a stage that it finished with this job's settings."""
        record = self._folder.record(stage) if self._job.keeps_earlier else None
        if record and is_earlier(record) and self._fits(stage, record["fingerprint"]):
            return str(record["fingerprint"])
        return None

    @functools.cached_property
    def _manifest(self) -> dict[str, Any]:
        """As it was before this run changed anything."""
        manifest = self._folder.manifest() or {"job": {}, "fingerprints": {}}
        records = {stage: self._folder.record(stage) for stage in self._folder.recorded_stages()}
        every = {stage: record["fingerprint"] for stage, record in records.items() if record}
        return {"fingerprints": every} | manifest  # format 1 had no such list

    @functools.cached_property
    def _recorded(self) -> Job | None:
        """The folder's own job, unless the user's model has been edited since."""
        job, manifest = self._job, self._manifest
        document = copy.deepcopy(manifest["job"])
        stages = tuple(document.pop("stages", ()))
        document.pop("model", None)
        fill_former_defaults(document, job.model)
        try:
            settings = job.model.settings.model_validate(document)
        except pydantic.ValidationError:
            return None
        recorded = Job(job.model, job.reference, settings, stages, job.default_folder)
        if "revision" in manifest:
            same = manifest["revision"] == users_revision(job)
        else:
            same = not job.model.revision or format_1.has_same_file(
                recorded, manifest["job"], manifest["fingerprints"]
            )
        return recorded if same else None

    def _check_fit(self, stage: str, fingerprint: str) -> bool:
        return (
            self._manifest["fingerprints"].get(stage) == fingerprint
            and self._recorded is not None
            and self._recorded.inputs(stage) == self._job.inputs(stage)
            and self._folder.is_fresh(stage, fingerprint)
        )

    def begun(self, stage: str, today: str, earlier: list[str]) -> str | None:
        """The fingerprint under which it began a stage, if today's code may finish that work.

        The first code to go on with it claims it, so that the work never mixes two edits.
        """
        folder = self._folder
        if stage not in self._job.model.resumes_former:
            return None
        if claim := files.read_record(folder.path / _claim(stage), "today", "former"):
            return str(claim["former"]) if claim["today"] == today else None
        if (folder.manifest() or {}).get("format_version") != 1:
            return None
        former = format_1.fingerprint(self._job, stage, earlier)
        finished = (folder.record(stage) or {}).get("fingerprint") == former
        homes = folder.workspace(stage, former), folder.journals(stage, former)
        return former if not finished and any(home.exists() for home in homes) else None

    def claim(self, stage: str, today: str, former: str) -> None:
        if not (path := self._folder.path / _claim(stage)).exists():
            files.write_json(path, {"today": today, "former": former})
