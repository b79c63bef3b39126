from types import SimpleNamespace

import pandas as pd
import pytest

from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation.lives import population
from hpcmodels.models.loans.solver import backward
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides


@pytest.fixture(scope="session")
def solved():
    """Solves in memory, with fewer debt nodes than the paper unless told otherwise."""

    def solve(**overrides):
        changes = {"grid.debt": 5} | {key.replace("__", "."): v for key, v in overrides.items()}
        settings, engine = with_overrides(Settings(), changes), Engine(Team())
        economy = Economy(settings)
        policies = engine.solve(backward.problem(economy))

        def simulate():
            """The statistics, and the panel as a person-year table."""
            people = population(economy, policies)
            panel = people.empty_panel(people.people)
            statistics = people.simulate(range(people.people), panel)
            index = pd.MultiIndex.from_product(
                [range(people.people), range(22, 65)], names=["person", "age"]
            )
            table = pd.DataFrame({name: array.ravel() for name, array in panel.items()}, index)
            return statistics, table.dropna().reset_index()

        return SimpleNamespace(
            settings=settings, economy=economy, policies=policies, engine=engine, simulate=simulate
        )

    return solve
