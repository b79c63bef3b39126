"""A model's statistics: from simulated people, or from the long-run distribution on the grid."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.declaring.measurement import Definition
from hpcmodels.own.moments.history import History, frame_of
from hpcmodels.own.moments.naming import moments_of
from hpcmodels.own.moments.tally import Tally
from hpcmodels.own.simulating import long_run
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.own.simulating.population import OUTSIDE, population
from hpcmodels.own.simulating.simulation import periods_of
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine

Results = Mapping[str, Any]  # each statistic, by name


class Census(NamedTuple):
    """The statistics of some plans.

    Attributes:
        size: The number of people behind them, which is infinite on the grid.
        outside: For each continuous state, the share of observations that are off its grid.
        noise: Gives `simulate.statistics.jackknife` of a function of the results. Every rank
            calls it.
    """

    plans: Plans
    tally: Tally
    results: Results
    size: float
    outside: Array
    noise: Callable[[Callable[[Results], Mapping[str, float]]], Array]

    def moments(self, results: Results | None = None) -> dict[str, float]:
        return moments_of(self.plans.economy, self.tally, results or self.results)


def _in_the_long_run(plans: Plans, statistics: Mapping[str, Definition], team: Team) -> Census:
    economy, (scope, shares, outside) = plans.economy, long_run.long_run(plans)
    tally = Tally(economy, statistics, 1)
    history, sums = History(economy, len(shares), tally.reads), tally.empty(1)
    with np.errstate(all="ignore"):
        for period in history.follow([frame_of(economy, scope)]):
            tally.add(sums, history, period, shares)
    results = tally.results(sums)

    def noise(function: Callable[[Results], Mapping[str, float]]) -> Array:
        with team.together():
            return np.zeros((2, len(function(results))))

    return Census(plans, tally, results, math.inf, outside, noise)


def take_census(
    plans: Plans,
    engine: Engine,
    label: str = "simulate",
    *,
    more: Mapping[str, Definition] | None = None,
    batches: int = 1,
    panel: bool = False,
) -> Census:
    """Of the statistics that the moments and the markets read, and of `more`."""
    economy, needed = plans.economy, plans.economy.graph.measurement.needed
    statistics = {**needed, **(more or {})}
    with engine.team.together():
        on_grid = long_run.is_wanted(economy, needed)
        census = _in_the_long_run(plans, statistics, engine.team) if on_grid else None
        if census and not panel:
            return census
        tally = Tally(economy, statistics, periods_of(economy))
    people = population(plans, tally, economy.graph.measurement.recorded, batches)
    merged = engine.simulate(people, label, "panel" * panel)

    def results(sums: Mapping[str, Array]) -> Results:
        return tally.results(tally.unpacked(sums))

    def noise(function: Callable[[Results], Mapping[str, float]]) -> Array:
        return merged.noise(lambda rest: function(results(rest)))

    outside = merged[OUTSIDE][1:] / merged[OUTSIDE][0]
    return census or Census(plans, tally, results(merged), people.people, outside, noise)
