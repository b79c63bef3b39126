"""A model's statistics, from simulated people."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.declaring.measurement import Definition
from hpcmodels.own.moments.naming import moments_of
from hpcmodels.own.moments.tally import Tally
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.own.simulating.population import OUTSIDE, population
from hpcmodels.own.simulating.simulation import periods_of
from hpcmodels.protocol.engine import Engine

Results = Mapping[str, Any]  # each statistic, by name


class Census(NamedTuple):
    """The statistics of some plans.

    Attributes:
        size: The number of people behind them.
        outside: For each continuous state, the share of observations that are off its grid.
        noise: Gives `simulate.statistics.jackknife` of a function of the results.
    """

    plans: Plans
    tally: Tally
    results: Results
    size: float
    outside: Array
    noise: Callable[[Callable[[Results], Mapping[str, float]]], Array]

    def moments(self, results: Results | None = None) -> dict[str, float]:
        return moments_of(self.plans.economy, self.tally, results or self.results)


def take_census(
    plans: Plans,
    statistics: Mapping[str, Definition],
    engine: Engine,
    label: str = "simulate",
    *,
    batches: int = 1,
    panel: bool = False,
) -> Census:
    economy = plans.economy
    with engine.team.together():
        tally = Tally(economy, statistics, periods_of(economy))
    people = population(plans, tally, economy.graph.measurement.recorded, batches)
    merged = engine.simulate(people, label, "panel" * panel)

    def results(sums: Mapping[str, Array]) -> Results:
        return tally.results(tally.unpacked(sums))

    def noise(function: Callable[[Results], Mapping[str, float]]) -> Array:
        return merged.noise(lambda rest: function(results(rest)))

    outside = merged[OUTSIDE][1:] / merged[OUTSIDE][0]
    return Census(plans, tally, results(merged), people.people, outside, noise)
