"""A commented job file, written from a model's own settings so that it cannot fall behind them."""

import typing
from collections.abc import Iterator
from pathlib import Path

import pydantic

from hpcmodels.errors import InputError
from hpcmodels.io.files import write_bytes
from hpcmodels.protocol.settings import TableFile, suggestion
from hpcmodels.workflow.jobs.explain import section_in
from hpcmodels.workflow.jobs.job import stages_of, toml_value
from hpcmodels.workflow.jobs.registry import find_model, installed_models

_EXAMPLES = Path(__file__).parents[2] / "examples"


def _commented(line: str, comment: str | None) -> str:
    return f"{line:<38} # {comment}" if comment else line


def _section(name: str, values: pydantic.BaseModel) -> Iterator[str]:
    if name:
        yield f"\n[{name}]"
    inner = {}
    for key, field in type(values).model_fields.items():
        value, section = getattr(values, key), section_in(field.annotation)
        if field.json_schema_extra == {"retired": True}:
            continue
        if section and issubclass(section, TableFile):
            yield _commented(f'# {key} = "{key}.csv"', field.description)
        elif isinstance(value, pydantic.BaseModel):
            inner[f"{name}.{key}".lstrip(".")] = value
        elif value is None or (typing.get_origin(field.annotation) is dict and not value):
            if name:
                yield _commented(f"# {key} =", field.description)
        else:
            plain = values.model_dump(mode="json", include={key})[key]
            yield _commented(f"{key} = {toml_value(plain)}", field.description)
    for key, value in inner.items():
        yield from _section(key, value)


def _copy_example(example: str, path: Path) -> None:
    """Its files take the job's name: life_cycle_targets.csv becomes mine_targets.csv."""
    copies = {
        path.with_name(source.name.replace(example, path.stem)): source.read_text("utf-8")
        for source in _EXAMPLES.glob(f"{example}*")
    }
    for copy in (copy for copy in copies if copy.exists()):
        raise InputError(f"{copy} already exists. Choose another name.")
    copies[path] = copies[path].replace(f'"{example}', toml_value(path.stem)[:-1])
    for copy, text in copies.items():
        write_bytes(copy, text.encode())


def write_job(name: str, model_name: str | None) -> Path:
    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name.")
    examples = sorted(file.stem for file in _EXAMPLES.glob("*.py"))
    known = [*installed_models(), *examples]
    model_name = model_name or (path.stem if path.stem in known else "loans")
    if model_name in examples:
        _copy_example(model_name, path)
        return path
    if model_name not in known and ".py" not in model_name:
        raise InputError(f'there is no model "{model_name}". {suggestion(model_name, known)}')
    model, reference = find_model(model_name, Path())
    lines = [
        f"# {model.title}. Every value is the default: change or delete any of them.",
        f"model = {toml_value(reference)}",
        _commented(
            f"stages = {toml_value(list(model.stages))}", f"any of: {', '.join(stages_of(model))}"
        ),
        *_section("", model.settings()),
    ]
    write_bytes(path, ("\n".join(lines) + "\n").encode())
    return path
