"""What an evaluation costs in files opened and JSON decoded, on 2, 8 and 64 ranks.

Each is the difference between a sweep of 384 points and one of 128, so start-up does not count.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import launcher, row, run_parts

MODEL = Path(__file__).parents[1] / "examples" / "retirement.py"
FEW, MANY = 128, 384


def count(folder: str) -> None:
    from hpcmodels import api
    from hpcmodels.parallel.team import assemble

    used, decode = [0, 0], json.JSONDecoder.raw_decode

    def watch(event: str, arguments: tuple) -> None:
        used[0] += event == "open" and str(arguments[0]).startswith(folder)

    def counted(self, s, idx=0):
        used[1] += len(s) - idx
        return decode(self, s, idx)

    def sweep(points: int) -> list[int]:
        used[:] = 0, 0
        job = {"model": str(MODEL), "grid.cash": 20, "simulation.people": 20}
        job["sweep.grid.pension"] = [0.1 + n / 1000 for n in range(points)]
        api.sweep(job, out=f"{folder}/{points}", threads=1, quiet=True)
        return used.copy()

    sys.addaudithook(watch)
    json.JSONDecoder.raw_decode = counted
    _, few, many = map(sweep, (1, FEW, MANY))
    mine = [(b - a) / (MANY - FEW) for a, b in zip(few, many, strict=True)]
    with assemble(threads=1) as team:
        every = team.collect([*mine, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])
        if team.leads:
            opens, decoded, memory = zip(*every, strict=True)
            print(sum(opens), sum(decoded), max(memory) / 1000)


def coordination(second: float) -> None:
    for ranks in (2, 8, 64):
        with tempfile.TemporaryDirectory() as folder:
            output = subprocess.check_output(
                [*launcher(ranks), sys.executable, __file__, "count", folder]
            )
        opens, decoded, memory = map(float, output.split())
        row(
            f"One more evaluation on {ranks} ranks, summed over them",
            f"{opens:.1f} files opened, {decoded:,.0f} bytes decoded; {memory:,.0f} MB for a rank",
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["count"]:
        count(sys.argv[2])
    else:
        run_parts(__doc__, coordination)
