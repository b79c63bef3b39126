import functools
import json

import pytest

from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.solver import problem
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides

SIZES = {
    "benchmark": {"study.economies": ["fund", "one_sided", "first_best"]},
    "small": {"productivity.nodes": 3, "grid.debts": 61, "grid.weights": 101},
    "tiny": {
        "productivity.nodes": 2,
        "grid.debts": 21,
        "grid.weights": 41,
        "parameters.taste_shock": 2e-3,
    },
}


class Solved:
    def __init__(self, settings):
        self.settings, self.engine = settings, Engine(Team())
        self.policies = self.engine.solve(problem.problem(settings))

    def economy(self, name="imd"):
        return Economy(self.settings, name)


@functools.cache
def _solve(text):
    return Solved(with_overrides(Settings(), json.loads(text)))


@pytest.fixture(scope="session")
def solved():
    """Solves a size with changed keys, once. A bare key is a parameter."""

    def solve(size, economies=None, changes=(), **parameters):
        keys = SIZES[size] | dict(changes) | {f"parameters.{k}": v for k, v in parameters.items()}
        return _solve(json.dumps(keys | ({"study.economies": economies} if economies else {})))

    return solve
