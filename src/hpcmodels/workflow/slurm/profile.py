"""A cluster profile: where jobs go, how they start, and what each may use."""

import re
import shlex
from pathlib import Path
from typing import Any

import pydantic
from pydantic import Field, field_validator

from hpcmodels.errors import InputError
from hpcmodels.io.text import read_toml
from hpcmodels.parallel.launcher import MOST_THREADS
from hpcmodels.protocol.settings import Section, suggestion
from hpcmodels.workflow.arrays.division import MOST_TASKS
from hpcmodels.workflow.jobs.explain import explain

_BUILT_IN = Path(__file__).parents[2] / "hpc"
_MOST_BYTES = 100_000
_FORMS = {
    "partition": (r"[\w.,+@:-]*", 'a name, such as "batch"'),
    "account": (r"[\w.,+@:-]*", 'a name, such as "economics"'),
    "time": (r"((\d+-)?\d+(:\d+){0,2})?", 'a time limit, such as "2:00:00" or "1-12:00:00"'),
    "memory_per_core": (r"(\d+[KMGTkmgt]B?)?", 'a size with its unit, such as "2G" or "500M"'),
    "options": (r"--[a-z][\w-]*(=[^\x00-\x1f]*)?", 'a long sbatch option, such as "--qos=long"'),
}
# The chain depends on these.
_OURS = ("array", "chdir", "dependency", "job-name", "ntasks", "cpus-per-task", "output", "error")


class Resources(Section):
    """What one job, or one task of an array, asks for."""

    ranks: int = Field(1, ge=1, le=1_000_000)
    threads: int = Field(1, ge=1, le=MOST_THREADS)
    ranks_per_task: int = Field(1, ge=1)
    time: str = ""
    memory_per_core: str = ""
    partition: str = ""
    account: str = ""
    options: list[str] = []
    tasks: int = Field(100, ge=1, le=MOST_TASKS)
    at_once: int = Field(0, ge=0)

    @field_validator(*_FORMS)
    @classmethod
    def _well_formed(cls, value: str | list[str], info: pydantic.ValidationInfo) -> Any:
        form, wanted = _FORMS[str(info.field_name)]
        for text in [value] if isinstance(value, str) else value:
            if not re.fullmatch(form, text):
                raise ValueError(f"{text!r} is not {wanted}")
            if info.field_name == "options" and text[2:].partition("=")[0] in _OURS:
                raise ValueError(f"{text!r} is an option that submit sets itself")
        return value


class Profile(Resources):
    """Its own resources hold for every job, unless `array`, `job` or `steps` gives others."""

    modules: list[str] = []
    setup: list[str] = []
    launcher: str = "mpiexec -n {ranks}"
    python: str = ""
    array: Resources = Resources()
    job: Resources = Resources()
    steps: dict[str, Resources] = {}

    @field_validator("launcher")
    @classmethod
    def _is_a_command(cls, value: str) -> str:
        if not shlex.split(value):
            raise ValueError('it must be a command, such as "srun --mpi=pmi2"')
        return value.replace("\xa0", " ")  # as pasted from a web page

    def resources(self, step: str, *, array: bool, serial: bool) -> Resources:
        values = self.model_dump(include=set(Resources.model_fields))
        for layer in (
            (self.array if array else self.job).model_dump(exclude_unset=True),
            {"ranks": 1, "ranks_per_task": 1} if serial else {},
            self.steps.get(step, Resources()).model_dump(exclude_unset=True),
        ):
            values |= layer | {"options": values["options"] + layer.get("options", [])}
        if values["ranks"] % values["ranks_per_task"]:
            raise InputError(
                f"the cluster profile gives the step {step} {values['ranks']} ranks, which "
                f"ranks_per_task ({values['ranks_per_task']}) does not divide."
            )
        return Resources(**values)


def load_profile(source: str) -> Profile:
    """Read a TOML file, or a built-in profile by its name."""
    built_in = {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}
    path = Path(source).expanduser()
    if not path.is_file():
        if source not in built_in:
            raise InputError(
                f'"{source}" is neither a file nor a built-in cluster profile. '
                f"{suggestion(path.stem, built_in)}"
            )
        path = built_in[source]
    try:
        return Profile.model_validate(read_toml(path, _MOST_BYTES))
    except pydantic.ValidationError as error:
        raise InputError(f"{path}: {explain(error, Profile, 'a cluster profile')}") from None
