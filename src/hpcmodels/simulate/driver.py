"""Simulating a population block by block, over ranks and threads.

A block is a fixed range of people, simulated from start to end by one thread. Only its statistics
are kept, so memory does not grow with the population.
"""

import functools
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.checkpoint import load_checkpoint, save_checkpoint
from hpcmodels.io.stores.layout import Coordinate, Layout, Sink, Variable
from hpcmodels.parallel.team import Progress, Team, no_progress
from hpcmodels.simulate.statistics import Statistics, Totals

CHECKPOINT_SECONDS = 5.0


@dataclass(frozen=True)
class Population:
    """People to simulate.

    Attributes:
        block: People in a block. It may depend on the job, but never on the machine.
        empty: Gives the statistics of nobody: named arrays of zeros.
        simulate: `simulate(people, panel)` gives the statistics of a range of people. It also fills
            the (person, period) arrays in `panel`, if there are any.
        periods: The name and the labels of the panel's time dimension.
        recorded: The name and the description of each variable in the panel.
        batches: The blocks are dealt into at most this many groups, whose differences measure the
            simulation noise. Blocks must be independent of one another.
    """

    people: int
    block: int
    empty: Callable[[], Mapping[str, Array]]
    simulate: Callable[[range, Mapping[str, Array]], Mapping[str, Array]]
    periods: tuple[str, Array] = ("period", np.arange(0))
    recorded: Mapping[str, str] = field(default_factory=dict)
    batches: int = 1

    @property
    def blocks(self) -> int:
        return -(-self.people // self.block)

    def empty_panel(self, people: int) -> dict[str, Array]:
        return {name: np.full((people, len(self.periods[1])), np.nan) for name in self.recorded}

    def panel_layout(self) -> Layout:
        period, labels = self.periods
        return Layout(
            sizes={"person": self.people, period: len(labels)},
            variables={
                name: Variable(("person", period), "float64", description, (self.block,))
                for name, description in self.recorded.items()
            },
            units={
                _unit(block): tuple((name, block) for name in self.recorded)
                for block in range(self.blocks)
            },
            coordinates={period: Coordinate((period,), labels)},
        )


def _unit(block: int) -> str:
    return f"block-{block}"


def simulate(
    population: Population,
    team: Team,
    progress: Progress = no_progress,
    *,
    panel: Sink | None = None,
    checkpoint: Path | None = None,
) -> Statistics:
    """The whole population's statistics, on every rank."""
    batches = max(min(population.batches, population.blocks), 1)
    totals = Totals(population.empty(), batches)

    def resume() -> int:
        saved = load_checkpoint(checkpoint) if checkpoint else None
        if saved is None or saved["totals"].size != totals.integers.size:
            return 0
        done = int(saved["blocks"])
        if panel and not set(panel.finished()).issuperset(map(_unit, range(done))):
            return 0
        totals.integers += saved["totals"].reshape(batches, -1)
        return done

    def simulate_block(block: int) -> None:
        start = block * population.block
        people = range(start, min(start + population.block, population.people))
        records = population.empty_panel(population.block) if panel else {}
        statistics = population.simulate(people, records)
        if panel:
            panel.write(_unit(block), {(name, block): array for name, array in records.items()})
        with adding:
            totals.add(statistics, block % batches)
            progress(block + 1, population.blocks)

    # Ranks and threads meet only to save a checkpoint. A first block each gives their pace.
    done, adding = team.by_leader(resume), threading.Lock()
    workers = team.size * team.largest(team.threads)
    each = 1 if checkpoint else population.blocks
    while done < population.blocks:
        stop, began = min(done + each * workers, population.blocks), time.monotonic()
        with team.together():
            team.map(simulate_block, range(done + team.rank, stop, team.size))
        done, seconds = stop, max(time.monotonic() - began, 1e-6)
        if checkpoint and done < population.blocks:
            each = team.largest(max(1, int(each * CHECKPOINT_SECONDS / seconds)))
            if team.any(seconds > CHECKPOINT_SECONDS / 2):
                state = {"blocks": np.array(done), "totals": team.total(totals.integers)}
                team.by_leader(functools.partial(save_checkpoint, checkpoint, state))
    totals.integers = team.total(totals.integers)
    return Statistics(totals)
