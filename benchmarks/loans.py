"""The loan model at paper size: CPU time, the plain twin, threads, ranks, memory and compilation.

Run it on a quiet machine. `--only` picks some of the parts.
"""

import cProfile
import math
import pstats

import numba
import numpy as np
from measure import (
    compilation,
    costs,
    cpu_time,
    peak,
    projection,
    row,
    run_parts,
    team_gains,
    total,
)

from hpcmodels.models.loans import plain
from hpcmodels.models.loans.calibration import WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation.lives import population
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.studies import stages
from hpcmodels.models.loans.studies.accuracy import Twin, sample_decisions
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine

ORIGINAL = 5800  # standard core-seconds for one evaluation by the author's program
LOOK_UPS = 20  # pairs of neighbours: 8 for the value, 8 for saving, 4 for the ceiling


def evaluation(second: float) -> None:
    economy, engine = Economy(Settings()), Engine(Team())
    solving, policies = cpu_time(lambda: engine.solve(backward.problem(economy)))
    simulating, statistics = cpu_time(lambda: engine.simulate(population(economy, policies)))
    both = (solving + simulating) / second
    row(
        "One evaluation in memory: solve, simulate 1.6 million people, 44 moments",
        f"{both:.1f} core-s, of which {solving / second:.1f} to solve",
        "20 core-s",
    )
    row(
        "Against the author's Fortran (5,800 core-s)",
        f"{ORIGINAL / both:.0f} times as fast",
        "300, towards 1,000",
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


def profile(second: float) -> None:
    """Where the time goes, and what that implies for many cores."""
    economy, engine = Economy(Settings()), Engine(Team())
    problem, solving, simulating = backward.problem(economy), cProfile.Profile(), cProfile.Profile()
    policies = solving.runcall(engine.solve, problem)
    people = population(economy, policies)
    statistics = simulating.runcall(engine.simulate, people)
    solving, simulating = (pstats.Stats(p).get_stats_profile() for p in (solving, simulating))

    def spent(stage: pstats.StatsProfile, *names: str) -> float:
        return sum(stage.func_profiles[name].cumtime for name in names)

    parts = {
        "the solver's saving stage": spent(solving, "_saving_stage"),
        "its hours stage": spent(solving, "_hours_stage"),
        "simulated choices": spent(simulating, "choose"),
        "draws and moments": spent(
            simulating, "draw_entrants", "draw_shocks", "_measure", "observe", "_add_profiles"
        ),
    }
    whole = solving.total_tt + simulating.total_tt
    parts["Python and the rest"] = whole - sum(parts.values())
    row("Where the time goes", ", ".join(f"{name} {t / whole:.0%}" for name, t in parts.items()))

    years = statistics["profiles"][..., 0].sum()
    age = sum(
        policies.chunk(f"borrower_{name}", 0)[0, 0].size for name in ("saving", "stage_value")
    )
    row(
        f"The machine's limit for a simulated choice: {LOOK_UPS} scattered reads from one age's "
        "policies, with no search",
        f"{1e9 * LOOK_UPS * scattered_read(age):.0f} ns, "
        f"against our {1e9 * parts['simulated choices'] / years:.0f} ns",
    )

    carried = sum(problem.layout.chunk_bytes(f"{name}_value") for name in economy.types)
    sums = sum(array.nbytes for array in statistics.values())
    for label, stage, parallel, steps, exchanged, units in (
        ("One solve", solving, "_row", len(WORKING_AGES), carried, math.prod(problem.rows)),
        ("One simulation", simulating, "simulate_block", 1, sums, people.blocks),
    ):
        serial = 1 - spent(stage, parallel) / stage.total_tt
        projection(label, serial, steps, exchanged, stage.total_tt, units)


def scattered_read(size: int) -> float:
    """The seconds for one of many independent reads from a table that is already in the cache."""

    @numba.njit
    def read(table, places):
        seen = 0
        for place in places:
            seen ^= table[place]
        return seen

    table = np.ones(size, np.int32)
    places = np.random.default_rng(0).integers(size, size=20_000_000, dtype=np.uint32)
    read(table, places)
    return cpu_time(lambda: read(table, places))[0] / len(places)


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
    free = ("--set", "optimize.fixed_hours=false")
    best = costs("optimize", "loans", "--set", "optimize.families=[icl]", *free)
    seconds = total(best, "cpu_seconds") / second
    row(
        "`optimize`, the best `icl`",
        f"{seconds:.0f} core-s",
        "300 core-s",
    )


if __name__ == "__main__":
    stages.warm_up()
    run_parts(__doc__, evaluation, profile, scaling, first_run, contracts)
