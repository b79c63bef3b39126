"""Handing out evaluations to ranks: the gain from a second rank, and the cost of the hand-out.

The last row needs LOANS_RUN to name a finished run of jobs/loans_estimation.toml.
"""

import functools
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from loans_profile import Evaluation
from measure import CORES, launcher, rounded, row, run_parts

from hpcmodels.io.journal import Journal
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies import stages
from hpcmodels.parallel.team import assemble
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.settings import with_overrides

COUNT, IDLE_COUNT = 24, 4000
POINTS = 8000


def farm(folder: Path) -> None:
    """Print the seconds on the clock for COUNT of the search's cheapest evaluations, and the
    ranks' seconds outside them, not counting the wait after a rank's last one."""
    settings = with_overrides(Settings(), Settings().estimation.levels[0].set)
    busy = []

    def work(number: int, engine: Engine) -> dict[str, float]:
        start = time.perf_counter()
        changed = with_overrides(settings, {"parameters.frisch": 0.1 + 0.005 * number})
        moments = stages.measure(changed, engine).moments
        busy.append((start, time.perf_counter()))
        return dict(moments)

    stages.warm_up()
    with assemble(threads=1) as team:
        engine = Engine(team, lambda name: Journal(folder / name))
        team.collect(None)
        start = time.perf_counter()
        engine.farm(Pieces("evaluations", COUNT, work))
        seconds = time.perf_counter() - start
        between = sum(team.collect(busy[-1][1] - start - sum(end - begin for begin, end in busy)))
        if team.leads:
            print(seconds, between)


def serve(folder: Path) -> None:
    """Print the seconds for rank 0 to take, log and replace a result, when it is kept busy."""
    result = {f"moment_number_{n}": 1 / (n + 3) for n in range(44)}

    def work(number: int, engine: Engine) -> dict[str, float]:
        if team.leads:
            time.sleep(0.05)
        return result

    with assemble(threads=1) as team:
        engine = Engine(team, functools.cache(lambda name: Journal(folder / name)))
        team.meet()
        start = time.perf_counter()
        engine.farm(Pieces("idle", IDLE_COUNT, work), to_all=False)
        if team.leads:
            print((time.perf_counter() - start) / IDLE_COUNT)


def hand_out(second: float) -> None:
    def timed(ranks: int, part: str = "farm") -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            command = [*launcher(ranks), sys.executable, __file__, part, folder]
            return [float(word) for word in subprocess.check_output(command).split()]

    (alone, _), (paired, between) = timed(1), timed(2)
    row(
        f"{COUNT} cheap evaluations of `loans` ({alone / COUNT:.2f} s each) on 2 ranks",
        f"{alone / paired:.1f} times as fast",
    )
    row("Handing them out, and logging each to disk", f"{between / paired / 2:.2%} of that", "5%")
    (service,), each = timed(6, "serve"), alone / COUNT
    row("One hand-out, when five ranks ask without a pause", f"{1e3 * service:.2f} ms")
    # Rank 0 answers one rank at a time. The others' waits overlap, except at the start.
    rounds = POINTS / CORES * (each + between / COUNT)
    clock = max(rounds, POINTS * service) + CORES * service
    row(
        f"{POINTS:,} such Sobol points on {CORES:,} cores (a projection)",
        f"{rounded(POINTS * each / clock)} times as fast",
        "700",
    )


@functools.cache
def _evaluation(level: str) -> Evaluation:
    levels = {f"level {n}": level.set for n, level in enumerate(Settings().estimation.levels, 1)}
    return Evaluation(with_overrides(Settings(), levels.get(level, {})))


def _batch_seconds(level: str, points: float) -> float:
    evaluation, ranks = _evaluation(level), max(CORES // math.ceil(points), 1)
    return evaluation.solve_seconds(ranks) + evaluation.simulation_seconds(ranks)


def whole_estimation(second: float) -> None:
    """Batches follow one another, and the ranks share out each one's evaluations.

    Searches that run side by side are counted one after the other, which overstates the time.
    """
    if not (folder := os.environ.get("LOANS_RUN")):
        print("LOANS_RUN is not set, so a whole estimation is not projected.")
        return
    stages.warm_up()
    phases = pd.read_csv(Path(folder, "tables/search_phases.csv"))
    work = phases[["level", "evaluations", "batches"]].to_numpy().tolist()
    work += [["full size", 3 * len(Settings().estimation.free_names) + 1, 1]] * 2  # `infer`
    clock = sum(n * _batch_seconds(level, points / n) for level, points, n in work if points)
    row(
        f"`estimate` and `infer` for `loans` on {CORES:,} cores (a projection)",
        f"{rounded(clock)} s on the clock, for {sum(w[1] for w in work):,} evaluations "
        f"in {sum(w[2] for w in work)} batches",
    )


if __name__ == "__main__":
    if sys.argv[1:2] in (["farm"], ["serve"]):
        {"farm": farm, "serve": serve}[sys.argv[1]](Path(sys.argv[2]))
    else:
        run_parts(__doc__, hand_out, whole_estimation)
