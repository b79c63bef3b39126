"""A job's people, in blocks whose statistics are added up in passing."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.own.declaring.settings import EndlessSimulation
from hpcmodels.own.economy import Economy
from hpcmodels.own.moments.history import Frame, History, frame_of
from hpcmodels.own.moments.tally import Tally
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.own.simulating.simulation import Cohort, periods_of
from hpcmodels.own.solving.solver import Solution
from hpcmodels.simulate.driver import Population

# A large population takes larger blocks, so that threads spend less of their time in Python.
_SMALL_BLOCK, _LARGE_BLOCK, _ENOUGH_BLOCKS = 16_384, 65_536, 40
_MOST_CELLS = 2_000_000  # of a large block: people times periods or options
BATCHES = 20  # whose differences measure the simulation noise
OUTSIDE = "off the grids"  # counts person-periods: all of them, and then those off each grid
_LINE = 16  # periods that go into the panel at once, so that each person's write fills cache lines


@kernel
def transpose(columns: Array, first: int, out: Array) -> None:
    """out[i, first + k] = columns[k, i]."""
    for i in range(columns.shape[1]):
        row = out[i, first:]
        for k in range(len(columns)):
            row[k] = columns[k, i]


def block_of(economy: Economy, people: int, batches: int) -> int:
    """Each batch gets the same number of blocks."""
    fitting = _MOST_CELLS // max(periods_of(economy), economy.options)
    most = max(min(-(-people // _ENOUGH_BLOCKS), fitting, _LARGE_BLOCK), _SMALL_BLOCK)
    return -(-people // (batches * -(-people // (batches * most))))


def _frames(plans: Plans, people: range, outside: Array) -> Iterator[Frame]:
    cohort, grids = Cohort(plans, people), plans.economy.graph.grids
    for period, scope in enumerate(cohort.lives()):
        outside[0] += len(people if cohort.present is None else cohort.present)
        for position, (name, grid) in enumerate(grids.items(), 1):
            x = scope[name]
            outside[position] += np.count_nonzero(x < grid.low) + np.count_nonzero(x > grid.high)
        yield frame_of(plans.truth(period), scope, cohort.present)


def population(
    solution: Solution | Plans, tally: Tally, recorded: Sequence[str] = (), batches: int = 1
) -> Population:
    """`recorded` is what a panel keeps. Batches need as many blocks, and small ones are slower."""
    plans = Plans.of(solution)
    economy, periods = plans.economy, periods_of(plans.economy)
    settings, burn_in = economy.settings.simulation, 0
    if isinstance(settings, EndlessSimulation):
        burn_in = periods // 2 if settings.burn_in is None else settings.burn_in

    def empty() -> dict[str, Array]:
        outside = np.zeros(1 + len(economy.graph.grids), np.int64)
        return tally.packed(tally.empty()) | {OUTSIDE: outside}

    @np.errstate(all="ignore")
    def simulate(people: range, panel: Mapping[str, Array]) -> dict[str, Array]:
        sums, outside = tally.empty(len(people)), np.zeros(1 + len(economy.graph.grids), np.int64)
        history = History(economy, len(people), [*tally.reads, *panel])
        recent, period = {name: np.empty((_LINE, len(people))) for name in panel}, -1

        def flush(lines: int) -> None:
            for name in panel:
                transpose(recent[name][:lines], period + 1 - lines, panel[name])

        for period in history.follow(_frames(plans, people, outside)):
            tally.add(sums, history, period, pooled=period >= burn_in)
            for name in panel:
                recent[name][period % _LINE] = history.get(name, period)
            if (period + 1) % _LINE == 0:
                flush(_LINE)
        flush((period + 1) % _LINE)
        return tally.packed(sums) | {OUTSIDE: outside}

    described = {name: f"{name} in the period" for name in recorded}
    block, labels = block_of(economy, settings.people, batches), ("period", np.arange(periods))
    return Population(settings.people, block, empty, simulate, labels, described, batches)
