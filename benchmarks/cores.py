"""The gain from a second core in solving and simulating, and one loan evaluation on 1,000.

Run it on a quiet machine with two cores. `--only` picks some of the parts.
"""

import tempfile
from pathlib import Path
from unittest import mock

from loans_profile import Evaluation
from measure import CORES, costs, rounded, row, run_parts, team_gains

from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies import stages

ROOT = Path(__file__).parents[1]


def loans(second: float) -> None:
    team_gains("`loans`", "simulate", "loans", rounds=7)


def scarring(second: float) -> None:
    """With fewer rates the simulation, which gains less than the solve, has a larger share."""
    rates = "grid.deltas=[0, 0.03, 0.05, 0.1, 0.2, 0.5]"
    team_gains("`scarring` at six perceived rates", "simulate", "scarring", "--set", rates)


def own(second: float) -> None:
    many = ("--set", "simulation.people=2000000")

    def gains(label: str, *job: str) -> None:
        costs("simulate", *job)  # a user's functions are compiled at their first use
        team_gains(label, "simulate", *job)

    large = (f"{ROOT}/benchmarks/problems.py:LARGE", *many)
    gains("An own model of a million states a period, with 2 million people,", *large)
    with mock.patch.object(tempfile, "tempdir", "/dev/shm"):
        gains("That with its run folder in memory,", *large)
    gains("`retirement` with 2 million people", f"{ROOT}/examples/retirement.toml", *many)
    gains("`occupations`", f"{ROOT}/examples/occupations.toml")


def loans_on_many_cores(second: float) -> None:
    """Where the time goes, and what that implies for many cores."""
    stages.warm_up()
    evaluation = Evaluation(Settings())
    solving, simulating = evaluation.solving, evaluation.simulating
    whole, compiled = solving.total + simulating.total, solving.in_kernels + simulating.in_kernels
    parts = {
        "the solver's saving step": solving["_saving_step"],
        "its hours step": solving["_hours_step"],
        "simulated choices": simulating["choose"],
    }
    parts |= {"other kernels": compiled - sum(parts.values()), "Python": whole - compiled}
    row(
        "Where the time of a loan evaluation goes",
        ", ".join(f"{name} {t / whole:.0%}" for name, t in parts.items()),
    )
    for label, spent, seconds, pieces in (
        ("A loan solve", solving, evaluation.solve_seconds, f"{evaluation.rows} rows"),
        (
            "A loan simulation",
            simulating,
            evaluation.simulation_seconds,
            f"{evaluation.blocks} blocks",
        ),
    ):
        gain = rounded(spent.total / seconds(CORES))
        row(
            f"{label} on 1,000 ranks (a projection)",
            f"{gain} times as fast, with groups on {pieces}",
        )


if __name__ == "__main__":
    run_parts(__doc__, loans, scarring, own, loans_on_many_cores)
