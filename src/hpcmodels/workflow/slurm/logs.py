"""Finding, in the logs of a stage's jobs, why it has no result."""

import re
from collections.abc import Sequence
from pathlib import Path

START = "Started at"  # each attempt begins with this line, and a requeued job appends to its log

_TAIL_BYTES = 20_000
_EARLIER = re.compile(rf"^{START} .*|.*DUE TO (?:JOB REQUEUE|PREEMPTION).*", re.MULTILINE)
_SUCCESS = re.compile(r", task \d+ of \d+: (done in|up to date|nothing to do)")
# The most telling first: a launcher reports errors of its own after the one that stopped it.
_CAUSES = [
    re.compile(pattern)
    for pattern in (
        r"DUE TO (TIME LIMIT|NODE FAILURE)|oom.kill|Out Of Memory",
        r"^[\w.]*Error: ",
        r": Killed|BAD TERMINATION|exited on signal",
        r"(?i)error",
    )
]


def _last_attempt(log: Path) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _TAIL_BYTES))
            return _EARLIER.split(file.read().decode(errors="replace"))[-1]
    except OSError:
        return ""


def cause(logs: Sequence[Path]) -> str:
    """The first log that tells of a failure, and what it says."""
    for log in logs:
        text = _last_attempt(log)
        for pattern in () if _SUCCESS.search(text) else _CAUSES:
            if lines := list(filter(pattern.search, text.splitlines())):
                return f"{log} says: {lines[-1].strip():.200}"
    return f"see {logs[-1]}"
