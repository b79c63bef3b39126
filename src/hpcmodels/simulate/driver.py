"""Simulating a population block by block, over ranks and threads.

A block is a fixed range of people, simulated from start to end by one thread. Only its statistics
are kept, so memory does not grow with the population.
"""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.checkpoint import load_checkpoint, save_checkpoint
from hpcmodels.io.stores.layout import Coordinate, Layout, Sink, Variable
from hpcmodels.parallel.queues import share_out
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
        in_group: `in_group(people, group)` is `simulate` without a panel, for ranks that share a
            block because there are more ranks than blocks. Each must get the same result or error.
    """

    people: int
    block: int
    empty: Callable[[], Mapping[str, Array]]
    simulate: Callable[[range, Mapping[str, Array]], Mapping[str, Array]]
    periods: tuple[str, Array] = ("period", np.arange(0))
    recorded: Mapping[str, str] = field(default_factory=dict)
    batches: int = 1
    in_group: Callable[[range, Team], Mapping[str, Array]] | None = None

    @property
    def blocks(self) -> int:
        return -(-self.people // self.block)

    def people_of(self, block: int) -> range:
        return range(self.people)[block * self.block : (block + 1) * self.block]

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
    if population.in_group and not panel and team.size >= 2 * population.blocks:
        group, (block,) = team.sharing(population.blocks)
        with team.together():
            statistics = population.in_group(population.people_of(block), group)
            if group.leads:
                totals.add(statistics, block % batches)
        return Statistics(totals, team)

    done, adding = np.zeros(population.blocks, np.bool_), threading.Lock()

    def resume() -> None:
        saved = (load_checkpoint(checkpoint) if checkpoint else None) or {}
        if "done" not in saved or saved["totals"].shape != (batches, totals.size):
            return
        units = map(_unit, np.flatnonzero(saved["done"]).tolist())
        if len(saved["done"]) == len(done) and (not panel or set(panel.finished()) >= set(units)):
            done[:] = saved["done"]
            totals.rows.update(enumerate(saved["totals"]))

    def simulate_block(place: tuple[int, int]) -> None:
        count, block = place
        records = population.empty_panel(population.block) if panel else {}
        statistics = population.simulate(population.people_of(block), records)
        if panel:
            panel.write(_unit(block), {(name, block): array for name, array in records.items()})
        with adding:
            totals.add(statistics, block % batches)
            done[block] = True
            progress(count, population.blocks)

    def save(path: Path) -> None:
        rows = np.zeros((batches, totals.size), np.int64)
        for batch, row in totals.rows.items():
            rows[batch] = row
        team.add_up(rows, to=0)
        team.by_leader(lambda: save_checkpoint(path, {"done": done, "totals": rows}))

    # Ranks and threads meet only to save a checkpoint.
    team.by_leader(resume)
    team.unite(done)
    while missing := list(enumerate(np.flatnonzero(~done).tolist(), int(done.sum()) + 1)):
        share_out(team, simulate_block, missing, CHECKPOINT_SECONDS if checkpoint else math.inf)
        team.unite(done)
        if checkpoint and not done.all():
            save(checkpoint)
    return Statistics(totals, team)
