"""Running a job's stages in a folder. Every rank makes the same calls; rank 0 keeps the books."""

import contextlib
import os
import resource
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcmodels.errors import HpcmodelsError
from hpcmodels.io import files
from hpcmodels.io.store import Store, checksum
from hpcmodels.parallel.team import Team, assemble
from hpcmodels.report.tables import to_csv
from hpcmodels.workflow import stores
from hpcmodels.workflow.engine import FolderEngine
from hpcmodels.workflow.folder import RunFolder, package_versions
from hpcmodels.workflow.job import JobSource, digest, load_job, require_stage, stages_of
from hpcmodels.workflow.plan import Plan
from hpcmodels.workflow.progress import Display
from hpcmodels.workflow.reporting import build_report


class Runner:
    def __init__(self, plan: Plan, team: Team, display: Display, *, repair: bool) -> None:
        self.plan, self.team, self.display = plan, team, display
        self._repair = repair
        self._ensured: set[str] = set()
        self._warm = False
        self._started = (0.0, 0.0)

    def ensure(self, stage: str) -> None:
        """Bring a stage, and first all that it needs, up to date."""
        if stage in self._ensured:
            return
        with self.team.together():
            require_stage(self.plan.model, stage)
        if stage == "report":
            self._report()
        else:
            for earlier in self.team.by_leader(lambda: self.plan.upstream(stage)):
                self.ensure(earlier)
            if stage == "solve":
                self._solve()
            else:
                self._study(stage)
        self._ensured.add(stage)

    @property
    def policies(self) -> Store:
        self.ensure("solve")
        return self.plan.policies()

    def _is_fresh(self, stage: str) -> bool:
        return self.team.by_leader(lambda: self.plan.is_fresh(stage))

    def _solve(self) -> None:
        plan, team = self.plan, self.team
        with team.together():
            problem = plan.problem
        if self._is_fresh("solve"):
            published = plan.policies()
            if not self._repair:
                stores.require_sound(published, team)
            if not (self._repair and stores.faults(published, published.parts, team)):
                self.display.say("solve: up to date")
                return
            team.by_leader(lambda: plan.folder.reopen("solve", plan.fingerprint("solve")))
        store = plan.policies(published=False)
        if done := stores.resume(store, team, "the policies"):
            self.display.say(f"solve: resuming with {done} of {len(store.layout.units)} units done")
        self._start()
        problem.solve(store, team, self.display.progress("solve"))
        team.by_leader(store.index)
        self._publish("solve", {}, [store.path.name])

    def _study(self, stage: str) -> None:
        plan, study = self.plan, self.plan.model.studies[stage]
        policies = self.policies if study.uses_policies else None
        if self._is_fresh(stage):
            self.display.say(f"{stage}: up to date")
        else:
            self._start()
            engine = FolderEngine(self.team, plan, stage, self.display)
            findings = study.run(plan.settings(stage), policies, engine)
            contents = {
                f"tables/{name}.csv": to_csv(table) for name, table in findings.tables.items()
            }
            notes = {
                "failure": findings.failure,
                "overrides": dict(findings.overrides),
                "warnings": list(findings.warnings),
            }
            self._publish(stage, contents | dict(findings.files), engine.stores, **notes)
        record = self.team.by_leader(lambda: plan.folder.record(stage) or {})
        for warning in record.get("warnings", ()):
            self.display.say(f"Warning: {warning}")
        with self.team.together():
            if failure := record.get("failure"):
                raise HpcmodelsError(failure)

    def _report(self) -> None:
        plan = self.plan
        for stage in stages_of(plan.model)[:-1]:
            if stage in plan.job.stages:
                self.ensure(stage)
        if self._is_fresh("report"):
            self.display.say("report: up to date")
            return
        policies = self.policies if self._is_fresh("solve") else None
        self._started = (time.perf_counter(), time.process_time())
        with self.team.together():
            contents = build_report(plan, policies) if self.team.leads else {}
        self._publish("report", contents)

    def _start(self) -> None:
        """Compile on rank 0, so that the others find the cache warm, and then start the clocks."""
        if not self._warm:
            self._warm, began = True, time.perf_counter()
            self.display.progress("compile")
            self.team.by_leader(self.plan.model.warm_up)
            if (seconds := time.perf_counter() - began) > 3:
                self.display.say(f"compile: done in {seconds:.0f} s, and kept for later runs")
        self._started = (time.perf_counter(), time.process_time())

    def _cost(self) -> dict[str, Any]:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        used = self.team.collect([time.process_time() - self._started[1], peak])
        return {
            "seconds": time.perf_counter() - self._started[0],
            "cpu_seconds": sum(cpu for cpu, _ in used),
            "ranks": self.team.size,
            "threads": self.team.threads,
            "peak_bytes": max(peak for _, peak in used),
        }

    def _publish(
        self,
        stage: str,
        contents: Mapping[str, bytes],
        store_names: Sequence[str] = (),
        **notes: Any,
    ) -> None:
        plan, cost = self.plan, self._cost()

        def commit() -> None:
            workspace = plan.workspace(stage)
            for name, content in contents.items():
                files.write_bytes(workspace / name, content)
            record = {
                "fingerprint": plan.fingerprint(stage),
                "files": {name: checksum(workspace / name) for name in contents},
                "stores": list(store_names),
                **notes,
                "cost": cost,
                "versions": package_versions(),
            }
            _describe(plan)
            stale = plan.stale_stages()
            if others := [name for name in stale if name not in (stage, "report")]:
                self.display.say(
                    f"set aside in superseded/, as made with other settings: {', '.join(others)}"
                )
            plan.folder.publish(stage, record, [*stale, "report"])
            for name in plan.stale_stages():  # those that this stage's findings have made stale
                plan.folder.retire(name)

        self.team.by_leader(commit)
        self.display.say(f"{stage}: done in {cost['seconds']:.1f} s")


def _describe(plan: Plan) -> None:
    plan.folder.describe(plan.model.name, plan.job.document, digest(plan.job.document))


def make_plan(
    job: JobSource, out: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None
) -> Plan:
    loaded = load_job(job, overrides)
    return Plan(loaded, RunFolder(Path(out).expanduser() if out else loaded.default_folder))


@contextlib.contextmanager
def open_run(
    job: JobSource,
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    ranks_per_task: int = 1,
    repair: bool = False,
    quiet: bool = False,
) -> Iterator[Runner]:
    """Join the team, read the job, and hold its folder against other runs."""
    with assemble(threads, ranks_per_task) as team, contextlib.ExitStack() as stack:
        with team.together():
            plan = make_plan(job, out, overrides)

        def claim() -> None:
            stack.enter_context(plan.folder.held(plan.model.name))
            if plan.folder.manifest() is None:
                _describe(plan)

        team.by_leader(claim)
        display = stack.enter_context(contextlib.closing(Display(active=team.leads and not quiet)))
        yield Runner(plan, team, display, repair=repair)
        team.collect(None)  # the folder stays held until every rank has read its results
