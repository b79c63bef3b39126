"""A stage as pieces that an array can share out: which are missing, and how to redo just those."""

import itertools
import shlex
from collections.abc import Iterable, Mapping

from hpcmodels.errors import InputError
from hpcmodels.io.journal import Journal
from hpcmodels.io.stores.store import Store
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Pieces
from hpcmodels.solve.drivers.independent import IndependentUnits
from hpcmodels.workflow.arrays.division import Division, Roster
from hpcmodels.workflow.runs import stores
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.slurm import submitted

_MOST_LISTED = 20


def can_divide(plan: Plan, stage: str) -> bool:
    study = plan.model.studies.get(stage)
    return stage == "solve" or bool(study and study.pieces)


def roster(plan: Plan, stage: str) -> Roster:
    return Roster(plan.workspace(stage) / "array")


def costs(plan: Plan, stage: str) -> Journal:
    """What each finished task took."""
    return Journal(roster(plan, stage).folder / "costs")


def pieces_of(plan: Plan, stage: str) -> Pieces:
    pieces = plan.model.studies[stage].pieces
    assert pieces
    return pieces(plan.settings(stage))


def store_of(plan: Plan) -> Store:
    """The policies that tasks write to. Merged ones are mended in place."""
    return plan.policies(published=plan.is_fresh("solve"))


def units_of(plan: Plan) -> list[list[str]]:
    """The pieces of the solve. Units that build on one another are all one piece."""
    units = list(plan.problem.layout.units)
    return [[unit] for unit in units] if isinstance(plan.problem, IndependentUnits) else [units]


def count(plan: Plan, stage: str) -> int:
    return len(units_of(plan)) if stage == "solve" else pieces_of(plan, stage).count


def missing(plan: Plan, stage: str, team: Team, *, checksums: bool = True) -> dict[int, str]:
    """The pieces that have no sound result, each with its damage, or "" if it is simply absent."""
    if stage != "solve":
        with team.together():
            pieces = pieces_of(plan, stage)
        logged = set(team.by_leader(lambda: list(plan.journal(stage, pieces.name).entries())))
        return {number: "" for number in range(pieces.count) if str(number) not in logged}
    with team.together():
        store = store_of(plan)
    present = team.by_leader(store.attempted if checksums else store.finished)
    faults = dict.fromkeys(store.layout.units.keys() - set(present), "")
    faults |= stores.faults(store, present, team) if checksums else {}
    return {
        position: max(faults.get(unit, "") for unit in units)
        for position, units in enumerate(units_of(plan))
        if not faults.keys().isdisjoint(units)
    }


def owners(pieces: Iterable[int], division: Division) -> list[int]:
    """The numbers of the tasks that these pieces belong to."""
    return sorted({position % division.count + 1 for position in pieces})


def array_option(indices: list[int]) -> str:
    """Indices as `sbatch --array` takes them."""
    runs = [
        [index for _, index in run]
        for _, run in itertools.groupby(enumerate(sorted(indices)), lambda pair: pair[1] - pair[0])
    ]
    return ",".join(
        f"{run[0]}-{run[-1]}" if len(run) > 5 else ",".join(map(str, run)) for run in runs
    )


def _indices(plan: Plan, stage: str, division: Division, numbers: list[int]) -> list[int]:
    found = (roster(plan, stage).index_of(division, number) for number in numbers)
    return sorted(index for index in found if index is not None)


def summary(plan: Plan, stage: str, division: Division, pieces: Iterable[int]) -> str:
    """As in: 3 of 101 tasks have no result (17, 18, 64)."""
    numbers = owners(pieces, division)
    indices = _indices(plan, stage, division, numbers)
    few = len(indices) <= _MOST_LISTED
    names = list(map(str, indices)) if few else array_option(indices).split(",")
    if unknown := len(numbers) - len(indices):
        names.append(f"{unknown} that never started")
    verb = "has" if len(numbers) == 1 else "have"
    return f"{len(numbers)} of {division.count} tasks {verb} no result ({', '.join(names)})"


def _remedy(plan: Plan, stage: str, division: Division, numbers: list[int]) -> str:
    indices = _indices(plan, stage, division, numbers)
    if submitted.division(plan, stage) == division:
        script = shlex.quote(str(submitted.script(plan.folder, stage)))
        return f"sbatch --array={array_option(indices)} {script}"
    if submitted.is_copy(plan.folder):
        return f"hpcmodels submit {shlex.quote(str(plan.folder.path))} --cluster PROFILE"
    if roster(plan, stage).jobs() and len(indices) == len(numbers):
        return f"sbatch --array={array_option(indices)} YOUR_SCRIPT"
    if len(numbers) == 1:
        return plan.command(stage, f"--task {numbers[0]} --tasks {division.count}")
    command = plan.command(stage, f"--task $i --tasks {division.count}")
    return f"for i in {' '.join(map(str, numbers))}; do {command}; done"


def other_settings(plan: Plan, stage: str) -> str:
    """A sentence on what tasks have made with other settings, if anything."""
    others = sorted(
        path.parent.name
        for path in plan.folder.path.glob(f"work/{stage}-*/array")
        if path.parent != plan.workspace(stage)
    )
    if not others:
        return ""
    return (
        f" The pieces in work/{', work/'.join(others)} are stale: they had other settings or code."
    )


def _complaint(plan: Plan, stage: str, division: Division, absent: Mapping[int, str]) -> str:
    damage = [fault for fault in absent.values() if fault]
    numbers = owners(absent, division)
    return (
        f"{stage}: {summary(plan, stage, division, absent)}."
        + (f" Damaged: {stores.listed(damage)}." if damage else "")
        + other_settings(plan, stage)
        + f" Run {'it' if len(numbers) == 1 else 'them'} with: "
        + _remedy(plan, stage, division, numbers)
    )


def require_whole(plan: Plan, stage: str, division: Division, team: Team) -> None:
    absent = missing(plan, stage, team)
    with team.together():
        if absent:
            raise InputError(_complaint(plan, stage, division, absent))
