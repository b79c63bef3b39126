"""Storing periods while later ones are solved, so that no rank waits for another's disk."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from hpcmodels.io.stores.layout import Contents, Sink
from hpcmodels.parallel.team import Team

Save = Callable[[Mapping[str, Contents]], None]

MOST_WRITERS = 4  # of one period each, at once


@contextlib.contextmanager
def saving(sink: Sink, team: Team, *, large: bool = False) -> Iterator[Save]:
    """Gives a function that takes this rank's units of one period, by name.

    Every rank calls it in each period, with or without units, and learns of a write that failed.
    Unless periods are `large`, a few are collected and then written at once. Ranks that take turns
    to write are then slowed at the same time, instead of each holding up the rest in turn.
    """
    held: dict[str, Contents] = {}
    begun: list[Future[None]] = []
    every = 1 if large else min(team.largest(team.size * team.threads), MOST_WRITERS)
    periods = itertools.count(1)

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
        held.update(units)
        if next(periods) % every == 0:
            finish()
            begin()

    with ThreadPoolExecutor(team.threads) as threads:
        try:
            yield write_later if sink.shared else write_now
        finally:
            begin()
        finish()
