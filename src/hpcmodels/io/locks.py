"""File locks. The system frees them when their holder is killed."""

import contextlib
import errno
import fcntl
import os
import platform
import time
from collections.abc import Iterator
from pathlib import Path

from hpcmodels.io.files import writing

_TRIES, _PAUSE = 10, 0.02  # `is_locked` holds a lock for an instant
# Some cluster file systems are mounted without locks. Cray's give Linux's inner ENOTSUPP, 524.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524)


def _acquire(descriptor: int, kind: int) -> bool:
    for _ in range(_TRIES):
        try:
            fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_PAUSE)
            continue
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        return True
    return False


@contextlib.contextmanager
def locked(path: Path, *, shared: bool = False) -> Iterator[str]:
    """Yield "" while holding the lock, or else a description of who has it."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if not _acquire(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX):
            yield path.read_text(errors="replace").strip() or "just started"
            return
        name = "array tasks" if shared else f"process {os.getpid()} on {platform.node()}"
        with contextlib.suppress(OSError):  # the name is a courtesy, and the disk may be full
            os.ftruncate(descriptor, 0)
            os.write(descriptor, name.encode())
        yield ""
    finally:
        os.close(descriptor)


def is_locked(path: Path) -> bool:
    """Whether a process holds the lock for itself alone."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
