"""A job's statistics and their noise, by the kind of simulation that it asks for."""

import math
from collections.abc import Mapping

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.moments.definitions import moments
from hpcmodels.models.loans.moments.tally import tally_of
from hpcmodels.models.loans.simulation import lives, paths
from hpcmodels.protocol.engine import Engine


def moments_of(statistics: Mapping[str, Array]) -> dict[str, float]:
    return moments(tally_of(statistics))


def statistics(
    economy: Economy, policies: Arrays, engine: Engine, label: str = "simulate"
) -> Mapping[str, Array]:
    if economy.settings.simulation.variance_reduction:
        return engine.simulate(paths.population(economy, policies, in_batches=False), label)
    return engine.simulate(lives.population(economy, policies), label)


def noise(economy: Economy, policies: Arrays, engine: Engine) -> Array:
    """The `jackknife` of the moments."""
    simulation = economy.settings.simulation
    method = paths.population if simulation.variance_reduction else lives.pilot
    people = method(economy, policies)
    share = 1.0 if simulation.variance_reduction else people.people / simulation.people
    return math.sqrt(share) * engine.simulate(people, "simulation error").noise(moments_of)


def statistics_and_noise(
    economy: Economy, policies: Arrays, engine: Engine
) -> tuple[Mapping[str, Array], Array]:
    """Also stores the panel, if the job asks for it. That is always a plain simulation."""
    simulation = economy.settings.simulation
    if simulation.panel or not simulation.variance_reduction:
        people = lives.population(economy, policies)
        plain = engine.simulate(people, panel="panel" if simulation.panel else "")
        if not simulation.variance_reduction:
            return plain, noise(economy, policies, engine)
    reduced = engine.simulate(paths.population(economy, policies))
    return reduced, reduced.noise(moments_of)
