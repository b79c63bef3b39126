"""Pieces of work that belong to no job: resuming them, and sharing them out over a job array."""

from pathlib import Path
from typing import Any

from hpcmodels.errors import InputError, note
from hpcmodels.io.journal import Journal
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.workflow.arrays.division import Roster, task_from_options, task_from_slurm
from hpcmodels.workflow.jobs.job import digest
from hpcmodels.workflow.runs.folder import package_versions


def engine_for(
    work: Pieces, inputs: Any, team: Team, out: Path | None, task: int | None, tasks: int | None
) -> Engine | None:
    """An engine that logs `work` under `out`, apart from any work on other `inputs`.

    An array's task does its share here. Unless that leaves nothing undone, it gets no engine, so
    the last task to finish goes on alone. Two that finish at once both write the same results.
    """
    with team.together():
        mine = task_from_options(task, tasks)
        if mine and out is None:
            raise InputError("the tasks of an array need one folder to work in. Add --out.")
        if out is None:
            return Engine(team)
        mine = mine or task_from_slurm()
    folder = out / f"{work.name}-{digest([package_versions(), inputs])}"
    journal = Journal(folder)
    engine = Engine(team, lambda name: journal)
    if mine is None:
        return engine

    def enlist() -> tuple[int, int]:
        roster = Roster(folder)
        division, number = roster.place(mine)
        roster.record(division)
        return number, division.count

    number, count = team.by_leader(enlist)
    engine.farm(work, range(number - 1, work.count, count), to_all=False)
    undone = team.by_leader(lambda: work.count - len(journal.entries()))
    if undone and team.leads:
        note(
            f"task {number} of {count} is done, and {undone} of {work.count} batches of "
            f"{work.name} are left. The last task to finish saves the results. If one fails, run "
            "it again, or run this command outside the array."
        )
    return None if undone else engine
