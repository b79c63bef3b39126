"""How a stage's work is divided among the tasks of an array, and which task this process is.

Task k of n takes the pieces k, k + n, k + 2n and so on. The first array to start a stage fixes n,
and is recorded. A later array whose indices are among its indices is redoing some of its tasks,
which get their original shares.
"""

import itertools
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from hpcmodels.errors import InputError
from hpcmodels.io import files

MOST_TASKS = 4_000_001  # the largest array that SLURM can be set up for
_RECORD = "division.json"


@dataclass(frozen=True)
class Division:
    """An array's indices, as far as SLURM tells them: it does not give the members of a list."""

    first: int
    last: int
    step: int
    count: int

    @classmethod
    def of(cls, count: int) -> "Division":
        return cls(1, count, 1, count)

    @property
    def indices(self) -> range | None:
        """None for a list with uneven gaps, unless it looks even: see `is_certain`."""
        step = max(self.last - self.first, 1) if self.count <= 2 else self.step
        indices = range(self.first, self.last + 1, step)
        return indices if len(indices) == self.count and indices[-1] == self.last else None

    @property
    def is_certain(self) -> bool:
        """Whether `indices` are the members. SLURM describes 1,2,5-7:2 just as it does 1-7:2."""
        return self.indices is not None and (self.step == 1 or self.count <= 2)


@dataclass(frozen=True)
class Task:
    """One task of an array. `explicit` if it was given by --task and --tasks."""

    index: int
    array: Division
    explicit: bool = False


def _variable(name: str) -> int | None:
    text = os.environ.get(name := f"SLURM_ARRAY_TASK_{name}", "").strip()
    if text and not (text.isdecimal() and int(text) <= MOST_TASKS):
        raise InputError(f'{name} is "{text}", but must be a whole number up to {MOST_TASKS:,}.')
    return int(text) if text else None


def task_from_options(task: int | None, tasks: int | None) -> Task | None:
    if task is None and tasks is None:
        return None
    if task is None or tasks is None:
        raise InputError("--task and --tasks go together, as in: --task 2 --tasks 7")
    if not 1 <= tasks <= MOST_TASKS:
        raise InputError(f"--tasks is {tasks}, but must be from 1 to {MOST_TASKS:,}.")
    if not 1 <= task <= tasks:
        raise InputError(f"--task is {task}, but must be from 1 to {tasks}, the number of --tasks.")
    return Task(task, Division.of(tasks), explicit=True)


def task_from_slurm() -> Task | None:
    index, first, last, step, count = map(_variable, ("ID", "MIN", "MAX", "STEP", "COUNT"))
    if index is None:
        return None
    if first is not None and last is not None and first <= index <= last:
        array = Division(first, last, step or 1, count or len(range(first, last + 1, step or 1)))
        fits = not array.is_certain or index in (array.indices or ())
        if fits and array.count <= last - first + 1:
            return Task(index, array)
    raise InputError(
        f"SLURM_ARRAY_TASK_ID is {index}, but SLURM_ARRAY_TASK_MIN, _MAX, _STEP and _COUNT are "
        "missing or describe another array. Give the task with --task and --tasks."
    )


class Roster:
    """The record of the array that works on a stage. Its tasks may all start at once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def division(self) -> Division | None:
        record = files.read_record(self.folder / _RECORD, "first", "last", "step", "count")
        if not record or len(record) != 4 or not all(type(n) is int for n in record.values()):
            return None
        return Division(**record) if min(record["step"], record["count"]) > 0 else None

    def place(self, task: Task) -> tuple[Division, int]:
        """The division that a task works under, and its number there, counting from 1."""
        recorded = None if task.explicit else self.division()
        division = recorded if recorded and self._includes(recorded, task.array) else task.array
        if division.is_certain and (indices := division.indices):
            if task.index in indices:
                return division, indices.index(task.index) + 1
        elif number := self._claim(division, task.index):
            return division, number
        raise InputError(
            f"task {task.index} was not in the array that began this stage, which had "
            f"{division.count} tasks from {division.first} to {division.last}. Use that array's "
            "indices, or divide the work anew with --task and --tasks."
        )

    def _includes(self, whole: Division, part: Division) -> bool:
        if part.count > whole.count or part.first < whole.first or part.last > whole.last:
            return False
        if whole.indices is None:
            return True
        members = part.indices or (part.first, part.last)
        claims = (self._claimant(whole, number) for number in range(2, whole.count))
        strays = {index for index in members if index not in whole.indices}
        return not strays or (not whole.is_certain and strays.issubset(claims))

    def record(self, division: Division) -> None:
        if self.division() != division:
            files.write_json(self.folder / _RECORD, asdict(division))
        if (job := os.environ.get("SLURM_ARRAY_JOB_ID", "")).isdecimal():
            files.write_bytes(self.folder / "jobs" / job, b"")

    def jobs(self) -> set[str]:
        """The SLURM arrays that have worked here."""
        return {path.name for path in self.folder.glob("jobs/[0-9]*")}

    def index_of(self, division: Division, number: int) -> int | None:
        """A task's array index. In an uneven list, it is unknown until the task has started."""
        if not division.is_certain and (index := self._claimant(division, number)) is not None:
            return index
        if indices := division.indices:
            return indices[number - 1]
        return {1: division.first, division.count: division.last}.get(number)

    def _claimant(self, division: Division, number: int) -> int | None:
        claim = files.read_record(self._claim_path(division, number), "index")
        return int(claim["index"]) if claim else None

    def _claim_path(self, division: Division, number: int) -> Path:
        return self.folder / f"{division.first}-{division.last}-{division.count}" / f"{number}.json"

    def _claim(self, division: Division, index: int) -> int | None:
        """Inner tasks take numbers as they arrive, and keep them. Each first tries its own."""
        if index in (division.first, division.last):
            return 1 if index == division.first else division.count
        indices = division.indices or range(0)
        own = [indices.index(index) + 1] if index in indices else []
        for number in itertools.chain(own, range(2, division.count)):
            path = self._claim_path(division, number)
            if not path.exists():
                files.create_once(path, b'{"index": %d}\n' % index)
            if self._claimant(division, number) == index:
                return number
        return None
