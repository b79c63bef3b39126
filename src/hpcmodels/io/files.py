"""Writing files so that a crash or a full disk never leaves half of one."""

import contextlib
import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcmodels.errors import HpcmodelsError, InputError

DRAFT_SUFFIX = ".draft"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write at `path` into a message."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        if error.errno in _FULL:
            raise HpcmodelsError(
                f"the disk is full: cannot write {path} ({reason}). Finished results are kept. "
                "Free some space and run the same command again."
            ) from error
        raise InputError(f"cannot write {path}: {reason}.") from error


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{DRAFT_SUFFIX}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` once it is whole and on disk."""
    draft = _draft_of(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            sync(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def create_once(path: Path, content: bytes) -> None:
    """Write a file unless it exists. Of many processes that try at once, exactly one does."""
    draft = _draft_of(path)
    write_bytes(draft, content)
    with writing(path), contextlib.suppress(FileExistsError):
        try:
            os.link(draft, path)  # atomic on NFS too, and needs no locks
        finally:
            draft.unlink()


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, (json.dumps(content, indent=1) + "\n").encode())


def read_record(path: Path, *keys: str) -> dict[str, Any] | None:
    """A JSON object that has these keys, or None if the file is missing or is not one."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and all(key in record for key in keys) else None


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def format_bytes(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        count /= 1000
        if count < 1000 or unit == "TB":
            break
    return f"{count:,.1f} {unit}"


def require_space(folder: Path, needed: int, purpose: str, file_count: int = 0) -> None:
    folder = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    free, inodes = shutil.disk_usage(folder).free, os.statvfs(folder)
    if needed > free:
        shortage = f"{format_bytes(needed)}, and {folder} has {format_bytes(free)} free"
    elif inodes.f_files and file_count > inodes.f_favail:  # some file systems give no count
        shortage = f"{file_count:,} files, and {folder} has room for {inodes.f_favail:,}"
    else:
        return
    raise HpcmodelsError(
        f"not enough disk space: {purpose} would take {shortage}. Finished results are kept. "
        "Free some space, or choose another folder with --out."
    )
