"""A commented job file, written from a model's own settings so that it cannot fall behind them."""

import typing
from collections.abc import Iterator
from pathlib import Path

import pydantic

from hpcmodels.errors import InputError
from hpcmodels.io.files import write_bytes
from hpcmodels.models.settings import TableFile
from hpcmodels.workflow.explain import section_in
from hpcmodels.workflow.job import stages_of, toml_value
from hpcmodels.workflow.registry import find_model, installed_models


def _commented(line: str, comment: str | None) -> str:
    return f"{line:<38} # {comment}" if comment else line


def _section(name: str, values: pydantic.BaseModel) -> Iterator[str]:
    if name:
        yield f"\n[{name}]"
    inner = {}
    for key, field in type(values).model_fields.items():
        value, section = getattr(values, key), section_in(field.annotation)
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


def write_job(name: str, model_name: str | None) -> Path:
    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name.")
    model, reference = find_model(
        model_name or (path.stem if path.stem in installed_models() else "loans"), Path()
    )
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
