"""Where one evaluation of the loan model spends its time, and what that implies for many ranks."""

import cProfile
import math
import sys
from collections.abc import Callable
from typing import Any

from measure import exchange
from numba.core.dispatcher import Dispatcher

from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation import methods, paths
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.solver.choice import Choices, Chooser
from hpcmodels.protocol.engine import Engine

GATHERS = 8  # within a group, for each row of the solve


class Spent:
    """The profile of some work."""

    def __init__(self, work: Callable[[], Any]) -> None:
        profile = cProfile.Profile()
        self.result = profile.runcall(work)
        self._entries = profile.getstats()
        self.total = sum(entry.inlinetime for entry in self._entries)
        kernels = {
            value.py_func.__code__
            for name, module in list(sys.modules.items())
            if name.startswith("hpcmodels")
            for value in vars(module).values()
            if isinstance(value, Dispatcher)
        }
        self.in_kernels = sum(entry.totaltime for entry in self._entries if entry.code in kernels)

    def __getitem__(self, function: str) -> float:
        return sum(e.totaltime for e in self._entries if getattr(e.code, "co_name", "") == function)


class Evaluation:
    def __init__(self, settings: Settings) -> None:
        economy = self._economy = Economy(settings)
        self.solving = Spent(lambda: Engine().solve(backward.problem(economy)))
        policies = self.solving.result
        self.simulating = Spent(
            lambda: methods.moments_of(methods.statistics(economy, policies, Engine()))
        )
        self._problem, people = backward.problem(economy), paths.population(economy, policies)
        self.rows, self.blocks = math.prod(self._problem.rows), people.blocks
        self._slowest = Spent(lambda: people.simulate(people.people_of(0), {}))  # borrowers

        self._choices, choose = [], Chooser.__call__
        Chooser.__call__ = lambda *given: self._choices.append(len(given[-1][0])) or choose(*given)
        self._sums = people.simulate(people.people_of(0), {})
        Chooser.__call__ = choose

    def solve_seconds(self, ranks: int) -> float:
        """Every rank of a group repeats its row's Python. One has a debt and the non-borrowers."""
        spent, layout, debts = self.solving, self._problem.layout, self._economy.grid.debt
        width, in_rows = max(ranks // self.rows, 1), spent["fill"] - spent["_year"]
        share = (math.ceil(debts / width) + 1) / (debts + 1)
        row = (in_rows - (1 - share) * spent.in_kernels) / self.rows
        sizes = [layout.unit_bytes(unit) for unit in layout.units]
        sent = sum(map(exchange, sizes))
        if width > 1:
            sent += sum(GATHERS * exchange(size / self.rows / GATHERS) for size in sizes)
        return spent.total - in_rows + math.ceil(self.rows / ranks) * row + sent

    def simulation_seconds(self, ranks: int) -> float:
        """A group divides only its block's choices."""
        spent, slowest, width = self.simulating, self._slowest, ranks // self.blocks
        serial = spent.total - spent["simulate_block"]
        serial += exchange(sum(array.nbytes for array in self._sums.values()))
        if width < 2:
            return serial + max(spent["simulate_block"] / ranks, slowest.total)
        sent = sum(exchange(0) + exchange(8 * len(Choices._fields) * n) for n in self._choices)
        return serial + slowest.total - slowest["choose"] * (1 - 1 / width) + sent
