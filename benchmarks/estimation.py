"""Estimation on many ranks: the gain from a second rank, and what rank 0's work allows on 1,000.

The last row needs LOANS_RUN to name a finished run of jobs/loans_estimation.toml.
"""

import functools
import heapq
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from loans_profile import Evaluation
from measure import CORES, cpu_time, exchange, launcher, rounded, row, run_parts

from hpcmodels.io.journal import Journal
from hpcmodels.models.loans.moments.definitions import NAMES
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies import stages
from hpcmodels.parallel.team import Team, assemble
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.smm.stages.derivatives import Derivatives
from hpcmodels.smm.stages.evaluation import Measured
from hpcmodels.smm.stages.evaluator import JOURNAL, Evaluator
from hpcmodels.smm.stages.evaluator import Evaluation as Logged
from hpcmodels.smm.stages.search import Search
from hpcmodels.workflow.runs.runner import make_plan

FEW, POINTS = 32, 8000


def sobol_stage(measure, points: int, team: Team, folder: Path) -> tuple[float, float]:
    """A search, until it has ranked its Sobol points and asks for others.

    Gives the seconds in which points were handed out, and those in which rank 0 worked alone.
    """
    settings = with_overrides(Settings(), {"estimation.sobol_points": points})
    search, handing_out = Search(measure, settings)._plan(), []

    def plan():
        search.send((yield next(search)))

    class Timed(Engine):
        def deal(self, *arguments, **options):
            began = time.perf_counter()
            super().deal(*arguments, **options)
            handing_out.append(time.perf_counter() - began)

    engine = Timed(team, functools.cache(lambda name: Journal(folder / name)))
    team.meet()
    start = time.perf_counter()
    Evaluator(measure, settings).follow(plan(), engine)
    return sum(handing_out), time.perf_counter() - start - sum(handing_out)


def evaluate(folder: Path) -> None:
    """Print the seconds on the clock for a few real points, and then those of each."""
    times = []

    def measure(settings: Settings, engine: Engine) -> Measured:
        start = time.perf_counter()
        measured = stages.measure(settings, engine)
        times.append(time.perf_counter() - start)
        return measured

    stages.warm_up()
    with assemble(threads=1) as team:
        seconds, times = sum(sobol_stage(measure, FEW, team, folder)), team.joined(times)
        if team.leads:
            print(seconds, *times)


def serve(folder: Path) -> None:
    """Print the times of `sobol_stage` when all ranks but the first answer at once.

    Rank 0 has one core, on which it makes real evaluations and hands out the points.
    """
    moments = {name: 1 / (n + 3) for n, name in enumerate(NAMES)}
    stages.warm_up()
    with assemble(threads=1) as team:
        os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[0 if team.leads else -1]])
        if not team.leads:
            Evaluator._evaluate = lambda self, item, _: vars(Logged(*item[:2], moments, 1.0))
        times = sobol_stage(stages.measure, POINTS, team, folder)
        if team.leads:
            print(*times)


def _timed(part, ranks: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher(ranks), sys.executable, __file__, part.__name__, folder]
        return [float(word) for word in subprocess.check_output(command).split()]


@functools.cache
def rank_0_seconds() -> tuple[float, float]:
    """Its seconds for each point: to take, log and replace a result, and before and after."""
    handing_out, alone = _timed(serve, 6)
    return handing_out / POINTS, alone / POINTS


def _dealt(times: list[float], workers: int, service: float) -> float:
    """The seconds until all is done and logged, when rank 0 answers one worker at a time."""
    asking, free = [0.0] * workers, 0.0
    for seconds in [*times, *[float("inf")] * workers]:
        free = max(free, heapq.heappop(asking)) + service
        heapq.heappush(asking, free + seconds + 2 * exchange(0))
    return free


def sobol(second: float) -> None:
    (alone, *times), (paired, *_) = _timed(evaluate, 1), _timed(evaluate, 2)
    row(
        f"{FEW} Sobol points of `loans` ({min(times):.2f} to {max(times):.2f} s each) on 2 ranks",
        f"{alone / paired:.2f} times as fast",
    )
    service, serial = rank_0_seconds()
    row(
        f"Rank 0's time for each of {POINTS:,} points, when five ranks ask without a pause",
        f"{1e3 * service:.2f} ms to hand it out and log it, {1e3 * serial:.2f} ms before and after",
    )
    times = list(itertools.islice(itertools.cycle(times), POINTS))
    clock = _dealt(times, CORES - 1, service) + POINTS * serial
    row(
        f"{POINTS:,} Sobol points on {CORES:,} cores (a projection)",
        f"{rounded(sum(times) / clock)} times as fast: {clock:.1f} s",
        "700",
    )


def _replayed(folder: str) -> tuple[list[list], float]:
    """A finished run's batches of new evaluations, and rank 0's seconds in choosing them."""
    run, batches, follow = make_plan(folder, None, None), [], Evaluator.follow

    def watched(plan):
        known, answers = set(), None
        try:
            while True:
                asked = plan.send(answers)
                batches.append([request for request in asked if request.key not in known])
                known.update(request.key for request in asked)
                answers = yield asked
        except StopIteration as end:
            return end.value

    def unlogged(settings: Settings, engine: Engine) -> Measured:
        sys.exit(f"{folder} lacks an evaluation. Run jobs/loans_estimation.toml there again.")

    def replay(stage: str, method) -> float:
        (journal := run.journal(stage, JOURNAL)).entries()
        engine = Engine(journals=lambda name: journal if name == JOURNAL else Journal())
        engine.earlier = functools.partial(run.tables, own=True)
        study = method(unlogged, run.settings(stage))
        return cpu_time(lambda: study.run(engine))[0]

    Evaluator.follow = lambda self, plan, engine: follow(self, watched(plan), engine)
    seconds = replay("estimate", Search) + replay("infer", Derivatives)
    Evaluator.follow = follow
    return [batch for batch in batches if batch], seconds


@functools.cache
def _evaluation(*changes: tuple[str, int]) -> Evaluation:
    return Evaluation(with_overrides(Settings(), dict(changes)))


def _batch_seconds(batch: list) -> float:
    """Each evaluation has its own group of ranks. One that measures noise simulates twice."""
    ranks = CORES // len(batch)

    def seconds(request) -> float:
        evaluation = _evaluation(*request.changes.items())
        simulating = evaluation.simulation_seconds(ranks) * (1 + request.noise)
        return evaluation.solve_seconds(ranks) + simulating

    return _dealt(list(map(seconds, batch)), len(batch), rank_0_seconds()[0])


def whole_estimation(second: float) -> None:
    if not (folder := os.environ.get("LOANS_RUN")):
        print("LOANS_RUN is not set, so a whole estimation is not projected.")
        return
    stages.warm_up()
    batches, choosing = _replayed(folder)
    clock = choosing + sum(map(_batch_seconds, batches))
    row(
        f"`estimate` and `infer` for `loans` on {CORES:,} cores (a projection)",
        f"{rounded(clock)} s on the clock, for {sum(map(len, batches)):,} evaluations in "
        f"{len(batches)} batches. Rank 0 takes {rounded(choosing)} s of that to choose them.",
    )


if __name__ == "__main__":
    if sys.argv[1:2] in (["evaluate"], ["serve"]):
        {"evaluate": evaluate, "serve": serve}[sys.argv[1]](Path(sys.argv[2]))
    else:
        run_parts(__doc__, sobol, whole_estimation)
