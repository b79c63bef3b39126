"""Files in memory, through which the ranks of a node share data."""

import os
import shutil
import tempfile

from hpcmodels.errors import InputError
from hpcmodels.parallel.team import Team

_MEMORY_FOLDER = "/dev/shm"


def _new_file(size: int) -> str:
    fits = os.access(_MEMORY_FOLDER, os.W_OK) and shutil.disk_usage(_MEMORY_FOLDER).free > size
    folder = _MEMORY_FOLDER if fits else tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:
        raise InputError(
            f"the ranks of a node need to share {size / 1e9:.1f} GB, and neither {_MEMORY_FOLDER} "
            f"nor {folder} has the room. Set TMPDIR to a local folder that has."
        )
    descriptor, path = tempfile.mkstemp(prefix="hpcmodels-", dir=folder)
    os.ftruncate(descriptor, size)
    os.close(descriptor)
    return path


def open_on_node(team: Team, size: int, flags: int = 0) -> int:
    """A descriptor of a new file of zeros, which lasts for as long as any rank has it open."""
    node, path = team.node, ""
    with team.together():
        path = _new_file(size) if node.leads else ""
    descriptor = os.open(node.by_leader(lambda: path), os.O_RDWR | flags)
    node.meet()
    if node.leads:
        os.unlink(path)
    return descriptor
