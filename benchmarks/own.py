"""The life-cycle example against HARK, on one thread in one process; then threads, ranks and size.

HARK comes from `pip install econ-ark`. Without it, the comparison is left out.
"""

import functools
import importlib.util
import runpy
import statistics
from pathlib import Path

import numpy as np
from measure import costs, cpu_time, peak, row, run_parts, team_gains, total

from hpcmodels.io.stores.layout import Memory
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.measurement import profile
from hpcmodels.own.declaring.settings import settings_of
from hpcmodels.own.economy import Economy
from hpcmodels.own.moments.tally import Tally
from hpcmodels.own.simulating.population import population
from hpcmodels.own.solving import solver
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.simulate.driver import simulate

EXAMPLES = Path(__file__).parents[1] / "examples"
PERIODS, CASH = (0, 20, 39, 50), np.array([1.0, 2.0, 5.0, 10.0])
PEOPLE = 100_000
RECORDED = {"cash": "mNrm", "consumption": "cNrm", "saving": "aNrm", "transitory": "TranShk"}


@functools.cache
def life_cycle():
    namespace = runpy.run_path(EXAMPLES / "life_cycle.py")
    graph = Graph(namespace["MODEL"], namespace)
    return graph, settings_of(graph)


def solved(points: int, **sections) -> solver.Solution:
    graph, settings = life_cycle()
    economy = Economy(graph, settings(grid={"cash": points}, **sections))
    return solver.Solution(economy, Engine(Team()).solve(solver.problem(economy)))


def our_table(points: int) -> np.ndarray:
    solution = solved(points)
    menus = [solution.policy(period).menu({"cash": CASH}) for period in PERIODS]
    return np.array([menu.amounts["consumption"][0] for menu in menus])


def hark_agent(points: int):
    from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType

    return IndShockConsumerType(
        cycles=1,
        T_cycle=59,
        T_retire=39,
        CRRA=2.0,
        DiscFac=0.96,
        Rfree=[1.03] * 59,
        LivPrb=[1.0] * 59,
        PermGroFac=[1.02] * 39 + [0.7] + [1.0] * 19,
        PermShkStd=[0.1] * 39 + [0.0] * 20,
        TranShkStd=[0.1] * 39 + [0.0] * 20,
        PermShkCount=7,
        TranShkCount=7,
        UnempPrb=0.05,
        IncUnemp=0.3,
        UnempPrbRet=0.0,
        IncUnempRet=0.0,
        BoroCnstArt=0.0,
        aXtraMin=0.001,
        aXtraMax=50,
        aXtraNestFac=3,
        aXtraCount=points,
        kLogInitMean=-30.0,
        kLogInitStd=0.0,
        AgentCount=PEOPLE,
        T_sim=59,
        verbose=False,
    )


def hark_table(points: int) -> np.ndarray:
    agent = hark_agent(points)
    agent.solve()
    return np.array([agent.solution[period].cFunc(CASH) for period in PERIODS])


def fewest_points(table, converged: np.ndarray) -> tuple[int, float]:
    """The first multiple of 20 at which the table is within 1e-4, and its error there."""
    errors = ((n, np.abs(table(n) - converged).max()) for n in range(60, 2000, 20))
    return next((n, error) for n, error in errors if error < 1e-4)


def in_turn(rounds: int, *works) -> list[float]:
    """Median CPU seconds. Taking turns gives each the same share of the machine's moods."""
    times = [[cpu_time(work)[0] for work in works] for _ in range(rounds)]
    return list(map(statistics.median, zip(*times, strict=True)))


def first_run(second: float) -> None:
    first, again = (cpu_time(lambda: solved(100))[0] for _ in range(2))
    row(
        "Compiling the life-cycle example, in each process",
        f"{(first - again) / second:.1f} core-s",
    )


def hark(second: float) -> None:
    if importlib.util.find_spec("HARK") is None:
        print("HARK is not installed, so there is no comparison with it.")
        return
    converged = hark_table(3000)
    (points, error), (its_points, its_error) = (
        fewest_points(table, converged) for table in (our_table, hark_table)
    )
    agent = hark_agent(its_points)
    ours, its = in_turn(15, lambda: solved(points), agent.solve)
    row(
        "Solving the life-cycle example to 1e-4, against HARK",
        f"{its / ours:.1f} times as fast: {1e3 * ours / second:.0f} ms ({points} points, error "
        f"{error:.1e}) against {1e3 * its / second:.0f} ms ({its_points}, {its_error:.1e})",
        "5",
    )

    solution = solved(points, simulation={"people": PEOPLE})
    tally = Tally(solution.economy, {name: profile("mean", name) for name in RECORDED}, 60)
    people = population(solution, tally, list(RECORDED))
    simulate(people, Team(), panel=Memory())
    for recorded, label in ((False, "keeping no panel"), (True, "keeping four variables' panels")):
        agent.track_vars = list(RECORDED.values()) if recorded else []
        ours, its = in_turn(
            3,
            lambda keep=recorded: simulate(people, Team(), panel=Memory() if keep else None),
            lambda: (agent.initialize_sim(), agent.simulate()),
        )
        ours, its = (1e9 * t / PEOPLE / second for t in (ours / 60, its / agent.T_sim))
        row(
            f"Simulating {PEOPLE:,} lives against HARK, both {label}",
            f"{its / ours:.1f} times as fast: {ours:.0f} ns a person-period against {its:.0f}",
            "10",
        )


def search(second: float) -> None:
    solved(150)
    grids, searching = in_turn(1, lambda: solved(150), lambda: solved(150, solver={"search": True}))
    row(
        "The life-cycle example by search, on the same 150 points",
        f"{searching / second:.2f} core-s, {searching / grids:.0f} times endogenous grids' cost",
    )


def scaling(second: float) -> None:
    command = ("simulate", str(EXAMPLES / "retirement.toml"), "--set")
    few, many = (costs(*command, f"simulation.people={n}") for n in (200_000, 2_000_000))
    label = "The retirement example with 2 million people"
    ratio = many["simulate"]["cpu_seconds"] / few["simulate"]["cpu_seconds"]
    row(
        label,
        f"{total(many, 'cpu_seconds') / second:.1f} core-s, {peak(many)}; the simulation takes "
        f"{ratio:.1f} times the CPU of 200,000, which need {peak(few)}",
    )
    team_gains("That", many, *command, "simulation.people=2000000")


if __name__ == "__main__":
    # A command's peak memory starts from this process's, so `scaling` goes before HARK is loaded.
    run_parts(__doc__, scaling, first_run, hark, search)
