"""Finding a model by the name in a job."""

import dataclasses
import importlib.util
import sys
import zlib
from importlib.metadata import entry_points
from pathlib import Path

from hpcmodels.errors import InputError
from hpcmodels.models.protocol import Model
from hpcmodels.models.settings import suggestion

GROUP = "hpcmodels.models"


def installed_models() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def find_model(reference: str, folder: Path) -> tuple[Model, str]:
    """The model, and a reference to it that holds from any folder."""
    file, colon, name = reference.rpartition(":")
    if colon:
        path = (folder / file).resolve()
        return _from_file(path, name), f"{path}:{name}"
    known = installed_models()
    if reference not in known:
        raise InputError(
            f'there is no model "{reference}". {suggestion(reference, known)} A model of your own '
            'is named as "path/to/file.py:name".'
        )
    return entry_points(group=GROUP)[reference].load(), reference


def _from_file(path: Path, name: str) -> Model:
    if not path.is_file() or path.suffix != ".py":
        raise InputError(f"there is no Python file {path}.")
    revision = zlib.crc32(path.read_bytes())  # any edit makes earlier results stale
    module_name = f"hpcmodels_user_{revision:08x}"
    if module_name not in sys.modules:
        spec = importlib.util.spec_from_file_location(module_name, path)
        assert spec
        assert spec.loader
        module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            del sys.modules[module_name]
            raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
    model = getattr(sys.modules[module_name], name, None)
    if not isinstance(model, Model):
        raise InputError(f'{path} has no model called "{name}".')
    return dataclasses.replace(model, revision=revision)
