"""The SLURM commands that we run. Many clusters keep no accounts, so `sacct` is not among them."""

import os
import shutil
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcmodels.errors import HpcmodelsError, InputError

_MOST_SECONDS = 120
_FORMAT = "--format=%F|%T|%r|%j|%Z"  # id (of the array, for a task), state, reason, name, folder


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise InputError(
            "there is no sbatch on PATH. Submit from a cluster's login node, see the scripts with "
            "--dry-run, or use `hpcmodels run` on this machine."
        )


def call(*command: str) -> str:
    # A job inherits our variables, and must not take itself for a task of an array that we are in.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SLURM_ARRAY_")}
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            stdin=subprocess.DEVNULL,
            timeout=_MOST_SECONDS,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise HpcmodelsError(f"{command[0]} failed: {error}.") from None
    if done.returncode:
        lines = (line.split("error: ")[-1].strip(" .") for line in done.stderr.splitlines())
        reason = "; ".join(filter(None, lines)) or f"exit status {done.returncode}"
        raise HpcmodelsError(f"{command[0]} failed: {reason}.")
    return done.stdout


def sbatch(arguments: Sequence[str]) -> str:
    """The new job's id. Sites may print notices before it, and a cluster's name after it."""
    return call("sbatch", "--parsable", *arguments).split()[-1].partition(";")[0]


@dataclass(frozen=True)
class Queued:
    """A job, or one task of an array, that is waiting or running."""

    job: str
    step: str
    state: str
    reason: str


def job_name(folder: Path, step: str) -> str:
    run = "".join(c if c.isascii() and c.isalnum() else "_" for c in folder.resolve().name)
    return f"{run[:40]}.{step}"


def queue(folder: Path, also: Collection[str] = ()) -> list[Queued]:
    """The jobs from a run folder's scripts, whoever submitted them, and those with these ids."""
    found, prefix = [], job_name(folder, "")
    listing = call("squeue", "--noheader", "--all", "--array", f"--user={os.getuid()}", _FORMAT)
    for line in listing.splitlines():
        if len(fields := line.split("|", 4)) == 5:
            job, state, reason, name, place = fields
            if name.startswith(prefix) and place == str(folder.resolve()):
                found.append(Queued(job, name.removeprefix(prefix), state, reason))
            elif job in also:
                found.append(Queued(job, "", state, reason))
    return found
