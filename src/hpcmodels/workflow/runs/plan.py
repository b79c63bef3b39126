"""What each stage of a job depends on, and what its run folder holds. No result is written here."""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hpcmodels.io.journal import Journal
from hpcmodels.io.stores.layout import Layout
from hpcmodels.io.stores.store import Store, store_class
from hpcmodels.io.tables.writer import from_csv
from hpcmodels.protocol.engine import Problem
from hpcmodels.protocol.settings import Settings, with_overrides
from hpcmodels.workflow.jobs.job import Job, digest, stage_command, stages_of
from hpcmodels.workflow.runs.folder import RunFolder


class Plan:
    def __init__(self, job: Job, folder: RunFolder, arguments: Sequence[str] = ()) -> None:
        """`arguments` name this job and folder on the command line."""
        self.job, self.model, self.folder = job, job.model, folder
        self._arguments = arguments or [str(folder.path)]
        self._problem: tuple[Settings, Problem] | None = None

    def command(self, stage: str, options: str = "") -> str:
        """What to type to run one stage of this job."""
        name, *more = stage_command(stage)
        return f"{shlex.join(['hpcmodels', name, *self._arguments, *more])} {options}".rstrip()

    def describe(self) -> None:
        self.folder.describe(self.model.name, self.job.document, self.job.hash)

    def sequence(self) -> list[str]:
        """The stages that come before the report, each after all that it needs."""

        def with_inputs(stage: str) -> Iterator[str]:
            study = self.model.studies.get(stage)
            for earlier in self.upstream(stage) + ["solve"] * bool(study and study.uses_policies):
                yield from with_inputs(earlier)
            yield stage

        listed = (stage for stage in stages_of(self.model)[:-1] if stage in self.job.stages)
        return list(dict.fromkeys(name for stage in listed for name in with_inputs(stage)))

    def upstream(self, stage: str) -> list[str]:
        """The studies that come before a stage: those that it needs, and the providers in use."""
        studies = self.model.studies
        needs = studies[stage].needs if stage in studies else ()
        before = []
        for name, study in studies.items():
            if name == stage and study.provides:
                break
            if name in needs or (
                study.provides and (name in self.job.stages or self._is_recorded(name))
            ):
                before.append(name)
        return before

    def settings(self, stage: str) -> Settings:
        """The job's settings, with what the finished studies upstream have found."""
        overrides: dict[str, Any] = {}
        for name in filter(self._is_recorded, self.upstream(stage)):
            overrides |= (self.folder.record(name) or {}).get("overrides", {})
        return with_overrides(self.job.settings, overrides)

    @property
    def problem(self) -> Problem:
        settings = self.settings("solve")
        if self._problem is None or self._problem[0] != settings:
            self._problem = settings, self.model.problem(settings)
        return self._problem[1]

    def fingerprint(self, stage: str, without: Sequence[str] = ()) -> str:
        """A hash of everything that can change the stage's results. It is known before any work."""
        model, job = self.model, self.job
        if stage == "report":
            shown = {name: self.folder.record(name) for name in self.fresh_stages()}
            return digest([job.document, shown])
        earlier = self.upstream(stage)
        if stage == "solve":
            inputs = job.values((*model.solve_reads, "storage"), model.solve_ignores)
        else:
            inputs = job.values(model.studies[stage].reads, without)
            earlier += ["solve"] * model.studies[stage].uses_policies
        return digest(
            [model.name, model.revision, stage, inputs, list(map(self.fingerprint, earlier))]
        )

    def _is_recorded(self, stage: str) -> bool:
        record = self.folder.record(stage)
        return record is not None and record["fingerprint"] == self.fingerprint(stage)

    def journals(self, stage: str) -> Path:
        """Journals outlive a stage's results, so going back to earlier settings costs little."""
        return self.folder.path / "journals" / f"{stage}-{self.fingerprint(stage)}"

    def journal(self, stage: str, name: str) -> Journal:
        if ignored := self.model.studies[stage].lasting.get(name):
            folder = self.journals(stage).with_name(f"{stage}-{self.fingerprint(stage, ignored)}")
            return Journal(folder / name)
        return Journal(self.journals(stage) / name)

    def is_fresh(self, stage: str) -> bool:
        return self.folder.is_fresh(stage, self.fingerprint(stage))

    def fresh_stages(self) -> list[str]:
        return [
            stage for stage in stages_of(self.model) if stage != "report" and self.is_fresh(stage)
        ]

    def stale_stages(self) -> list[str]:
        """Stages whose results in the folder come from other settings."""
        return [
            stage
            for stage in self.folder.recorded_stages()
            if stage in stages_of(self.model) and not self._is_recorded(stage)
        ]

    def workspace(self, stage: str) -> Path:
        return self.folder.workspace(stage, self.fingerprint(stage))

    def store(self, stage: str, name: str, layout: Layout, *, published: bool) -> Store:
        storage = self.job.settings.storage
        kind = store_class(storage.format)
        home = self.folder.path if published else self.workspace(stage)
        return kind(
            home / f"{name}{kind.suffix}",
            layout,
            self.fingerprint(stage),
            compress=storage.compress,
        )

    def policies(self, *, published: bool = True) -> Store:
        return self.store("solve", "policies", self.problem.layout, published=published)

    def tables(self, *stages: str, own: bool = False) -> dict[str, pd.DataFrame]:
        """The tables of finished stages, by name. With `own`, no later stage's fuller versions."""
        folder = self.folder
        paths = (
            folder.file_of(stage, name) if own else folder.path / name
            for stage in stages
            for name in (folder.record(stage) or {"files": {}})["files"]
            if name.startswith("tables/") and name.endswith(".csv")
        )
        return {path.stem: from_csv(path.read_bytes()) for path in paths}
