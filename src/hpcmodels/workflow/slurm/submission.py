"""Submitting the steps that a job still lacks, each waiting for the one before."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import tomli_w

from hpcmodels.errors import HpcmodelsError, InputError, note
from hpcmodels.io import files
from hpcmodels.workflow.arrays import pieces
from hpcmodels.workflow.jobs.job import stages_of
from hpcmodels.workflow.jobs.registry import OBJECT
from hpcmodels.workflow.runs import stores
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.runs.progress import Display
from hpcmodels.workflow.slurm import environment, scheduler, submitted
from hpcmodels.workflow.slurm.chain import Step, script_of, steps_of
from hpcmodels.workflow.slurm.profile import Profile, load_profile


def queue_of(plan: Plan) -> list[scheduler.Queued]:
    """The run's jobs that are waiting or running. SLURM is asked only if the run has used it."""
    arrays = {job for stage in stages_of(plan.model) for job in pieces.roster(plan, stage).jobs()}
    if not (arrays or submitted.exists(plan.folder)):
        return []
    return scheduler.queue(plan.folder.path, arrays, submitted.cluster(plan.folder))


def _require_idle(plan: Plan) -> None:
    if jobs := list(dict.fromkeys(queued.job for queued in queue_of(plan))):
        cancel = ["scancel", *scheduler.on(submitted.cluster(plan.folder)), *jobs]
        raise InputError(
            f"{plan.folder.path} still has jobs in the queue. Wait for them to end, or cancel them "
            f"with: {' '.join(cancel)}"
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


class _Chain:
    """The jobs that have been submitted so far, by step. The first is held until all are in."""

    def __init__(self, plan: Plan, steps: Sequence[Step]) -> None:
        self._plan, self._steps = plan, steps
        self.jobs: dict[str, str] = {}
        named = (option.partition("=") for option in steps[0].resources.options)
        self._cluster = next((value for name, _, value in named if name == "--clusters"), "")

    def _waiting(self, position: int) -> list[str]:
        if position == 0:
            return ["--hold"]
        # SLURM cancels an array whose inputs failed. That must not count as the array's end.
        count = 2 if self._steps[position - 1].tasks else 1
        before = self._steps[max(position - count, 0) : position]
        conditions = [f"{_condition(step)}:{self.jobs[step.name]}" for step in before]
        return [f"--dependency={','.join(conditions)}", "--kill-on-invalid-dep=yes"]

    def send(self) -> None:
        stages: dict[str, dict[str, Any]] = {}
        for position, step in enumerate(self._steps):
            self.jobs[step.name], cluster = scheduler.sbatch(
                [*self._waiting(position), *scheduler.on(self._cluster)],
                submitted.script(self._plan.folder, step.name).resolve(),
            )
            self._cluster = cluster or self._cluster
            entry = {"tasks": step.tasks, "cluster": self._cluster, "jobs": {}}
            stages.setdefault(step.stage, entry)["jobs"][step.name] = self.jobs[step.name]
            submitted.save(self._plan, stages)

    def release(self) -> None:
        first = self.jobs[self._steps[0].name]
        scheduler.call("scontrol", *scheduler.on(self._cluster), "release", first)

    def withdraw(self) -> None:
        jobs = list(self.jobs.values())
        with contextlib.suppress(HpcmodelsError):  # SLURM may have a job whose id never reached us
            queue = scheduler.queue(self._plan.folder.path, cluster=self._cluster)
            jobs += [queued.job for queued in queue]
        # The last goes first, or a merge would start as its array is cancelled.
        cancel = ["scancel", *scheduler.on(self._cluster), *reversed(dict.fromkeys(jobs))]
        try:
            if jobs:
                scheduler.call(*cancel)
            submitted.save(self._plan, {})
        except HpcmodelsError as error:
            note(f"{error} Cancel what is left with: {' '.join(cancel)}")


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Treat a lost connection, or a plain `kill`, like Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    fatal = [s for s in (signal.SIGHUP, signal.SIGTERM) if signal.getsignal(s) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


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


def _write(plan: Plan, scripts: Mapping[str, str]) -> None:
    folder = plan.folder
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
    if ignored := {name for script in scripts.values() for name in environment.ignored(script)}:
        note(
            f"the jobs ignore {', '.join(sorted(ignored))}. What they should have belongs in the "
            "cluster profile."
        )
    if dry_run or not steps:
        return _table(plan, wanted, scripts, {})
    chain = _Chain(plan, wanted)
    with _interruptible(), contextlib.ExitStack() as on_failure:
        with folder.held(plan.model.name):
            _require_idle(plan)  # another submit may have come first
            _write(plan, scripts)
            on_failure.callback(chain.withdraw)
            chain.send()
        chain.release()  # now that the folder is free
        on_failure.pop_all()
    return _table(plan, wanted, scripts, chain.jobs)
