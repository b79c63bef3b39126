"""Running a job's stages in a folder. Every rank makes the same calls; rank 0 keeps the books."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hpcmodels.compiled.cache import compiling_after
from hpcmodels.errors import HpcmodelsError, InputError, note
from hpcmodels.io import files
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.io.stores.store import Store, checksum
from hpcmodels.io.tables.writer import to_csv
from hpcmodels.parallel.team import Team, assemble
from hpcmodels.workflow.arrays import pieces
from hpcmodels.workflow.arrays.division import Division
from hpcmodels.workflow.jobs.job import (
    JobSource,
    format_assignment,
    is_named,
    load_job,
    require_stage,
    stages_of,
)
from hpcmodels.workflow.runs import stores
from hpcmodels.workflow.runs.costs import Clock, with_tasks
from hpcmodels.workflow.runs.engine import FolderEngine
from hpcmodels.workflow.runs.folder import RunFolder, package_versions
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.runs.progress import Display
from hpcmodels.workflow.runs.remarks import on_earlier_release
from hpcmodels.workflow.runs.reporting import build_report
from hpcmodels.workflow.sharing import require_shared
from hpcmodels.workflow.slurm import submitted

_LARGE_BYTES = 100_000_000
_REDO = "--set keep_earlier=false"


class Runner:
    def __init__(
        self,
        plan: Plan,
        team: Team,
        display: Display,
        resources: contextlib.ExitStack,
        *,
        repair: bool,
    ) -> None:
        self.plan, self.team, self.display, self.resources = plan, team, display, resources
        self._repair = repair
        self._ensured: set[str] = set()
        self._warm = False
        self._clock = Clock()

    def hold(self, *, shared: bool = False) -> None:
        """Hold the folder against other runs, until this one is over."""

        def claim() -> None:
            self.resources.enter_context(self.plan.folder.held(self.plan.model.name, shared=shared))
            if self.plan.folder.manifest() is None:
                self.plan.describe()
            self.plan.claim_resumed()
            for remark in on_earlier_release(self.plan):
                note(remark)

        self.team.by_leader(claim)
        require_shared(self.plan.folder.path, self.team)

    def ensure(self, stage: str, *, asked: bool = False) -> None:
        """Bring a stage, and first all that it needs, up to date.

        What an array has left undone may be hours of work, and is done here only if `asked`.
        """
        if stage in self._ensured:
            return
        with self.team.together():
            require_stage(self.plan.model, stage)
        if stage == "report":
            self._report()
        else:
            for earlier in self.team.by_leader(lambda: self.plan.upstream(stage)):
                self.ensure(earlier)
            if not (asked or self._repair) and self._awaits_merge(stage):
                self.merge(stage)
            if stage != "solve":
                self._study(stage)
            elif stage not in self._ensured:
                self._solve()
        self._ensured.add(stage)

    def _awaits_merge(self, stage: str) -> bool:
        roster = pieces.roster(self.plan, stage)
        return self.team.by_leader(lambda: bool(roster.division())) and not self._is_fresh(stage)

    def merge(self, stage: str) -> None:
        """Check an array's results. Those of a solve become the policies."""
        plan, team = self.plan, self.team
        if self._is_fresh(stage):
            self.ensure(stage)
            return
        self._clock = Clock()
        division = pieces.roster(plan, stage).division() or submitted.division(plan, stage)
        pieces.require_whole(plan, stage, division or Division.of(1), team)
        if stage == "solve":
            store = plan.policies(published=False)
            team.by_leader(store.remove_drafts)
            team.by_leader(store.index)
            self._publish(stage, {}, [store.path.name])
            self._ensured.add(stage)

    @property
    def policies(self) -> Store:
        self.ensure("solve")
        return self.plan.policies()

    def policy_at(self, points: pd.DataFrame) -> pd.DataFrame:
        with self.team.together():
            if not (read := self.plan.model.policy):
                raise InputError(
                    f"policy is for models of your own. For {self.plan.model.name}, `solve` gives "
                    "the policies on their grids."
                )
        arrays = self._usable(self.policies, "solve")
        with self.team.together():
            found: pd.DataFrame = read(self.plan.settings("solve"), arrays, points)
        return found

    def _is_fresh(self, stage: str) -> bool:
        return self.team.by_leader(lambda: self.plan.is_fresh(stage))

    def _solve(self) -> None:
        plan, team = self.plan, self.team
        with team.together():
            problem = plan.problem
        if self._is_fresh("solve"):
            with team.together():
                published, foreign = plan.policies(), plan.has_foreign_policies()
            repair = self._repair and not foreign
            if not repair:
                remedy = plan.command("solve", _REDO if foreign else "--repair")
                stores.require_sound(published, team, remedy)
            if not (repair and stores.faults(published, published.parts, team)):
                self.display.say("solve: up to date")
                return
            team.by_leader(lambda: plan.folder.reopen("solve", plan.fingerprint("solve")))
        store = plan.policies(published=False)
        if store.bytes_of(store.layout.units) >= _LARGE_BYTES:
            self.display.say(f"solve: {stores.size_of(store)}")
        if done := stores.resume(store, team, "the policies"):
            self.display.say(f"solve: resuming with {done} of {len(store.layout.units)} units done")
        self.start()
        problem.solve(store, team, self.display.progress("solve"))
        team.by_leader(store.index)
        self._publish("solve", {}, [store.path.name])

    def _study(self, stage: str) -> None:
        plan, study = self.plan, self.plan.model.studies[stage]
        policies = self.policies if study.uses_policies else None
        if self._is_fresh(stage):
            self.display.say(f"{stage}: up to date")
        else:
            arrays = self._usable(policies, stage) if policies else None
            self.start()
            engine = FolderEngine(self.team, plan, stage, self.display)
            findings = study.run(plan.settings(stage), arrays, engine)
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

    def _usable(self, policies: Store, stage: str) -> Arrays:
        with self.team.together():
            if (arrays := self.plan.arrays(policies)) is None:
                raise InputError(
                    f"{stage} cannot use the solution in {self.plan.folder.path}, which an earlier "
                    "release stored in another form. Solve again in a new folder with --out, or in "
                    f"this one with: {self.plan.command(stage, _REDO)}"
                )
        return arrays

    def _report(self) -> None:
        plan = self.plan
        for stage in stages_of(plan.model)[:-1]:
            if stage in plan.job.stages:
                self.ensure(stage)
        if self._is_fresh("report"):
            self.display.say("report: up to date")
            return
        policies = self.policies if self._is_fresh("solve") else None
        self._clock = Clock()
        with self.team.together():
            arrays = plan.arrays(policies) if policies else None
            contents = build_report(plan, arrays) if self.team.leads else {}
        self._publish("report", contents)

    def start(self) -> None:
        """Load the kernels, and then start the clocks. One rank of each node compiles for all."""
        if not self._warm:
            self._warm, began = True, time.perf_counter()
            self.display.progress("compile")
            node = self.team.node
            with self.team.together(), contextlib.ExitStack() as order:
                if node.leads:
                    order.callback(node.meet)
                else:
                    order.enter_context(compiling_after(node.meet))
                self.plan.model.warm_up()
            if (seconds := time.perf_counter() - began) > 3:
                self.display.say(f"compile: done in {seconds:.0f} s, and kept for later runs")
        self._clock = Clock()

    def cost(self) -> dict[str, Any]:
        return self._clock.cost(self.team)

    def _publish(
        self,
        stage: str,
        contents: Mapping[str, bytes | Callable[[], bytes]],
        store_names: Sequence[str] = (),
        **notes: Any,
    ) -> None:
        plan, cost = self.plan, self.cost()

        def commit() -> None:
            workspace = plan.workspace(stage)
            for name, content in contents.items():
                files.write_bytes(workspace / name, content() if callable(content) else content)
            record = {
                "fingerprint": plan.fingerprint(stage),
                "code": plan.code(stage),
                "files": {name: checksum(workspace / name) for name in contents},
                "stores": list(store_names),
                **notes,
                "cost": with_tasks(cost, pieces.costs(plan, stage).entries().values()),
                "versions": package_versions(),
            }
            plan.describe()
            stale = plan.stale_stages()
            if others := [name for name in stale if name not in (stage, "report")]:
                self.display.say(
                    "set aside in superseded/, as made with other settings or code: "
                    + ", ".join(others)
                )
            plan.folder.publish(stage, record, [*stale, "report"])
            for name in plan.stale_stages():  # those that this stage's findings have made stale
                plan.folder.retire(name)

        self.team.by_leader(commit)
        self.display.say(f"{stage}: done in {cost['seconds']:.1f} s")


def make_plan(
    job: JobSource, out: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None
) -> Plan:
    loaded = load_job(job, overrides)
    folder = RunFolder(Path(out).expanduser() if out else loaded.default_folder)
    if not is_named(job):
        return Plan(loaded, folder)
    arguments = [os.fspath(job), *(("--out", os.fspath(out)) if out else ())]
    for assignment in (overrides or {}).items():
        arguments += ["--set", format_assignment(*assignment)]
    return Plan(loaded, folder, arguments)


@contextlib.contextmanager
def join_run(
    job: JobSource,
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    ranks_per_task: int = 1,
    repair: bool = False,
    quiet: bool = False,
) -> Iterator[Runner]:
    """Join the team and read the job."""
    with assemble(threads, ranks_per_task) as team, contextlib.ExitStack() as stack:
        with team.together():
            plan = make_plan(job, out, overrides)
        display = stack.enter_context(contextlib.closing(Display(active=team.leads and not quiet)))
        yield Runner(plan, team, display, stack, repair=repair)
        team.meet()  # the folder stays held until every rank has read its results


@contextlib.contextmanager
def open_run(job: JobSource, **options: Any) -> Iterator[Runner]:
    """Join the team, read the job, and hold its folder against other runs."""
    with join_run(job, **options) as runner:
        runner.hold()
        yield runner
