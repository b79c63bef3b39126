"""Running a user's model file, with the modules that it imports as they now are on disk."""

import contextlib
import importlib
import os
import sys
import traceback
import types
from pathlib import Path
from typing import Any

from hpcmodels.digests import sources
from hpcmodels.digests.reach import Reach
from hpcmodels.digests.syntax import file_digest
from hpcmodels.errors import InputError

_ADDED: list[str] = []  # the folder that we have put on sys.path


def _allow_imports_from(folder: Path) -> None:
    """Last on the path, so that no file there hides a library. One model's folder at a time."""
    if str(folder) not in sys.path:
        for earlier in filter(sys.path.__contains__, _ADDED):
            sys.path.remove(earlier)
            for name in list(sys.modules):
                top = Path(earlier, name.partition(".")[0])
                file = None if sources.is_ours(name) else sources.file_of(name)
                if file and (file.is_relative_to(top) or file.with_suffix("") == top):
                    del sys.modules[name]
        _ADDED[:] = [str(folder)]
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def _forget_edited_imports(module: str, path: Path, source: bytes) -> None:
    """If one was edited, all go, since the others may hold its functions."""
    sources.remember()
    imported = Reach().add_script(module, path, source, None).modules
    users = [name for name in imported if not sources.is_ours(name) and name != "__main__"]
    if any(map(sources.is_edited, users)):
        for name in users:
            # Python would miss an edit that kept the file's size, within a second of the last.
            if compiled := getattr(sys.modules.pop(name, None), "__cached__", None):
                with contextlib.suppress(OSError):
                    os.unlink(compiled)


def _failure(path: Path, error: Exception) -> InputError:
    if isinstance(error, SyntaxError):
        return InputError(f"{error.filename}, line {error.lineno}: {error.msg}.")
    frames = traceback.extract_tb(error.__traceback__)
    line = [frame.lineno for frame in frames if frame.filename == str(path)][-1]
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return InputError(f"{path} cannot be loaded: line {line}: {kind}{error}")


def run_script(path: Path, source: bytes, name: str) -> tuple[dict[str, Any], str]:
    """The file's namespace, and a hash of the code and numbers behind one name in it.

    The hash has two parts, joined by "+": the user's own, and what it calls in the package.
    """
    module = types.ModuleType(f"hpcmodels_user_{file_digest(source)}")
    _allow_imports_from(path.parent)
    _forget_edited_imports(module.__name__, path, source)
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise _failure(path, error) from error
    finally:
        sources.remember(just_imported=True)
    reach = Reach().add_script(module.__name__, path, source, name)
    return vars(module), f"{reach.digest(ours=False)}+{reach.digest()}"
