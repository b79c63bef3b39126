"""A hash of the code that each stage of a model runs, so that an edit makes its results stale."""

import typing
from collections.abc import Iterator
from typing import Any

import pydantic

from hpcmodels.digests import sources
from hpcmodels.digests.reach import Reach
from hpcmodels.errors import note
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Model
from hpcmodels.report.page import report_files

_KNOWN: dict[int, tuple[Model, dict[str, str], set[str]]] = {}


def _sections(annotation: Any) -> Iterator[type]:
    """A section's class, with its bases and the classes of all sections inside it."""
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        yield from annotation.__mro__
        inner = [field.annotation for field in annotation.model_fields.values()]
    else:
        inner = list(typing.get_args(annotation))
    for each in inner:
        yield from _sections(each)


def _hash(model: Model) -> tuple[dict[str, str], set[str]]:
    roots = {
        "solve": [model.problem],
        **{name: [study.run, study.pieces, Engine] for name, study in model.studies.items()},
        "report": [model.report, report_files],
    }
    # Of the settings, only methods and constants are code. A default counts through its value.
    sections = {("", kind) for kind in model.settings.__mro__}
    for name, field in model.settings.model_fields.items():
        sections |= {(name, kind) for kind in _sections(field.annotation)}
    first = Reach()
    reached = {stage: Reach(first).add(root).add_members(sections) for stage, root in roots.items()}
    modules = {name for reach in reached.values() for name in reach.modules}
    modules |= {section.__module__ for _, section in sections}
    return {stage: reach.digest() for stage, reach in reached.items()}, modules


def code_of(model: Model) -> dict[str, str]:
    """By stage, a hash of the package's code, as this process has loaded it."""
    sources.remember()
    if id(model) not in _KNOWN:
        _KNOWN[id(model)] = model, *_hash(model)
    _, digests, modules = _KNOWN[id(model)]
    for module in sorted(filter(sources.is_edited, filter(sources.is_ours, modules)))[:1]:
        note(
            f"{sources.file_of(module)} was edited after Python loaded it, so these results do not "
            "have the edit. Restart Python to use it."
        )
    return digests
