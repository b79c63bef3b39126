"""A stage under a job array: doing one task's share, and merging the shares."""

import contextlib
import dataclasses
import uuid
from collections.abc import Iterator
from typing import Any

from hpcmodels.errors import InputError
from hpcmodels.solve.drivers.independent import IndependentUnits
from hpcmodels.workflow.arrays import pieces
from hpcmodels.workflow.arrays.division import Task, task_from_options, task_from_slurm
from hpcmodels.workflow.jobs.job import JobSource, require_stage, stages_of
from hpcmodels.workflow.runs import stores
from hpcmodels.workflow.runs.engine import FolderEngine
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.runs.runner import Runner, join_run
from hpcmodels.workflow.slurm import submitted


def _require_divisible(plan: Plan, stage: str) -> None:
    require_stage(plan.model, stage)
    if not pieces.can_divide(plan, stage):
        able = [name for name in stages_of(plan.model) if pieces.can_divide(plan, name)]
        raise InputError(
            f"the {stage} stage of the {plan.model.name} model cannot be divided into array tasks. "
            f"Those that can are: {', '.join(able)}."
        )


def _require_inputs(plan: Plan, stage: str) -> None:
    for earlier in plan.upstream(stage):
        if not plan.is_fresh(earlier):
            raise InputError(
                f"{stage} needs the results of {earlier}, which array tasks cannot compute for one "
                f"another. First run: {plan.command(earlier)}"
            )


@contextlib.contextmanager
def open_stage(
    stage: str, job: JobSource, *, task: int | None = None, tasks: int | None = None, **options: Any
) -> Iterator[Runner | None]:
    """Bring a stage up to date and yield its runner, or do an array task's share and yield None."""
    with join_run(job, **options) as runner:
        with runner.team.together():
            require_stage(runner.plan.model, stage)
            if mine := task_from_options(task, tasks):
                _require_divisible(runner.plan, stage)
            elif pieces.can_divide(runner.plan, stage):
                mine = task_from_slurm()
        if mine:
            _do_share(runner, stage, mine)
        else:
            runner.hold()
            runner.ensure(stage, asked=True)
        yield None if mine else runner


def _do_share(runner: Runner, stage: str, task: Task) -> None:
    plan, team = runner.plan, runner.team
    runner.hold(shared=True)
    if team.by_leader(lambda: plan.kept(stage)):
        runner.display.say(f"{stage}: up to date")
        return

    def enlist() -> tuple[int, int]:
        _require_inputs(plan, stage)
        roster = pieces.roster(plan, stage)
        division, number = roster.place(task)
        purpose = f"{plan.fingerprint(stage)}-{division.count}"
        runner.resources.enter_context(plan.folder.held_by_task(stage, purpose, number))
        roster.record(division)
        return number, division.count

    with team.together():
        count = pieces.count(plan, stage)
    number, tasks = team.by_leader(enlist)
    share, label = range(number - 1, count, tasks), f"{stage}, task {number} of {tasks}"
    if not share:
        runner.display.say(f"{label}: nothing to do, as the work has only {count} piece(s)")
    elif not (_solve_share if stage == "solve" else _study_share)(runner, stage, share, label):
        runner.display.say(f"{label}: up to date")
    else:
        cost = runner.cost()
        team.by_leader(lambda: pieces.costs(plan, stage).add(uuid.uuid4().hex, cost))
        runner.display.say(f"{label}: done in {cost['seconds']:.1f} s")


def _solve_share(runner: Runner, stage: str, share: range, label: str) -> bool:
    """Whether there was anything to do."""
    plan, team = runner.plan, runner.team
    problem, store, all_pieces = plan.problem, pieces.store_of(plan), pieces.units_of(plan)
    units = [unit for position in share for unit in all_pieces[position]]
    done = stores.resume(store, team, "the policies", share=units)
    if done == len(units):
        return False
    runner.display.say(f"{label}: {len(units) - done} of its {len(units)} units to do")
    if isinstance(problem, IndependentUnits):
        mine = {unit: problem.layout.units[unit] for unit in units}
        problem = dataclasses.replace(
            problem, layout=dataclasses.replace(problem.layout, units=mine)
        )
    runner.start()
    problem.solve(store, team, runner.display.progress(label))
    return True


def _study_share(runner: Runner, stage: str, share: range, label: str) -> bool:
    plan, team = runner.plan, runner.team
    if pieces.missing(plan, stage, team).keys().isdisjoint(share):
        return False
    runner.start()
    engine = FolderEngine(team, plan, stage, runner.display)
    engine.farm(pieces.pieces_of(plan, stage), share, to_all=False)
    return True


def merge(runner: Runner, stage: str | None) -> list[str]:
    """Check what tasks have left for a stage, or for all stages, and return those stages."""
    plan, team = runner.plan, runner.team

    def candidates() -> list[str]:
        if stage:
            _require_divisible(plan, stage)
        named = [stage] if stage else stages_of(plan.model)
        found = [
            name
            for name in named
            if pieces.can_divide(plan, name)
            and (
                plan.is_fresh(name)
                or pieces.roster(plan, name).division()
                or (stage and submitted.division(plan, name))
            )
        ]
        for name in found:
            if not (plan.is_fresh(name) or pieces.roster(plan, name).division()):
                _require_inputs(plan, name)  # that is why no task has run
        if not found:
            raise InputError(
                f"there is nothing to merge: no task has run in {plan.folder.path} with these "
                f"settings.{''.join(pieces.other_settings(plan, name) for name in named)}"
            )
        return found

    team.by_leader(lambda: plan.folder.path.exists() or candidates())  # or we would create it
    runner.hold()
    stages = team.by_leader(candidates)
    for name in stages:
        runner.merge(name)
    return stages
