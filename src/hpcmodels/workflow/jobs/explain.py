"""One sentence for the first thing that is wrong with a job or a cluster profile."""

import typing
from collections.abc import Iterator
from typing import Any

import pydantic

from hpcmodels.protocol.settings import TableFile, suggestion

_KINDS = {
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "finite_number": "must be a finite number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in square brackets",
    "model_type": "must be a section of keys",
    "dict_type": "must be a section of keys",
}


def section_in(annotation: Any) -> type[pydantic.BaseModel] | None:
    """The section that a field holds, perhaps in a list, in a dict or beside None."""
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        return annotation
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)


def _dotted_keys(section: type[pydantic.BaseModel]) -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield name
        if (inner := section_in(field.annotation)) and not issubclass(inner, TableFile):
            yield from (f"{name}.{key}" for key in _dotted_keys(inner))


def _parent(
    section: type[pydantic.BaseModel], location: tuple[int | str, ...]
) -> type[pydantic.BaseModel]:
    for part in location[:-1]:
        if part in section.model_fields:
            section = section_in(section.model_fields[str(part)].annotation) or section
    return section


def _range(field: Any) -> str:
    words = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
    return " and ".join(
        f"{word} {getattr(bound, name):,}"
        for bound in getattr(field, "metadata", ())
        for name, word in words.items()
        if hasattr(bound, name)
    )


def explain(
    error: pydantic.ValidationError,
    root: type[pydantic.BaseModel],
    owner: str,
    also: tuple[str, ...] = (),
) -> str:
    """`owner` says whose settings `root` holds; `also` names keys that may stand beside them."""
    # A misspelt key also shows up as a missing one, and the spelling is the better clue.
    first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    location, kind = first["loc"], first["type"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    fields = _parent(root, location).model_fields
    if kind == "extra_forbidden":
        name = str(location[-1])
        elsewhere = [known for known in _dotted_keys(root) if known.endswith(f".{name}")]
        near = [*fields, *(also if len(location) == 1 else ())]
        hint = f'Did you mean "{elsewhere[0]}"?' if elsewhere else suggestion(name, near)
        return f"{key} is not a setting of {owner}. {hint}"
    if kind == "missing":
        return f"{key} is missing."
    if kind == "value_error":
        reason = str(first["ctx"]["error"])
        reason += "" if reason.endswith(("?", ".")) else "."
        return f"{key}: {reason}" if key else reason
    rule = _KINDS.get(kind, first["msg"].replace("Input should", "must"))
    if kind.startswith(("greater_than", "less_than")) and (
        bounds := _range(fields.get(str(location[-1])))
    ):
        rule = f"must be {bounds}"
    return f"{key} is {first['input']!r:.60}, but {rule}."
