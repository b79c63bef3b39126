"""The loan model at paper size: CPU time, the plain twin, threads, ranks, memory and compilation.

Run it on a quiet machine. `--only` picks some of the parts.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import cpu_time, parser, standard_second

from hpcmodels.models.engine import Engine
from hpcmodels.models.loans import plain, solver, studies
from hpcmodels.models.loans.accuracy import Twin, sample_decisions
from hpcmodels.models.loans.calibration import WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.parameters import Settings
from hpcmodels.models.loans.simulation import population
from hpcmodels.parallel.team import Team

ORIGINAL = 5800  # standard core-seconds for one evaluation by the author's program


def costs(stage: str, *arguments: str, ranks: int = 1, threads: int = 1) -> dict[str, dict]:
    """What each stage of a real command cost, by its own record."""
    launcher = [shutil.which("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as out:
        command = [*launcher, sys.executable, "-m", "hpcmodels", stage, "loans", *arguments]
        subprocess.run(
            [*command, "--out", out, "--threads", str(threads)], check=True, capture_output=True
        )
        return {p.stem: json.loads(p.read_text())["cost"] for p in Path(out).glob("stages/*.json")}


def total(stages: dict[str, dict], key: str) -> float:
    return sum(cost[key] for cost in stages.values())


def evaluation(second: float) -> None:
    economy, engine = Economy(Settings()), Engine(Team())
    solving, policies = cpu_time(lambda: engine.solve(solver.problem(economy)))
    simulating, statistics = cpu_time(lambda: engine.simulate(population(economy, policies)))
    both = (solving + simulating) / second
    print(f"In memory: {both:.1f} (target 20), which is {ORIGINAL / both:.0f} times the original")
    print(f"  solve {solving / second:.1f}, simulate {simulating / second:.1f}")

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
    print(f"Plain twin: {1e3 * search:.1f} CPU ms for each of {len(decisions)} sampled states")
    print(f"  a simulated year takes {1e9 * choice:.0f} ns: {search / choice:,.0f} times faster")
    print(f"  a grid point takes {1e9 * point:.0f} ns: {plain_point / point:,.0f} times faster")


def scaling(second: float) -> None:
    alone = costs("simulate")
    print(f"Through the store: {total(alone, 'cpu_seconds') / second:.1f}")
    peak = alone["simulate"]["peak_bytes"] / 1e6
    print(f"1 thread: {total(alone, 'seconds'):.1f} s on the clock; peak {peak:.0f} MB")
    for label, shape in (("2 threads", {"threads": 2}), ("2 ranks", {"ranks": 2})):
        team = costs("simulate", **shape)
        gain = total(alone, "seconds") / total(team, "seconds")
        print(
            f"{label}: {gain:.2f} times as fast; peak {team['simulate']['peak_bytes'] / 1e6:.0f} MB"
        )
    more = costs("simulate", "--set", "simulation.people=16000000")["simulate"]
    ratio = more["cpu_seconds"] / alone["simulate"]["cpu_seconds"]
    print(f"10 times the people: {ratio:.1f} times the CPU; peak {more['peak_bytes'] / 1e6:.0f} MB")


def compilation(second: float) -> None:
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        code = "from hpcmodels.models.loans.studies import warm_up; warm_up()"
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
        )
    print(f"First-run compilation, with imports: {time.perf_counter() - start:.0f} s (target 90)")


def contracts(second: float) -> None:
    minutes = total(costs("compare"), "cpu_seconds") / second / 60
    print(f"All 15 contracts: {minutes:.2f} core-minutes (target 2)")
    minutes = (
        total(costs("optimize", "--set", "optimize.families=[icl]"), "cpu_seconds") / second / 60
    )
    print(f"The best icl, with hours free and fixed: {minutes:.2f} core-minutes (target 5)")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (evaluation, scaling, compilation, contracts)}
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = options.parse_args()
    studies.warm_up()
    for name in arguments.only:
        parts[name](standard_second(arguments.yardstick))
