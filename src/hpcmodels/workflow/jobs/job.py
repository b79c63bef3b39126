"""A job: a model, its validated settings, and the stages to run."""

import functools
import hashlib
import json
import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import pydantic

from hpcmodels.errors import InputError
from hpcmodels.io.text import read_toml
from hpcmodels.protocol.model import Model, Reads
from hpcmodels.protocol.settings import Settings, assign, flatten, plain, suggestion
from hpcmodels.workflow.jobs.code import code_of
from hpcmodels.workflow.jobs.explain import explain
from hpcmodels.workflow.jobs.registry import (
    OBJECT,
    Declared,
    find_model,
    from_object,
    installed_models,
)
from hpcmodels.workflow.runs.folder import SUBMITTED_JOB, RunFolder

MOST_JOB_BYTES = 1_000_000
_HAVE_COMMANDS = (
    "solve",
    "simulate",
    "estimate",
    "infer",
    "profile",
    "compare",
    "optimize",
    "sweep",
    "verify",
)
JobSource: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Declared"


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Job:
    """`keeps_earlier` says whether results from an earlier release count as up to date."""

    model: Model
    reference: str
    settings: Settings
    stages: tuple[str, ...]
    default_folder: Path
    keeps_earlier: bool = False

    @functools.cached_property
    def document(self) -> dict[str, Any]:
        """The resolved job: a job file that leaves nothing to a default or to another file."""
        settings = self.settings.model_dump(mode="json", exclude_none=True)
        return {"model": self.reference, "stages": list(self.stages), **settings}

    @property
    def hash(self) -> str:
        return digest(self.document)

    @functools.cached_property
    def code(self) -> dict[str, str]:
        return code_of(self.model)

    @functools.cached_property
    def _values(self) -> dict[str, Any]:
        return flatten(self.settings.model_dump(mode="json", exclude_none=True))

    def values(self, reads: Reads, without: Iterable[str] = ()) -> dict[str, Any]:
        """Some settings by dotted key."""
        keys = [key for r in reads for key in ([r] if isinstance(r, str) else r(self.settings))]
        wanted, unwanted = (tuple(f"{key}." for key in group) for group in (keys, without))
        return {
            key: value
            for key, value in self._values.items()
            if f"{key}.".startswith(wanted) and not f"{key}.".startswith(unwanted)
        }

    def inputs(self, stage: str, without: Iterable[str] = ()) -> dict[str, Any]:
        """The settings that a stage reads itself."""
        if stage == "report":
            return {**self._values, "stages": self.stages}
        if stage == "solve":
            return self.values((*self.model.solve_reads, "storage"), self.model.solve_ignores)
        return self.values(self.model.studies[stage].reads, without)


def parse_assignment(text: str) -> tuple[str, Any]:
    """`section.key=value`. A word whose quotes the shell has removed is taken as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'--set takes section.key=value, not "{text}".')
    return key, _parse_value(value)


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
    try:
        return float(text)  # TOML has no ".5"
    except ValueError:
        return text


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{json.dumps(k)} = {toml_value(v)}" for k, v in value.items() if v is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=lambda table: "TABLE")


def format_assignment(key: str, value: Any) -> str:
    """The reverse of `parse_assignment`."""
    return f"{key}={toml_value(plain(value))}"


def is_named(source: JobSource) -> TypeGuard[str | os.PathLike[str]]:
    """Whether a command line could name this job."""
    return isinstance(source, str | os.PathLike)


def _read(source: JobSource) -> tuple[dict[str, Any], Path, Path | None]:
    """The job's document, the folder that its paths start from, and its default run folder."""
    if isinstance(source, Declared | Mapping):
        document: dict[str, Any] = {}
        for key, value in (source if isinstance(source, Mapping) else {"model": source}).items():
            assign(document, str(key), value)
        return document, Path(), None
    if not is_named(source):
        raise InputError(f"a job is a path, a dict or an own.Model, and not {source!r:.60}.")
    path, names = Path(source), installed_models()
    if path.suffix.partition(":")[0] == ".py":
        return {"model": str(path)}, Path(), Path("runs", path.stem)
    if str(source) in names:
        return {"model": str(source)}, Path(), Path("runs", source)
    if path.is_dir():
        manifest = RunFolder(path).manifest()
        if manifest is None:
            raise InputError(f"{path} is a folder, but not a run folder. Name a job file.")
        return manifest["job"], path, path
    if not path.exists():
        raise InputError(
            f'"{source}" is neither a job file nor a built-in job. {suggestion(str(source), names)}'
        )
    return read_toml(path, MOST_JOB_BYTES), path.parent, Path("runs", path.stem)


def _is_recorded(source: JobSource) -> bool:
    """Whether the job is a run folder's own, which spells out every key that its release had."""
    if not is_named(source) or str(source) in installed_models():
        return False
    return Path(source).is_dir() or Path(source).match(SUBMITTED_JOB)


def fill_former_defaults(document: dict[str, Any], model: Model) -> None:
    for key in model.former_defaults.keys() - flatten(document).keys():
        assign(document, key, model.former_defaults[key])


def stages_of(model: Model) -> list[str]:
    """All stages, in the order in which they can run."""
    first = [name for name, study in model.studies.items() if study.provides]
    return [*first, "solve", *(name for name in model.studies if name not in first), "report"]


def stage_command(stage: str) -> tuple[str, ...]:
    """The command that runs one stage, and the options that it needs after JOB."""
    return (stage,) if stage in _HAVE_COMMANDS else ("run", "--stage", stage)


def load_job(source: JobSource, overrides: Mapping[str, Any] | None = None) -> Job:
    """Read and check a job: a file, a built-in one, a run folder's, a dict or an `own.Model`."""
    document, home, default_folder = _read(source)
    overrides, label = overrides or {}, source if is_named(source) else "the job"
    for key, value in overrides.items():
        assign(document, key, value)

    reference = document.pop("model", None)
    if isinstance(reference, Declared):
        model, reference = from_object(reference), OBJECT
    elif isinstance(reference, str):
        model, reference = find_model(reference, Path() if "model" in overrides else home)
    elif is_named(source):
        raise InputError(
            f'{source}: the job must name its model before any [section], as in: model = "loans"'
        )
    else:
        raise InputError('the job must have the key "model": a name, a path or an own.Model.')

    if recorded := _is_recorded(source):
        fill_former_defaults(document, model)
    keeps_earlier = document.pop("keep_earlier", recorded)
    if not isinstance(keeps_earlier, bool):
        raise InputError(f"{label}: keep_earlier must be true or false.")

    stages = document.pop("stages", list(model.stages))
    if not isinstance(stages, list):
        raise InputError(f'{label}: stages must be a list, as in: stages = ["solve", "simulate"]')
    for stage in stages:
        require_stage(model, str(stage))

    # A path on the command line starts from the working folder; one in a file, from that file.
    typed = {str(value) for value in flatten(plain(overrides)).values()}
    context = {
        "find_file": lambda name: (Path() if name in typed else home) / os.path.expanduser(name)
    }
    try:
        settings = model.settings.model_validate(document, context=context)
    except pydantic.ValidationError as error:
        top_keys = ("model", "stages", "keep_earlier")
        reason = explain(error, model.settings, f"the {model.name} model", top_keys)
        raise InputError(f"{label}: {reason}") from None
    implied = [n for n, s in model.studies.items() if n not in stages and s.implied(settings)]
    folder = default_folder or Path("runs", model.name)
    return Job(model, reference, settings, (*implied, *stages), folder, keeps_earlier)


def require_stage(model: Model, stage: str) -> None:
    if stage not in stages_of(model):
        raise InputError(
            f'the {model.name} model has no stage "{stage}". {suggestion(stage, stages_of(model))}'
        )
