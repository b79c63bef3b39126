import functools
import json

import pytest

from hpcmodels.models.engine import Engine
from hpcmodels.models.fund import solver
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.parameters import Settings
from hpcmodels.models.settings import with_overrides
from hpcmodels.parallel.team import Team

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
        self.policies = self.engine.solve(solver.problem(settings))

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
