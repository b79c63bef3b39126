"""Storing periods while later ones are solved, so that no rank waits for another's disk."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from hpcmodels.io.stores.layout import Contents, Sink
from hpcmodels.parallel.team import Team

Save = Callable[[Mapping[str, Contents]], None]

MOST_WRITERS = 4  # of one period each, at once
_MOST_HELD_SECONDS = 0.5


@contextlib.contextmanager
def saving(sink: Sink, team: Team, *, large: bool = False) -> Iterator[Save]:
    """Gives a function that takes this rank's units of one period, by name.

    Every rank calls it in each period, with or without units, and learns of a write that failed.
    Unless periods are `large` or slow, a few are collected and then written at once. Ranks that
    take turns to write are then slowed at the same time, and do not hold up the rest one by one.
    """
    held: dict[str, Contents] = {}
    begun: list[Future[None]] = []
    writers = min(team.size, MOST_WRITERS)
    most_held = 1 if large else MOST_WRITERS // writers * writers
    periods, began = 0, time.monotonic()

    def write_now(units: Mapping[str, Contents]) -> None:
        for unit, chunks in units.items():
            sink.write(unit, chunks)

    def begin() -> None:
        begun.extend(threads.submit(sink.write, *unit) for unit in held.items())
        held.clear()

    def finish() -> None:
        with team.together():
            while begun:
                begun.pop(0).result()

    def write_later(units: Mapping[str, Contents]) -> None:
        nonlocal periods, began
        held.update(units)
        periods += 1
        if team.any(periods == most_held or time.monotonic() - began > _MOST_HELD_SECONDS):
            finish()
            begin()
            periods, began = 0, time.monotonic()

    with ThreadPoolExecutor(max(team.threads, MOST_WRITERS)) as threads:
        try:
            yield write_later if sink.shared else write_now
        finally:
            begin()
        finish()
