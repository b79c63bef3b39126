"""The time and memory that a stage takes."""

import re
import resource
import sys
import time
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcmodels.parallel.team import Team

Cost = dict[str, Any]


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    # On Linux, getrusage starts from the peak of the process that launched this one.
    if status.exists() and (own := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return 1024 * int(own[1])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


class Clock:
    def __init__(self) -> None:
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def cost(self, team: Team) -> Cost:
        """What the team has used since each rank made its clock."""
        microseconds = team.total(np.array([1e6 * (time.process_time() - self._cpu)], np.int64))
        return {
            "seconds": time.perf_counter() - self._wall,
            "cpu_seconds": int(microseconds[0]) / 1e6,
            "ranks": team.size,
            "threads": team.threads,
            "peak_bytes": team.largest(_peak_bytes()),
        }


def with_tasks(own: Cost, tasks: Collection[Mapping[str, Any]]) -> Cost:
    """A stage's cost with that of the array tasks before it, as if they had all run at once."""
    if not tasks:
        return own
    return {
        "seconds": own["seconds"] + max(task["seconds"] for task in tasks),
        "cpu_seconds": sum(part["cpu_seconds"] for part in (own, *tasks)),
        "ranks": max(own["ranks"], sum(task["ranks"] for task in tasks)),
        "threads": max(part["threads"] for part in (own, *tasks)),
        "peak_bytes": max(part["peak_bytes"] for part in (own, *tasks)),
    }
