"""The SLURM jobs that would finish a job, in order, and their batch scripts."""

import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcmodels.errors import InputError
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.settings import suggestion
from hpcmodels.solve.drivers.independent import IndependentUnits
from hpcmodels.workflow.arrays import pieces
from hpcmodels.workflow.arrays.division import Division
from hpcmodels.workflow.jobs.job import stage_command, stages_of
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.slurm import environment, logs, submitted
from hpcmodels.workflow.slurm.profile import Profile, Resources
from hpcmodels.workflow.slurm.scheduler import job_name


@dataclass(frozen=True)
class Step:
    """One SLURM job. If it is an array of `tasks`, it runs those in `todo`, which may be none."""

    name: str
    stage: str
    command: tuple[str, ...]
    resources: Resources
    tasks: int = 0
    todo: tuple[int, ...] = ()

    @property
    def array(self) -> str:
        limit = f"%{self.resources.at_once}" if self.resources.at_once else ""
        return pieces.array_option(list(self.todo)) + limit if self.todo else ""


def step_names(stage: str) -> tuple[str, str, str]:
    """A stage's array (or only job), the merge of the array, and the job that ends a study."""
    return stage, f"{stage}-merge", f"{stage}-finish"


def _stage_steps(plan: Plan, profile: Profile, stage: str) -> Iterator[Step]:
    first, merge, finish = step_names(stage)
    command, fresh = stage_command(stage), plan.is_fresh(stage)
    if fresh and stage != "solve":
        return
    divisible = pieces.can_divide(plan, stage)
    absent = pieces.missing(plan, stage, Team()) if divisible else {}
    bad_index = fresh and plan.policies().fault("index")
    if fresh and not (absent or bad_index):
        return
    divided = isinstance(plan.problem, IndependentUnits) if stage == "solve" else divisible
    if not divided or bad_index:
        resources = profile.resources(first, array=False, serial=False)
        yield Step(first, stage, (*command, *["--repair"] * fresh), resources)
        return
    resources = profile.resources(first, array=True, serial=False)
    division = pieces.roster(plan, stage).division()
    tasks = division.count if division else min(resources.tasks, pieces.count(plan, stage) or 1)
    yield Step(
        first, stage, command, resources, tasks, (*pieces.owners(absent, Division.of(tasks)),)
    )
    resources = profile.resources(merge, array=False, serial=True)
    yield Step(merge, stage, ("merge", "--stage", stage), resources)
    if stage != "solve":
        yield Step(finish, stage, command, profile.resources(finish, array=False, serial=False))


def steps_of(plan: Plan, profile: Profile) -> list[Step]:
    """The steps that are still to do. Each waits for the one before."""
    known = [name for stage in stages_of(plan.model) for name in step_names(stage)]
    for name in profile.steps.keys() - known:
        raise InputError(
            f"the cluster profile has [steps.{name}], but the {plan.model.name} model has no such "
            f"step. {suggestion(name, known)}"
        )
    steps = [step for stage in plan.sequence() for step in _stage_steps(plan, profile, stage)]
    if steps or not plan.is_fresh("report"):
        resources = profile.resources("report", array=False, serial=True)
        steps.append(Step("report", "report", ("report",), resources))
    return steps


def _options(step: Step, folder: Path) -> Iterator[str]:
    resources = step.resources
    values = {
        "job-name": job_name(folder, step.name),
        "chdir": folder,
        "output": f"{submitted.LOGS}/{step.name}-{'%A_%a' if step.tasks else '%j'}.log",
        "open-mode": "append",
        "array": step.array,
        "ntasks": resources.ranks,
        "cpus-per-task": resources.threads,
        "time": resources.time,
        "mem-per-cpu": resources.memory_per_core,
        "partition": resources.partition,
        "account": resources.account,
    }
    yield from (f"--{name}={value}" for name, value in values.items() if value)
    yield "--requeue"
    yield from resources.options


def _cores(launcher: Sequence[str], threads: int) -> Iterator[str]:
    """Lines that leave each rank a core for each of its threads."""
    if any(Path(word).name == "srun" for word in launcher):
        # Only for srun: an mpiexec starts one task on each node, whose cores all its ranks share.
        yield f"export SRUN_CPUS_PER_TASK={threads}"
    elif threads > 1:  # Open MPI 4 and 5 would bind each rank to one core
        yield "export OMPI_MCA_hwloc_base_binding_policy=none"
        yield "export PRTE_MCA_hwloc_default_binding_policy=none"


def script_of(step: Step, profile: Profile, folder: Path) -> str:
    folder, resources = folder.resolve(), step.resources
    if re.search(r"[\x00-\x1f%\\]", str(folder)):
        raise InputError(
            f"SLURM cannot write logs in {str(folder)!r}, because of a percent sign, a backslash "
            "or a control character in its path. Choose another folder with --out."
        )
    python = profile.python or sys.executable
    launcher = shlex.split(profile.launcher.replace("{ranks}", str(resources.ranks)))
    command = [
        *(launcher if resources.ranks > 1 else []),
        *(
            python,
            "-m",
            "hpcmodels",
            step.command[0],
            str(folder / submitted.JOB),
            *step.command[1:],
        ),
        *("--out", str(folder), "--threads", str(resources.threads)),
        *(("--ranks-per-task", str(resources.ranks_per_task)) * (resources.ranks_per_task > 1)),
    ]
    share = f' --task "$SLURM_ARRAY_TASK_ID" --tasks {step.tasks}' if step.tasks else ""
    lines = [
        "#!/bin/bash" + " -l" * bool(profile.modules),  # `module` is defined in login shells
        *map(submitted.directive, _options(step, folder)),
        "set -e",
        f'echo "{logs.START} $(date), on $(hostname)"',
        *environment.SCRIPT_LINES,
        *([] if step.tasks else ["unset ${!SLURM_ARRAY_*}"]),
        *(_cores(launcher, resources.threads) if resources.ranks > 1 else []),
        *([shlex.join(["module", "load", *profile.modules])] if profile.modules else []),
        *profile.setup,
    ]
    if resources.ranks > 1 and Path(python).is_absolute():  # pip puts its MPI's launcher there
        lines.append(f'export PATH={shlex.quote(str(Path(python).parent))}:"$PATH"')
    return "\n".join([*lines, f"exec {shlex.join(command)}{share}", ""])
