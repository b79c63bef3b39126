"""What each stage of a job depends on, and what its run folder holds. No result is written here."""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hpcmodels.io.journal import Journal
from hpcmodels.io.stores.formats import open_store, store_class
from hpcmodels.io.stores.layout import Arrays, Layout
from hpcmodels.io.stores.regions import recut
from hpcmodels.io.stores.store import Store
from hpcmodels.io.tables.writer import from_csv
from hpcmodels.protocol.engine import Problem
from hpcmodels.protocol.settings import Settings, with_overrides
from hpcmodels.workflow.jobs.job import Job, digest, stage_command, stages_of
from hpcmodels.workflow.runs.earlier import EarlierRelease, users_revision
from hpcmodels.workflow.runs.folder import RunFolder


class Plan:
    def __init__(self, job: Job, folder: RunFolder, arguments: Sequence[str] = ()) -> None:
        """`arguments` name this job and folder on the command line."""
        self.job, self.model, self.folder = job, job.model, folder
        self._arguments = arguments or [str(folder.path)]
        self._earlier = EarlierRelease(job, folder)
        self._problem: tuple[Settings, object, Problem] | None = None

    def command(self, stage: str, options: str = "") -> str:
        """What to type to run one stage of this job."""
        name, *more = stage_command(stage)
        return f"{shlex.join(['hpcmodels', name, *self._arguments, *more])} {options}".rstrip()

    def describe(self) -> None:
        self.folder.describe(
            model=self.model.name,
            job_hash=self.job.hash,
            job=self.job.document,
            revision=users_revision(self.job),
            fingerprints={stage: self.fingerprint(stage) for stage in stages_of(self.model)},
        )

    def sequence(self) -> list[str]:
        """The stages that come before the report, each after all that it needs."""

        def with_inputs(stage: str) -> Iterator[str]:
            for earlier in self.before(stage):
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
        former = self.model.former_problem if self._is_former("solve") else None
        make = former or self.model.problem
        if self._problem is None or self._problem[:2] != (settings, make):
            self._problem = settings, make, make(settings)
        return self._problem[2]

    def _is_former(self, stage: str) -> bool:
        """Whether an earlier release finished or began the stage."""
        return bool(self.kept(stage)) or stage in self.resumed()

    def before(self, stage: str) -> list[str]:
        """The stages whose results go into this one's."""
        if stage == "report":
            return [name for name in self.folder.recorded_stages() if name != stage]
        study = self.model.studies.get(stage)
        return self.upstream(stage) + ["solve"] * bool(study and study.uses_policies)

    def code(self, stage: str) -> str:
        """A hash of all the code that the stage runs: the package's, and a user's own."""
        return digest([self.model.name, self.model.revision, self.job.code[stage]])

    def fingerprint(self, stage: str) -> str:
        """A hash of everything that can change the stage's results. It is known before any work."""
        if kept := self.kept(stage):
            return kept
        today, begun = self._fingerprints(stage)
        return begun or today

    def _fingerprints(self, stage: str, without: Sequence[str] = ()) -> tuple[str, str | None]:
        """Today's, and the one of format 1 if the stage goes on with work from then."""
        if stage == "report":
            shown = {name: self.folder.record(name) for name in self.fresh_stages()}
            return digest([self.code(stage), self.job.document, shown]), None
        earlier = list(map(self.fingerprint, self.before(stage)))
        today = digest([self.code(stage), stage, self.job.inputs(stage, without), earlier])
        return today, self._earlier.begun(stage, today, earlier)

    def kept(self, stage: str) -> str | None:
        """The fingerprint of a result from an earlier release that still stands."""
        if not (fingerprint := self._earlier.kept(stage)):
            return None
        # It was made with the findings of every provider that had finished, in use now or not.
        stages, studies = stages_of(self.model), self.model.studies
        providers = [
            name
            for name in stages[: stages.index(stage)]
            if name in studies and studies[name].provides and self.folder.record(name)
        ]
        before = {*providers, *self.before(stage)} & set(stages)
        return fingerprint if all(map(self.kept, before)) else None

    def resumed(self) -> dict[str, tuple[str, str]]:
        """The stages that go on with an earlier release's work, with both their fingerprints."""
        stages = (stage for stage in self.model.resumes_former if not self.kept(stage))
        found = {stage: self._fingerprints(stage) for stage in stages}
        return {stage: (today, begun) for stage, (today, begun) in found.items() if begun}

    def claim_resumed(self) -> None:
        for stage, (today, begun) in self.resumed().items():
            self._earlier.claim(stage, today, begun)

    def _is_recorded(self, stage: str) -> bool:
        record = self.folder.record(stage)
        return record is not None and record["fingerprint"] == self.fingerprint(stage)

    def journals(self, stage: str) -> Path:
        """Journals outlive a stage's results, so going back to earlier settings costs little."""
        return self.folder.journals(stage, self.fingerprint(stage))

    def journal(self, stage: str, name: str) -> Journal:
        if ignored := self.model.studies[stage].lasting.get(name):
            lasting, _ = self._fingerprints(stage, ignored)
            return Journal(self.folder.journals(stage, lasting) / name)
        return Journal(self.journals(stage) / name)

    def is_fresh(self, stage: str) -> bool:
        return self.folder.is_fresh(stage, self.fingerprint(stage))

    def fresh_stages(self) -> list[str]:
        return [
            stage for stage in stages_of(self.model) if stage != "report" and self.is_fresh(stage)
        ]

    def stale_stages(self) -> list[str]:
        """Stages whose results in the folder come from other settings or other code."""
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
            former=self._is_former(stage),
        )

    def policies(self, *, published: bool = True) -> Store:
        if published and self.has_foreign_policies():
            return open_store(self.folder.path / f"policies.{self.job.settings.storage.format}")
        return self.store("solve", "policies", self.problem.layout, published=published)

    def has_foreign_policies(self) -> bool:
        """Whether they are kept from an earlier solver, to whose work today's cannot add."""
        return "solve" not in self.model.resumes_former and bool(self.kept("solve"))

    def arrays(self, policies: Store) -> Arrays | None:
        """The policies as today's code reads them, or None if an earlier solver's do not fit."""
        return recut(policies, self.problem.layout) if self.has_foreign_policies() else policies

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
