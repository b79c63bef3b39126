"""Progress on stderr: bars on a terminal, and an occasional plain line in a batch log."""

import sys
import time
from typing import Any

from hpcmodels.parallel.team import Progress, no_progress

_SECONDS_BETWEEN_LINES = 10.0


class Display:
    def __init__(self, *, active: bool) -> None:
        self._active = active
        self._bars: Any = None

    def say(self, message: str) -> None:
        if self._active:
            self.close()
            print(message, file=sys.stderr, flush=True)

    def progress(self, label: str) -> Progress:
        if not self._active:
            return no_progress
        return self._bar(label) if sys.stderr.isatty() else self._lines(label)

    def close(self) -> None:
        if self._bars:
            self._bars.stop()
            self._bars = None

    def _bar(self, label: str) -> Progress:
        from rich import progress
        from rich.console import Console

        self.close()
        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
        )
        bars = self._bars = progress.Progress(
            *columns, console=Console(stderr=True), transient=True
        )
        task = bars.add_task(label, total=None)
        bars.start()
        return lambda done, total: bars.update(task, completed=done, total=total)

    def _lines(self, label: str) -> Progress:
        said_at = time.monotonic()

        def update(done: int, total: int) -> None:
            nonlocal said_at
            if time.monotonic() - said_at > _SECONDS_BETWEEN_LINES:
                said_at = time.monotonic()
                self.say(f"{label}: {done:,} of {total:,}")

        return update
