"""The loan model at paper size: CPU time, the plain twin, memory and compilation.

Run it on a quiet machine. `--only` picks some of the parts.
"""

from measure import (
    compilation,
    costs,
    cpu_time,
    peak,
    rounded,
    row,
    run_parts,
    total,
)

from hpcmodels.models.loans import plain
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation import methods
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.studies import stages
from hpcmodels.models.loans.studies.accuracy import Twin, sample_decisions
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides

AS_IN_THE_PAPER = {"grid.smooth_hours": False, "simulation.variance_reduction": False}


def _evaluate(settings: Settings):
    economy, engine = Economy(settings), Engine()
    solving, policies = cpu_time(lambda: engine.solve(backward.problem(economy)))
    simulating, statistics = cpu_time(lambda: methods.statistics(economy, policies, engine))
    return solving, simulating, economy, policies, statistics


def evaluation(second: float) -> None:
    solving, simulating, *_ = _evaluate(Settings())
    row(
        "One evaluation in memory: solve, simulate, 44 moments",
        f"{(solving + simulating) / second:.1f} s, of which {solving / second:.1f} to solve",
        "15, towards 6",
    )
    settings = with_overrides(Settings(), AS_IN_THE_PAPER)
    _evaluate(with_overrides(settings, {"simulation.people": 10}))
    solving, simulating, economy, policies, statistics = _evaluate(settings)
    row(
        "The same with the paper's linear values, and its 1.6 million plain lives",
        f"{(solving + simulating) / second:.1f} s, of which {solving / second:.1f} to solve",
    )

    twin, decisions = Twin(economy, policies), sample_decisions(economy, policies, 200)
    twin.choice_loss(decisions[0])
    problems = [(d.state, twin.plain.bellman(*d[:3], d.state.productivity)) for d in decisions]
    search = cpu_time(lambda: [plain.search(*problem) for problem in problems])[0] / len(problems)
    choice = simulating / statistics["profiles"][..., 0].sum()
    row(
        f"A simulated year of those, against the plain twin's search on {len(decisions)} states",
        f"{rounded(search / choice)} times as fast",
    )


def stored(second: float) -> None:
    command = ("simulate", "loans")
    alone = costs(*command)
    seconds = total(alone, "cpu_seconds") / second
    row("One evaluation through the store on disk", f"{seconds:.1f} s, {peak(alone)}", "1.5 GB")
    more = costs(*command, "--set", "simulation.people=16000000")
    ratio = more["simulate"]["cpu_seconds"] / alone["simulate"]["cpu_seconds"]
    row("10 times the people", f"{ratio:.1f} times the simulation's CPU, {peak(more)}", "10 times")


def first_run(second: float) -> None:
    compilation("loans", "20 s")


def contracts(second: float) -> None:
    seconds = total(costs("compare", "loans"), "cpu_seconds") / second
    row("`compare`, all 15 contracts", f"{seconds:.0f} s", "120 s")
    free = ("--set", "optimize.fixed_hours=false")
    best = costs("optimize", "loans", "--set", "optimize.families=[icl]", *free)
    seconds = total(best, "cpu_seconds") / second
    row(
        "`optimize`, the best `icl`",
        f"{seconds:.0f} s",
        "300 s",
    )


if __name__ == "__main__":
    stages.warm_up()
    run_parts(__doc__, evaluation, stored, first_run, contracts)
