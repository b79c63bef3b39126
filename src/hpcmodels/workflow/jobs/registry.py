"""Finding a job's model. No other part of the workflow knows what kinds of model there are."""

import dataclasses
import zlib
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hpcmodels.digests import sources
from hpcmodels.errors import InputError
from hpcmodels.own.declaring import declaration
from hpcmodels.protocol.model import Model
from hpcmodels.protocol.settings import suggestion
from hpcmodels.workflow.jobs.scripts import run_script

Declared: TypeAlias = declaration.Model
GROUP = "hpcmodels.models"
OBJECT = "<own.Model>"  # what a job records as its model, if that came from no file
_LOADED: dict[tuple[Path, str, str, int], Model] = {}  # so that a process compiles a model once


def installed_models() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def find_model(reference: str, folder: Path) -> tuple[Model, str]:
    """The model, and a reference to it that holds from any folder."""
    if reference == OBJECT:
        raise InputError(
            "this run's model was an own.Model in Python, and no file. Give that object as the job "
            "again, with this folder as out, or read the results with api.load."
        )
    named = f"{reference}:MODEL" if reference.endswith(".py") else reference
    file, colon, name = named.rpartition(":")
    if colon:
        path = (folder / file).resolve()
        return _from_file(path, name), f"{path}:{name}"
    known = installed_models()
    if reference not in known:
        raise InputError(
            f'there is no model "{reference}". {suggestion(reference, known)} A model of your own '
            'is named as "path/to/file.py", or "path/to/file.py:name".'
        )
    sources.remember()
    model = entry_points(group=GROUP)[reference].load()
    sources.remember(just_imported=True)
    return model, reference


def from_object(declared: Declared) -> Model:
    from hpcmodels.own.model import assemble_object

    return assemble_object(declared)


def _numbers_in(value: Any) -> bytes:
    """Format 1 knew a model's file by its text and these, which it may have read from another."""
    if isinstance(value, Declared):
        return _numbers_in([value.periods, value.parameters])
    if isinstance(value, dict | list | tuple):
        return b"".join(map(_numbers_in, value.values() if isinstance(value, dict) else value))
    if isinstance(value, pd.DataFrame | pd.Series):
        return str(value.to_csv()).encode()
    if isinstance(value, int | float | np.number | np.ndarray):
        array = np.asarray(value)
        return array.tobytes() if array.dtype.kind in "biuf" else b""
    return b""


def _from_file(path: Path, name: str) -> Model:
    if not path.is_file() or path.suffix != ".py":
        raise InputError(f"there is no Python file {path}.")
    source = path.read_bytes()
    namespace, revision = run_script(path, source, name)
    own = {key: value for key, value in namespace.items() if not key.startswith("__")}
    former = zlib.crc32(source + _numbers_in(own))
    if (key := (path, name, revision, former)) not in _LOADED:
        model = namespace.get(name)
        if isinstance(model, Declared):
            from hpcmodels.own.model import assemble

            model = assemble(model, path.stem, namespace)
        if not isinstance(model, Model):
            raise InputError(f'{path} has no model called "{name}".')
        _LOADED[key] = dataclasses.replace(model, revision=revision, former_revision=former)
        sources.remember(just_imported=True)
    return _LOADED[key]
