"""The scarring model at paper size: CPU time, memory, disk, raw arrays and the plain twin.

Run it on a quiet machine with two cores and 6 GB of free disk. `--only` picks some of the parts.
"""

import cProfile
import json
import pstats
import statistics
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from estimation import rank_0_seconds
from measure import (
    compilation,
    costs,
    cpu_time,
    exchange,
    most_private_bytes,
    peak,
    rounded,
    row,
    run_parts,
)

from hpcmodels import api
from hpcmodels.io.stores.formats import open_store
from hpcmodels.io.stores.layout import Memory
from hpcmodels.io.stores.regions import recut
from hpcmodels.models.scarring import plain
from hpcmodels.models.scarring.beliefs import belief_types
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.moments.definitions import group_sums
from hpcmodels.models.scarring.moments.tally import tally
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.simulation.lives import live
from hpcmodels.models.scarring.solver import backward
from hpcmodels.models.scarring.solver.backward import Solver
from hpcmodels.models.scarring.solver.layout import Shelf
from hpcmodels.models.scarring.solver.policies import open_policy
from hpcmodels.models.scarring.solver.reader import Reader
from hpcmodels.models.scarring.solver.replay import Replay
from hpcmodels.models.scarring.studies import accuracy
from hpcmodels.models.scarring.studies import stages as studies
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides

ONE_CASE = ("--set", "study.educations=[low]", "--set", "study.variants=[baseline]")


def size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def sharing_a_case(folder: str) -> tuple[float, float, float]:
    """For the slowest case, the CPU seconds of one rank among many: to decode a rate, to follow one
    part of the people, and to answer everybody's questions."""
    settings = Settings()
    case, types = Economy(settings, "low", "extended"), belief_types(settings.study.lambdas)
    shelf, rate = Shelf(case), int(case.nearest_delta(np.array(0.05)))
    store = open_store(Path(folder, "policies.zarr"))
    arrays, memory = recut(store, backward.problem(settings).layout), Memory()
    chunks = [chunk for block in range(shelf.blocks) for chunk in shelf.chunks(rate, block)]
    decoding, found = cpu_time(lambda: {chunk: arrays.chunk(*chunk) for chunk in chunks})
    memory.write("", found | {shelf.pensioned: arrays.chunk(*shelf.pensioned)})

    def one_rate(name, education, *place):
        return memory.chunk(name, education, *[rate] * bool(place), *place[1:])

    policy, part = open_policy(case, SimpleNamespace(chunk=one_rate), Team()), range(250)
    following, _ = cpu_time(lambda: tally(case, live(policy, types, part), part))
    reader = Reader(shelf, 1, SimpleNamespace(chunk=one_rate), Team())
    lives = len(types) * settings.simulation.people
    source, places = np.zeros(lives, np.int32), np.zeros((1, lives), np.int32)
    answering, _ = cpu_time(lambda: [reader.read(t, source, places) for t in range(1, 161)])
    return decoding, following, answering


def on_many_cores(solving: float, simulating: float, folder: str) -> None:
    """A projection for 500 ranks of 2 threads, in plain CPU seconds.

    Each solve has a rank, so the longest set the pace. They are handed out first. The four cases
    and the two groups' moments then run side by side, and rank 0 makes the tables.
    """
    one = ("--set", "study.educations=[low]", "--set", "study.variants=[extended]")
    one = ("solve", "scarring", *one, "--set", "grid.deltas=[0.05]")
    longest = statistics.median(costs(*one, threads=2)["solve"]["seconds"] for _ in range(5))
    settings, (decoding, following, answering) = Settings(), sharing_a_case(folder)
    questions = 4 * settings.simulation.people
    exchanges = 160 * (exchange(8 * questions) + exchange(2 * questions))
    moments = cProfile.Profile()
    moments.runcall(group_sums, settings, "low", Engine())
    times = pstats.Stats(moments).get_stats_profile()
    measuring = times.total_tt - times.func_profiles["simulate_block"].cumtime / 2  # two blocks

    profile, seed = cProfile.Profile(), {"simulation.seed": 2, "simulation.people": 10}
    profile.runcall(api.simulate, "scarring", out=folder, overrides=seed, threads=1, quiet=True)
    spent = {
        (Path(file).stem, name): figures[3]
        for (file, _, name), figures in pstats.Stats(profile).stats.items()
    }
    serial = spent["stages", "simulate"] - spent["stages", "work"]
    parts = {
        "handing out": len(backward.problem(settings).layout.units) / 2 * rank_0_seconds()[0],
        "the longest solve, with the index": longest,
        "simulations": max(decoding + following + answering + exchanges, measuring),
        "tables": serial,
    }
    listed = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in parts.items())
    row(
        "Its solves and simulations on 1,000 cores (a projection)",
        f"{rounded((solving + simulating) / sum(parts.values()))} times as fast: {listed}",
        "200",
    )


def paper(second: float) -> None:
    """Two ranks halve the wait. Their CPU times are added up."""
    with tempfile.TemporaryDirectory() as folder:
        stages = costs("run", "scarring", ranks=2, out=folder)
        cpu = {name: cost["cpu_seconds"] / second for name, cost in stages.items()}
        row(
            "`run scarring`: 404 solves, 16 simulations, tables and report",
            f"{sum(cpu.values()) / 60:.1f} minutes, {peak(stages)} for each rank, "
            f"{size(Path(folder)) / 1e9:.2f} GB of disk",
            "2 minutes, 2 GB, 2.5 GB",
        )
        parts = (f"{name} {cpu[name]:.0f}" for name in ("solve", "simulate", "report"))
        row("Where that time goes, in seconds", ", ".join(parts))
        on_many_cores(second * cpu["solve"], second * cpu["simulate"], folder)

        as_published = ("--set", "simulation.scar_after_50=false")
        costs("simulate", "scarring", *as_published, ranks=2, out=folder)
        table = pd.read_csv(Path(folder, "tables/regressions.csv")).query("term == 'experience'")
        gap = (table["coefficient"] - table["published"]).abs().max()
        row("Table 7: the largest gap in the 16 coefficients on experience", f"{gap:.3f}", "0.08")


def economy(variant: str, changes: dict) -> Economy:
    one_case = {"grid.deltas": [0.05], "study.variants": [variant]}
    return Economy(with_overrides(Settings(), one_case | changes), "low", variant)


def solve_once(economy: Economy) -> float:
    solver = Solver(economy)
    _ = solver.pension
    return cpu_time(lambda: sum(1 for _ in solver.blocks(0, Team())))[0]


def solves(second: float) -> None:
    baseline, extended, egm, finer = (
        solve_once(economy(*case)) / second
        for case in (
            ("baseline", {}),
            ("extended", {}),
            ("extended", {"grid.method": "egm"}),
            ("baseline", {"grid.cash": 5100}),
        )
    )
    row(
        "One solve in memory",
        f"{baseline:.2f} s (`baseline`), {extended:.2f} (`extended`), {egm:.2f} with `egm`",
    )
    row("10 times the cash points", f"{finer / baseline:.1f} times the solve's CPU", "10 times")

    case = economy("baseline", {})
    obey = accuracy.following(open_policy(case, Replay(case), Team()), 0.05)
    values = next(v for period, v in plain.backwards(case, 0.05, obey) if period == 160)
    _, working = plain.options(case, 0.05, 159, values)[1]
    sample = list(np.ndindex(plain.shape_of(case, 1)[:2]))
    searching, _ = cpu_time(lambda: [plain.search(case, working, j, m) for j, m in sample])
    problems = len(case.productivity) * (160 * (2 * len(case.match) + 1) + 48)
    fast = baseline * second / problems
    row(
        f"Against the plain twin's full search, on {len(sample)} saving problems",
        f"{rounded(searching / len(sample) / fast)} times as fast "
        f"({1e9 * fast / len(case.cash):.0f} ns for a point, with expectations)",
    )


def raw_array(second: float) -> None:
    deltas = json.dumps([0, 0.03, 0.05, 0.08, 0.12, 0.2, 0.5])
    job = ("scarring", "--set", "storage.compress=false", "--set", f"grid.deltas={deltas}")
    with tempfile.TemporaryDirectory() as folder:
        costs("solve", *job, ranks=2, out=folder)
        command = [sys.executable, "-m", "hpcmodels", "simulate", *job, "--out", folder]
        private = most_private_bytes([*command, "--threads", "1", "--quiet"])
        row(
            f"Simulating from a raw array of {size(Path(folder, 'policies.zarr')) / 1e9:.1f} GB",
            f"{private / 1e6:,.0f} MB of private memory",
            "1 GB, from 4 GB or more",
        )


def many_people(second: float) -> None:
    command = ("simulate", "scarring", *ONE_CASE, "--set", "grid.deltas=[0, 0.05, 0.2]")
    few, many = costs(*command), costs(*command, "--set", "simulation.people=100000")
    ratio = many["simulate"]["cpu_seconds"] / few["simulate"]["cpu_seconds"]
    row(
        "10 times the people, in one case",
        f"{ratio:.1f} times the simulation's CPU, {peak(many)} against {peak(few)}",
        "10 times",
    )


def first_run(second: float) -> None:
    compilation("scarring")


if __name__ == "__main__":
    studies.warm_up()
    run_parts(__doc__, paper, solves, raw_array, many_people, first_run)
