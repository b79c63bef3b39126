"""The loan model at paper size: CPU time, the plain twin, threads, ranks, memory and compilation.

Run it on a quiet machine. `--only` picks some of the parts.
"""

import numpy as np
from measure import compilation, costs, cpu_time, peak, row, run_parts, team_gains, total

from hpcmodels.models.engine import Engine
from hpcmodels.models.loans import plain, solver, studies
from hpcmodels.models.loans.accuracy import Twin, sample_decisions
from hpcmodels.models.loans.calibration import WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.parameters import Settings
from hpcmodels.models.loans.simulation import population
from hpcmodels.parallel.team import Team

ORIGINAL = 5800  # standard core-seconds for one evaluation by the author's program


def evaluation(second: float) -> None:
    economy, engine = Economy(Settings()), Engine(Team())
    solving, policies = cpu_time(lambda: engine.solve(solver.problem(economy)))
    simulating, statistics = cpu_time(lambda: engine.simulate(population(economy, policies)))
    both = (solving + simulating) / second
    row(
        "One evaluation in memory: solve, simulate 1.6 million people, 44 moments",
        f"{both:.1f} core-s, of which {solving / second:.1f} to solve",
        "20 core-s",
    )
    row(
        "Against the author's Fortran (5,800 core-s)", f"{ORIGINAL / both:.0f} times as fast", "300"
    )

    twin, decisions = Twin(economy, policies), sample_decisions(economy, policies, 200)
    twin.choice_loss(decisions[0])
    problems = [twin.bellman(*decision[:3]) for decision in decisions]
    searching, _ = cpu_time(
        lambda: [plain.search(d.state, b) for d, b in zip(decisions, problems, strict=True)]
    )
    search = searching / len(decisions)
    choice = simulating / statistics["profiles"][..., 0].sum()
    points = sum(np.size(policies.chunk(f"{name}_value", 0)) for name in economy.types)
    point = solving / points / len(WORKING_AGES)
    plain_point = 2 * economy.grid.transitory_nodes * search  # a search for each wage and cost
    row(
        f"Against the plain twin, on {len(decisions)} sampled states",
        f"{search / choice:,.0f} times as fast for a simulated year ({1e9 * choice:.0f} ns), "
        f"{plain_point / point:,.0f} for a grid point ({1e9 * point:.0f} ns)",
    )


def scaling(second: float) -> None:
    command = ("simulate", "loans")
    alone = costs(*command)
    seconds = total(alone, "cpu_seconds") / second
    row("The same through the store on disk", f"{seconds:.1f} core-s, {peak(alone)}", "1.5 GB")
    team_gains("That", alone, *command)
    more = costs(*command, "--set", "simulation.people=16000000")
    ratio = more["simulate"]["cpu_seconds"] / alone["simulate"]["cpu_seconds"]
    row("10 times the people", f"{ratio:.1f} times the simulation's CPU, {peak(more)}", "10 times")


def first_run(second: float) -> None:
    compilation("loans", "90 s")


def contracts(second: float) -> None:
    seconds = total(costs("compare", "loans"), "cpu_seconds") / second
    row("`compare`, all 15 contracts", f"{seconds:.0f} core-s", "120 core-s")
    best = costs("optimize", "loans", "--set", "optimize.families=[icl]")
    seconds = total(best, "cpu_seconds") / second
    row(
        "`optimize`, the best `icl` with hours free and fixed",
        f"{seconds:.0f} core-s",
        "300 core-s",
    )


if __name__ == "__main__":
    studies.warm_up()
    run_parts(__doc__, evaluation, scaling, first_run, contracts)
