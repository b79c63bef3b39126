"""Users' models against specialist tools, on one thread in one process; then size.

A comparison is left out if its tool is not installed. `peers.py` names the packages.
"""

import functools
import importlib.util
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from measure import (
    costs,
    in_turn,
    launcher,
    most_private_bytes,
    peak,
    rounded,
    row,
    run_parts,
    total,
)

from hpcmodels import api
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import solver
from hpcmodels.own.solving.reading import policy_at
from hpcmodels.protocol.engine import Engine
from hpcmodels.workflow.jobs.job import load_job

EXAMPLES = Path(__file__).parents[1] / "examples"
PROBLEMS = Path(__file__).parent / "problems.py"


def solving(model: Path | str, **sections):
    """A function that solves the model in memory. It is called once here, to compile."""
    settings = load_job({"model": str(model), **sections}).settings

    def solve() -> solver.Solution:
        economy = Economy(settings.GRAPH, settings)
        return solver.Solution(economy, Engine().solve(solver.problem(economy)))

    solve()
    return solve


def read(solution: solver.Solution, **states) -> pd.DataFrame:
    return policy_at(solution, pd.DataFrame(states))


def with_tool(module: str):
    def decorate(part):
        @functools.wraps(part)
        def run(second: float) -> None:
            if importlib.util.find_spec(module):
                part(second)
            else:
                print(f"{module} is not installed, so there is no comparison with it.")

        return run

    return decorate


def against(what: str, times: list[float], second: float, gap: float, target: str) -> None:
    ours, its = (rounded(t / second) for t in times)
    measured = f"{times[1] / times[0]:.1f} times as fast: {ours} s against {its}"
    row(what, f"{measured}. Answers differ by {gap:.0e}.", target)


def alone(second: float) -> None:
    for what, model, target in (
        ("Retirement with taste shocks, 25 periods", f"{PROBLEMS}:RETIREMENT", "0.03 s"),
        ("`bus_engines`, at a discount of 0.9999", EXAMPLES / "bus_engines.py", "0.05 s"),
        ("Human capital: two continuous states and choices", f"{PROBLEMS}:SKILLS", "1 s"),
    ):
        row(what, f"{rounded(in_turn(5, solving(model))[0] / second)} s", target)
    command = ("simulate", str(EXAMPLES / "occupations.toml"))
    stages = [costs(*command) for _ in range(2)][-1]
    measured = f"{total(stages, 'cpu_seconds') / second:.1f} s, {peak(stages)}"
    row("`occupations`, solved and simulated for 10,000 people", measured, "5 s, 1 GB")


@with_tool("HARK")
def hark(second: float) -> None:
    ours, agent = (
        solving(EXAMPLES / "life_cycle.py", grid={"cash": 100}),
        peers.hark_life_cycle(300),
    )
    times, cash = in_turn(15, ours, agent.solve), [1.0, 2.0, 5.0, 10.0]
    gap = read(ours(), period=0, cash=cash)["consumption"] - agent.solution[0].cFunc(cash)
    against("`life_cycle` on 100 points, against HARK on 300", times, second, gap.abs().max(), "5")

    ours, agent = solving(EXAMPLES / "portfolio.py"), peers.hark_portfolio()
    times = in_turn(7, ours, agent.solve)
    gap = read(ours(), period=0, cash=cash)["consumption"] - agent.solution[0].cFuncAdj(cash)
    against("`portfolio`, against HARK", times, second, gap.abs().max(), "2")


@with_tool("dcegm")
def dcegm(second: float) -> None:
    ours, (its, consumption) = solving(f"{PROBLEMS}:LARGE"), peers.dcegm_large()
    cash = [3, 5, 10, 20]
    found = read(ours(), period=0, cash=cash, x=5, worked=1, z=0, sick=0).query("work == 1")["c"]
    gap = np.abs(found.to_numpy() - consumption(its(), cash)).max()
    against("A million states a period, against dcegm", in_turn(1, ours, its), second, gap, "2")


@with_tool("sequence_jacobian")
def sequence_jacobian(second: float) -> None:
    def ours() -> float:
        with tempfile.TemporaryDirectory() as out:
            tables = api.simulate(EXAMPLES / "aiyagari.py", out=out, threads=1, quiet=True)
        return tables["moments"]["model"][0]

    gap = abs(ours() - peers.sequence_jacobian_aiyagari()[0])
    times = in_turn(5, ours, peers.sequence_jacobian_aiyagari)
    against(
        "`aiyagari`'s interest rate, stored, against sequence-jacobian", times, second, gap, "1"
    )


def many_states(second: float) -> None:
    command = ("solve", f"{PROBLEMS}:LARGE")
    costs(*command)
    large, larger = costs(*command), costs("solve", f"{PROBLEMS}:LARGER")
    label, seconds = "A million states a period, stored", total(large, "cpu_seconds")
    row(label, f"{seconds / second:.1f} s, {peak(large)}")
    ratio = total(larger, "cpu_seconds") / seconds
    row("Ten million states a period", f"{ratio:.0f} times the CPU, {peak(larger)}", "15 times")


def private_memory(second: float) -> None:
    def held(problem: str, ranks: int) -> float:
        with tempfile.TemporaryDirectory() as out:
            command = [*launcher(ranks), sys.executable, "-m", "hpcmodels", "solve"]
            options = ["--out", out, "--threads", "1", "--quiet"]
            return most_private_bytes([*command, f"{PROBLEMS}:{problem}", *options]) / 1e6

    start = [held("RETIREMENT", 1) for _ in range(2)][-1]
    one, four = (held("LARGER", ranks) - start for ranks in (1, 4))
    measured = f"{rounded(one)} MB alone, {rounded(four)} MB for each of 4 ranks"
    row("Their private memory, beyond a tiny model's and the node's shared copy", measured, "40%")


def many_people(second: float) -> None:
    command = ("simulate", str(EXAMPLES / "retirement.toml"), "--set")
    _, few, many = (costs(*command, f"simulation.people={n}") for n in (10, 200_000, 2_000_000))
    ratio = many["simulate"]["cpu_seconds"] / few["simulate"]["cpu_seconds"]
    row(
        "`retirement` with 2 million people",
        f"{total(many, 'cpu_seconds') / second:.1f} s, {peak(many)}; the simulation takes "
        f"{ratio:.1f} times the CPU of 200,000, which need {peak(few)}",
    )


if __name__ == "__main__":
    # A command's peak memory starts from this process's, so the tools are loaded last.
    run_parts(
        __doc__, many_states, private_memory, many_people, alone, hark, sequence_jacobian, dcegm
    )
