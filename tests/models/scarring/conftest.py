from types import SimpleNamespace

import pytest

from hpcmodels.models.scarring.economy import economies
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.solver import backward
from hpcmodels.models.scarring.solver.policies import open_policy
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides

ONE_CASE = {"study.educations": ["low"], "study.variants": ["baseline"], "grid.deltas": [0.05]}


@pytest.fixture(scope="session")
def configured():
    """Settings for the baseline, low education and one perceived rate, unless told otherwise."""

    def configure(**overrides):
        changes = {key.replace("__", "."): value for key, value in overrides.items()}
        return with_overrides(Settings(), ONE_CASE | changes)

    return configure


@pytest.fixture(scope="session")
def solved(configured):
    """Solves in memory. `economy` and `policy` are those of the first case."""

    def solve(**overrides):
        settings, engine = configured(**overrides), Engine(Team())
        economy, arrays = economies(settings)[0], engine.solve(backward.problem(settings))
        policy = open_policy(economy, arrays, engine.team)
        return SimpleNamespace(
            settings=settings, engine=engine, economy=economy, arrays=arrays, policy=policy
        )

    return solve
