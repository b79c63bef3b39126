"""Handing out evaluations to ranks: the gain from a second rank, and the cost of the hand-out."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import launcher, rounded, row, run_parts

from hpcmodels.io.journal import Journal
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies import stages
from hpcmodels.parallel.team import assemble
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.settings import with_overrides

COUNT, IDLE_COUNT = 24, 4000
POINTS, CORES = 8000, 1000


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
    """Print the seconds for rank 0 to take, log and replace one result, while it is at work."""
    result, asked = {f"moment_number_{n}": 1 / (n + 3) for n in range(44)}, []

    def work(number: int, engine: Engine) -> dict[str, float]:
        asked.append(time.perf_counter())
        if team.leads:
            time.sleep(0.5)
        return result

    with assemble(threads=1) as team:
        Engine(team, lambda name: Journal(folder / name)).farm(Pieces("idle", IDLE_COUNT, work))
        if not team.leads:
            print((asked[-1] - asked[0]) / len(asked))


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
    (service,), each = timed(2, "serve"), alone / COUNT
    row("One hand-out, when a rank asks without a pause", f"{1e3 * service:.2f} ms")
    # Rank 0 answers one rank at a time. The others' waits overlap, except at the start.
    rounds = POINTS / CORES * (each + between / COUNT)
    clock = max(rounds, POINTS * service) + CORES * service
    row(
        f"{POINTS:,} such Sobol points on {CORES:,} cores (a projection)",
        f"{rounded(POINTS * each / clock)} times as fast",
        "700",
    )


if __name__ == "__main__":
    if sys.argv[1:2] in (["farm"], ["serve"]):
        {"farm": farm, "serve": serve}[sys.argv[1]](Path(sys.argv[2]))
    else:
        run_parts(__doc__, hand_out)
