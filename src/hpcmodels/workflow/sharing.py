"""Whether all ranks see the same folder. Nodes often have private disks at one path."""

import os
import platform
import time
import uuid
from pathlib import Path

from hpcmodels.errors import InputError
from hpcmodels.io import files
from hpcmodels.parallel.team import Team

_MOST_SECONDS = 5.0


def _appears(path: Path) -> bool:
    deadline = time.monotonic() + _MOST_SECONDS
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
        # An NFS client remembers that a name was absent, until it lists the folder again.
        for folder in filter(os.path.isdir, path.absolute().parents[:3]):
            next(os.walk(folder), None)
    return True


def require_shared(folder: Path, team: Team) -> None:
    """Rank 0 leaves a file in the folder for a moment, and every rank must see it."""
    if team.size == 1:
        return

    def leave_token() -> str:
        token = folder / f".{uuid.uuid4().hex}{files.DRAFT_SUFFIX}"
        with files.writing(folder):
            token.touch()
        return token.name

    token = folder / team.by_leader(leave_token)
    try:
        with team.together():
            if not _appears(token):
                raise InputError(
                    f"the nodes do not share {folder.absolute()}: rank {team.rank}, on "
                    f"{platform.node()}, cannot see what rank 0 writes there. Use a folder on a "
                    "shared file system, with --out."
                )
    finally:
        if team.leads:
            token.unlink(missing_ok=True)
