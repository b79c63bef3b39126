"""The SLURM commands that we run. Many clusters keep no accounts, so `sacct` is not among them."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.workflow.slurm import environment

_MOST_SECONDS = 120
_FORMAT = "--format=%F|%T|%r|%j|%Z"  # id (of the array, for a task), state, reason, name, folder
_REPLY = re.compile(
    r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", re.MULTILINE
)


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise InputError(
            "there is no sbatch on PATH. Submit from a cluster's login node, see the scripts with "
            "--dry-run, or use `hpcmodels run` on this machine."
        )


def call(*command: str, script: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment.cleaned(script),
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


def on(cluster: str) -> list[str]:
    """The option that sends a command to one of a site's clusters, or none for the default."""
    return [f"--clusters={cluster}"] if cluster else []


def sbatch(options: Sequence[str], script: Path) -> tuple[str, str]:
    """The new job's id, and its cluster if SLURM names one. Sites print notices around them."""
    text = os.fsdecode(script.read_bytes())
    reply = call("sbatch", "--parsable", *options, str(script), script=text)
    if found := _REPLY.search(reply):
        return found[1], found[2] or ""
    raise HpcmodelsError(f'sbatch gave no job id. Its reply was "{" ".join(reply.split()):.200}".')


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


def queue(folder: Path, also: Collection[str] = (), cluster: str = "") -> list[Queued]:
    """The jobs from a run folder's scripts, whoever submitted them, and those with these ids."""
    found, prefix = [], job_name(folder, "")
    options = ("--noheader", "--all", "--array", f"--user={os.getuid()}", _FORMAT)
    listing = call("squeue", *on(cluster), *options)
    for line in listing.splitlines():
        if len(fields := line.split("|", 4)) == 5:
            job, state, reason, name, place = fields
            if name.startswith(prefix) and place == str(folder.resolve()):
                found.append(Queued(job, name.removeprefix(prefix), state, reason))
            # A copied folder has the ids of the jobs that work in the original.
            elif job in also and not name.startswith(job_name(Path(place), "")):
                found.append(Queued(job, "", state, reason))
    return found
