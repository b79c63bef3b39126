"""What people plan on and what happens to them, which beliefs and surprises set apart."""

from collections.abc import Mapping

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.own.declaring.changes import believed, truths
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import solver
from hpcmodels.own.solving.solver import Solution
from hpcmodels.protocol.engine import Engine


class Plans:
    """Each mapping is by the period from which its entry holds: 0, or that of a surprise."""

    def __init__(self, solutions: Mapping[int, Solution], truths: Mapping[int, Economy]) -> None:
        self.solutions, self._truths, self.economy = solutions, truths, truths[0]

    @classmethod
    def of(cls, solution: "Solution | Plans") -> "Plans":
        """A lone solution is followed in the economy for which it was made."""
        return (
            solution if isinstance(solution, Plans) else cls({0: solution}, {0: solution.economy})
        )

    def _since(self, period: int) -> int:
        return max(first for first in self._truths if first <= period)

    def solution(self, period: int) -> Solution:
        return self.solutions[self._since(period)]

    def truth(self, period: int) -> Economy:
        return self._truths[self._since(period)]


def expected_economy(settings: Settings) -> Economy:
    """The one that people plan for, until they are surprised. The policy store is its solution."""
    return Economy(settings.GRAPH, believed(settings.GRAPH.model, settings))


def _require_same_values(first: Economy, other: Economy) -> None:
    for name in first.graph.chains:
        ours, theirs = first.nodes[name], other.nodes[name]
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-9, atol=1e-12):
            raise InputError(
                f"a belief or a surprise changes the values that {name} can take, and may change "
                "only their chances. Keep the values, or scale them in a function."
            )


def make_plans(
    settings: Settings,
    engine: Engine,
    label: str = "solve",
    stored: Arrays | None = None,
    near: Plans | None = None,
) -> Plans:
    """Solve for period 0, unless that is `stored`, and again for each surprise."""
    graph, solutions = settings.GRAPH, {}
    with engine.team.together():
        actual = {t: Economy(graph, truth) for t, truth in truths(graph.model, settings).items()}
        expected = {
            period: expected_economy(economy.settings) if graph.model.beliefs else economy
            for period, economy in actual.items()
        }
        for economy in (*actual.values(), *expected.values()):
            _require_same_values(actual[0], economy)
    for period, economy in expected.items():
        if stored is not None and period == 0:
            solutions[0] = Solution(economy, stored)
            continue
        with engine.team.together():
            problem = solver.problem(economy, near.solutions[period] if near else None)
        arrays = engine.solve(problem, f"{label}, from period {period}" if period else label)
        solutions[period] = Solution(economy, arrays)
    return Plans(solutions, actual)
