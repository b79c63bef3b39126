"""The source of the modules that a person may edit, as it was when Python loaded them."""

import importlib.machinery
import importlib.util
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

from hpcmodels import _IMPORTED_AT
from hpcmodels.digests.objects import in_library
from hpcmodels.digests.syntax import file_digest

PACKAGE = "hpcmodels"


class _Loaded(NamedTuple):
    spec: Any  # importing the module again gives it another
    source: bytes
    changed_at: float


_LOADED: dict[str, _Loaded] = {}


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE


def _spec(module: str) -> Any:
    """Found without importing anything."""
    if module in sys.modules:
        return getattr(sys.modules[module], "__spec__", None)
    parent = module.rpartition(".")[0]
    if not parent:
        return importlib.util.find_spec(module) if module.isidentifier() else None
    folders = getattr(_spec(parent), "submodule_search_locations", None)
    return folders and importlib.machinery.PathFinder.find_spec(module, list(folders))


def file_of(module: str) -> Path | None:
    """None for a library's module, and for a name that is no module."""
    file = getattr(_spec(module), "origin", None)
    if not (isinstance(file, str) and file.endswith(".py")):
        return None
    return Path(file) if is_ours(module) or not in_library(file) else None


def _read(path: Path) -> tuple[bytes, float]:
    try:
        return path.read_bytes(), path.stat().st_mtime
    except OSError:
        return b"", 0.0


def _in_doubt(source: bytes, changed_at: float) -> bytes:
    """What is running is unknown, so the text is marked to match no other."""
    return source + f"\nedited_while_running({changed_at!r})\n".encode()


def remember(*, just_imported: bool = False) -> None:
    """Take a copy of each loaded module's source, unless there is one."""
    for name, module in list(sys.modules.items()):
        spec, before = getattr(module, "__spec__", None), _LOADED.get(name)
        if spec is None or (before and before.spec is spec) or not (path := file_of(name)):
            continue
        source, changed_at = _read(path)
        if before and is_ours(name):  # other modules still hold the functions from before
            doubt = source != before.source
        else:
            doubt = not just_imported and _IMPORTED_AT < changed_at <= time.time()
        kept = _in_doubt(source, changed_at) if doubt else source
        _LOADED[name] = _Loaded(spec, kept, -1.0 if doubt else changed_at)


def source_of(module: str, path: Path) -> bytes:
    loaded = _LOADED.get(module)
    return loaded.source if loaded and loaded.spec is _spec(module) else _read(path)[0]


def is_edited(module: str) -> bool:
    """Whether the code in a module's file is no longer the code that is running."""
    loaded = _LOADED.get(module)
    if not (loaded and module in sys.modules and (path := file_of(module))):
        return False
    if path.exists() and path.stat().st_mtime == loaded.changed_at:
        return False
    return file_digest(_read(path)[0]) != file_digest(loaded.source)
