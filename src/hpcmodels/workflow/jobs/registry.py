"""Finding a model by the name in a job."""

import dataclasses
import sys
import traceback
import types
import zlib
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.own.declaring import declaration
from hpcmodels.protocol.model import Model
from hpcmodels.protocol.settings import suggestion

GROUP = "hpcmodels.models"
OBJECT = "<own.Model>"  # what a job records as its model, if that came from no file
_LOADED: dict[tuple[Path, str, int], Model] = {}  # so that a process compiles a model once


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
    return entry_points(group=GROUP)[reference].load(), reference


def from_object(declared: declaration.Model) -> Model:
    from hpcmodels.own.model import assemble_object

    return assemble_object(declared)


def _run_file(path: Path, source: bytes) -> dict[str, Any]:
    module = types.ModuleType(f"hpcmodels_user_{zlib.crc32(source):08x}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}.") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = [frame.lineno for frame in frames if frame.filename == str(path)][-1]
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{path} cannot be loaded: line {line}: {kind}{error}") from error
    return vars(module)


def _numbers_in(value: Any) -> bytes:
    """Those that a file has read from another are not in its own text."""
    if isinstance(value, declaration.Model):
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
    namespace = _run_file(path, source)
    own = {key: value for key, value in namespace.items() if not key.startswith("__")}
    revision = zlib.crc32(source + _numbers_in(own))  # any edit makes earlier results stale
    if (path, name, revision) not in _LOADED:
        model = namespace.get(name)
        if isinstance(model, declaration.Model):
            from hpcmodels.own.model import assemble

            model = assemble(model, path.stem, namespace)
        if not isinstance(model, Model):
            raise InputError(f'{path} has no model called "{name}".')
        _LOADED[path, name, revision] = dataclasses.replace(model, revision=revision)
    return _LOADED[path, name, revision]
