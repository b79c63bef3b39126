"""Simulating a population block by block, over ranks and threads.

A block is a fixed range of people, simulated from start to end by one thread. Only its statistics
are kept, so memory does not grow with the population.
"""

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

_BLOCKS_PER_THREAD = 4  # between two meetings of the ranks
CHECKPOINT_SECONDS = 2.0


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

    def simulate_block(block: int) -> Mapping[str, Array]:
        start = block * population.block
        people = range(start, min(start + population.block, population.people))
        records = population.empty_panel(population.block) if panel else {}
        statistics = population.simulate(people, records)
        if panel:
            panel.write(_unit(block), {(name, block): array for name, array in records.items()})
        return statistics

    done, saved_at = team.by_leader(resume), time.monotonic()
    stride = _BLOCKS_PER_THREAD * team.size * max(team.collect(team.threads))
    while done < population.blocks:
        stop = min(done + stride, population.blocks)
        with team.together():
            blocks = range(done + team.rank, stop, team.size)
            for block, statistics in zip(blocks, team.map(simulate_block, blocks), strict=True):
                totals.add(statistics, block % batches)
        done = stop
        if checkpoint and team.collect(time.monotonic() - saved_at > CHECKPOINT_SECONDS)[0]:
            so_far = team.total(totals.integers)
            with team.together():
                if team.leads:
                    save_checkpoint(checkpoint, {"blocks": np.array(done), "totals": so_far})
            saved_at = time.monotonic()
        progress(done, population.blocks)
    totals.integers = team.total(totals.integers)
    return Statistics(totals)
