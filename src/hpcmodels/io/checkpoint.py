"""Small sets of arrays that let unfinished work go on after a restart."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.files import replacing


def save_checkpoint(path: Path, arrays: Mapping[str, Array]) -> None:
    named: dict[str, Any] = dict(arrays)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **named)


def load_checkpoint(path: Path) -> dict[str, Array] | None:
    """The saved arrays, or None if they are missing or fail their checksums: the work is redone."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            return dict(saved)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
