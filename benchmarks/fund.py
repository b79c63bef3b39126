"""The sovereign-debt model: CPU time, the plain twins, finer grids, threads, ranks and memory.

Run it on a quiet machine. `--only` picks some of the parts.
"""

import dataclasses
import time
from pathlib import Path

import numpy as np
from measure import (
    compilation,
    costs,
    cpu_time,
    peak,
    projection,
    rounded,
    row,
    run_parts,
    team_gains,
    total,
)

from hpcmodels.models.fund import plain
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.model import warm_up
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.solver import contract_iteration, market_iteration
from hpcmodels.models.fund.solver import problem as solver
from hpcmodels.models.fund.solver.contract_solution import outside_value, read_contract
from hpcmodels.models.fund.solver.market_solution import read_market
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.solve.drivers.fixed_point import FixedPoint, convergence_path
from hpcmodels.workflow.jobs.job import load_job

ARELLANO = Path(__file__).parents[1] / "jobs" / "arellano_2008.toml"


class Solve:
    """One economy, solved in memory, with its CPU time in all and inside the parallel step."""

    def __init__(self, settings: Settings, name: str = "imd", earlier: "Solve | None" = None):
        self.in_steps = 0.0
        whole = solver.problem(settings, [name])

        def build(_: object) -> FixedPoint:
            economy = Economy(settings, name)
            if earlier:
                point = contract_iteration.fixed_point(
                    economy, outside_value(economy, earlier.policies)
                )
            else:
                point = market_iteration.fixed_point(economy)
            self.bytes = sum(point.start[key].nbytes for key in point.carried)
            confirm = point.confirm and self._timed(point.confirm)
            return dataclasses.replace(point, step=self._timed(point.step), confirm=confirm)

        units = dict(whole.units) | {name: dataclasses.replace(whole.units[name], build=build)}
        problem = dataclasses.replace(whole, units=units)
        self.seconds, self.policies = cpu_time(lambda: Engine(Team()).solve(problem))
        self.iterations = len(convergence_path(self.policies, name))

    def _timed(self, step):
        def timed(*arguments) -> None:
            start = time.process_time()
            step(*arguments)
            self.in_steps += time.process_time() - start

        return timed


def arellano(second: float) -> None:
    settings = load_job(ARELLANO).settings
    fast = Solve(settings)
    row(
        "Arellano (2008) on 251 × 51 points",
        f"{fast.seconds / second:.2f} s for {fast.iterations} iterations",
        "0.5 s",
    )


def _against_plain(settings: Settings, market: Solve, fund: Solve) -> None:
    """The twins' iterations are timed on every 25th point, and scaled up."""
    some, economy = slice(None, None, 25), Economy(settings)
    old = plain.MarketValues(
        *(getattr(read_market(market.policies, "imd"), key) for key in plain.MarketValues._fields)
    )
    seconds, _ = cpu_time(lambda: plain.market_step(economy, old, some))
    slow_market = seconds * len(economy.debts) / len(economy.debts[some])
    economy, contract = Economy(settings, "fund"), read_contract(fund.policies, "fund")
    values = outside_value(economy, market.policies), contract.borrower, contract.lender
    seconds, _ = cpu_time(lambda: plain.contract_step(economy, *values, some))
    slow_fund = seconds * len(economy.log_weights) / len(economy.log_weights[some])
    row(
        "An iteration against the plain twin's, scaled up from a sample of points",
        f"{rounded(slow_market * market.iterations / market.seconds)} times as fast for "
        f"defaultable "
        f"debt, {rounded(slow_fund * fund.iterations / fund.seconds)} for the Fund",
    )


def economies(second: float) -> None:
    settings = Settings()
    market = Solve(settings)
    fund = Solve(settings, "fund", market)
    for label, solve in (("Defaultable debt", market), ("The Fund, with its bond prices", fund)):
        measured = f"{solve.seconds / second:.1f} s for {solve.iterations} iterations"
        row(label, measured, "5 s")
    _against_plain(settings, market, fund)

    few, many = settings.grid.debts, 10 * (settings.grid.debts - 1) + 1
    fine = Solve(with_overrides(settings, {"grid.debts": many}))
    ratio = fine.seconds / market.seconds
    row(
        f"Defaultable debt on 10 times the grid ({many:,} debts)",
        f"{ratio:.1f} times the CPU, for {fine.iterations} iterations; "
        f"{ratio * market.iterations / fine.iterations:.1f} times for each",
        f"n log n: {many * np.log(many) / (few * np.log(few)):.1f} times",
    )
    serial, levels = 1 - fine.in_steps / fine.seconds, settings.productivity.count
    projection("That solve", serial, fine.iterations, fine.bytes, fine.seconds / second, levels)


def whole_run(second: float) -> None:
    stages = costs("run", "fund")
    parts = ", ".join(
        f"{name} {stages[name]['cpu_seconds'] / second:.0f}"
        for name in ("solve", "simulate", "compare", "report")
    )
    seconds = total(stages, "cpu_seconds") / second
    row(
        "`run fund`: ten economies, all simulations, welfare and the report",
        f"{seconds:.0f} s ({parts}), {peak(stages)}",
        "25 s, 1 GB",
    )


def scaling(second: float) -> None:
    command = ("simulate", "fund", "--set", "study.economies=[fund]")
    team_gains("Solving and simulating the market and the Fund", *command)


def first_run(second: float) -> None:
    compilation("fund")


if __name__ == "__main__":
    warm_up()
    run_parts(__doc__, arellano, economies, whole_run, scaling, first_run)
