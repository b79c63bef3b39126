"""The cache folder: things that are slow to make, each named after a hash of all its inputs.

An entry is one file with its own checksum, put in place by a rename. So any number of processes
can share the folder, and a damaged entry is simply made again. Reading needs no right to write.
"""

import contextlib
import os
import tempfile
import uuid
import zlib
from pathlib import Path


def cache_folder() -> Path:
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "hpcmodels")


def fetch(name: str) -> bytes | None:
    try:
        entry = (cache_folder() / name).read_bytes()
    except OSError:
        return None
    return entry[8:] if entry[:8] == b"%08x" % zlib.crc32(entry[8:]) else None


def put(name: str, content: bytes) -> str:
    """Keep an entry if that is possible. Returns the reason if it is not."""
    path = cache_folder() / name
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(b"%08x" % zlib.crc32(content) + content)
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        return error.strerror or str(error)
    return ""


def write_fault() -> str:
    """Why an entry of a kernel's size cannot be added, or "" if it can."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=cache_folder()) as trial:
            trial.write(bytes(1 << 20))
            trial.flush()
            os.fsync(trial.fileno())
    except OSError as error:
        return error.strerror or str(error)
    return ""
