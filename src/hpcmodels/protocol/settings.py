"""The job-file sections that every model shares, and the base of a model's own."""

import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from hpcmodels.errors import InputError


class Section(BaseModel):
    """A table of the job file. Unknown keys, wrong types, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def is_table(value: Any) -> bool:
    """Whether a job's value is a table's path or, from Python, a DataFrame."""
    return isinstance(value, str) or hasattr(type(value), "to_stata")


def table_source(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return value
    return info.context["find_file"](value) if info.context else Path(value)


class TableFile(Section):
    """A table that a job names by its path. The fields are its columns.

    The resolved job holds the numbers themselves, so an edit to the file is a changed setting.
    """

    @model_validator(mode="before")
    @classmethod
    def _read(cls, value: Any, info: ValidationInfo) -> Any:
        if not is_table(value):
            return value
        from hpcmodels.io.tables.reader import read_columns

        fields = cls.model_fields
        return read_columns(
            table_source(value, info),
            {name: str if f.annotation == list[str] else float for name, f in fields.items()},
            optional={name for name, f in fields.items() if not f.is_required()},
        )

    @model_validator(mode="after")
    def _columns_match(self) -> "TableFile":
        if len({len(column) for _, column in self if column}) > 1:
            raise ValueError("the table's columns differ in length")
        return self


class Storage(Section):
    format: Literal["zarr", "hdf5"] = Field("zarr", description='"zarr" or "hdf5"')
    compress: bool = Field(False, description="smaller on disk, but decoded instead of mapped")


class Simulation(Section):
    seed: int = Field(1, ge=0, lt=2**63, description="fixes every draw")
    panel: bool = Field(False, description="also store every person-year")


class Settings(Section):
    """All that a job says about a model."""

    storage: Storage = Storage()
    simulation: Simulation = Simulation()


AnySettings = TypeVar("AnySettings", bound=Settings)


def flatten(document: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in document.items():
        flat |= (
            flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def plain(value: Any) -> Any:
    """A copy of a value from Python, in the types that a job file has."""
    if hasattr(value, "tolist"):  # numpy
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in a job's document. A last part that is a number is a list's entry."""
    *sections, last = key.split(".")
    for depth, section in enumerate(sections, 1):
        inner = document.setdefault(section, {})
        if isinstance(inner, list) and depth == len(sections) and last.isdecimal():
            if int(last) >= len(inner):
                raise InputError(f"cannot set {key}: its entries are 0 to {len(inner) - 1}.")
            inner[int(last)] = plain(value)
            return
        if not isinstance(inner, dict):
            raise InputError(f"cannot set {key}: {'.'.join(sections[:depth])} is not a section.")
        document = inner
    document[last] = plain(value)


def with_overrides(settings: AnySettings, overrides: Mapping[str, Any]) -> AnySettings:
    """The settings with some dotted keys changed. They are validated again."""
    if not overrides:
        return settings
    document = settings.model_dump(mode="json", exclude_none=True)
    for key, value in overrides.items():
        assign(document, key, value)
    return type(settings).model_validate(document)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or all of them if none is near."""
    known = list(known)
    for nearest in difflib.get_close_matches(name.lower(), known, 1, 0.55):
        return f'Did you mean "{nearest}"?'
    return f"The choices are: {', '.join(known)}."
