"""Kill runs at random times, and check that nothing is lost and no bit changes.

The runs take turns between a small scarring job, whose units are independent, and a loan job, whose
periods are written in the background. A kill hits a rank under mpiexec, a task of an array, or one
of three nodes. That last kind needs root and SLURM.
"""

import argparse
import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import launcher, row
from nodes import SRUN, Nodes, results, three_nodes

JOBS = {
    "scarring": f"""
simulation.people = 300
parameters.low.sd_productivity = 0.06
study = {{ educations = ["low"], variants = ["baseline"] }}
grid = {{ deltas = {[n / 50 for n in range(40)]}, match = 5, baseline_productivity = 7 }}
""",
    "loans": "simulation.people = 100_000",
}
QUIET = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def command(stage: str, out: Path, *more: str) -> list[str]:
    job = out.with_name("job.toml")
    return [sys.executable, "-m", "hpcmodels", stage, job, "--out", out, "--threads=1", *more]


def finished_units(out: Path) -> set[tuple[str, int]]:
    """With the time of each one's record, which would change if it were solved again."""
    found = set()
    for record in (*out.glob("work/*/*/_complete/*.json"), *out.glob("*/_complete/*.json")):
        with contextlib.suppress(FileNotFoundError):
            found.add((record.stem, record.stat().st_mtime_ns))
    return {record for record in found if record[0] != "index"}


def leaves(pid: int) -> list[int]:
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [leaf for child in children for leaf in leaves(int(child))] or [pid]


def at_work(kind: str, out: Path, began: float) -> bool:
    """Three nodes are slow to start, so they must have finished a unit."""
    if kind == "node":
        return any(nanoseconds > 1e9 * began for _, nanoseconds in finished_units(out))
    return any(lock.stat().st_mtime > began for lock in out.glob(".lock"))


def kill_once(kind: str, out: Path, nodes: Nodes | None, chance: random.Random) -> bool:
    """Start or resume the run, and kill it soon after it gets to work. False if it ended first."""
    if kind == "task":
        words = command("solve", out, "--task=1", "--tasks=1")
    else:
        launch = nodes.on_head(*SRUN) if kind == "node" else launcher(2)
        words = [*launch, *command("simulate", out)]
    began = time.time()
    with subprocess.Popen(words, **QUIET) as run:
        while run.poll() is None and not at_work(kind, out, began):
            time.sleep(0.01)
        with contextlib.suppress(subprocess.TimeoutExpired):
            assert run.wait(chance.uniform(0, 2.5)) == 0, f"{kind}: the run failed by itself"
            return False
        if kind == "node":
            nodes.crash(chance.randint(1, 3))
        else:
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                os.kill(chance.choice(leaves(run.pid)), signal.SIGKILL)
        return run.wait(120) != 0


def uninterrupted(model: str, home: Path) -> dict[Path, bytes]:
    (home / model).mkdir()
    (home / model / "job.toml").write_text(f'model = "{model}"\n{JOBS[model]}')
    subprocess.run(command("simulate", home / model / "whole"), check=True, **QUIET)
    return results(home / model / "whole")


def drill(kinds: list[str], home: Path, nodes: Nodes | None) -> None:
    chance, expected = random.Random(0), {model: uninterrupted(model, home) for model in JOBS}
    for number, model in enumerate(itertools.cycle(JOBS), 1):
        if not kinds:
            return
        with tempfile.TemporaryDirectory(dir=home / model) as folder:
            out, kept, kind = Path(folder), set(), kinds[-1]
            while kinds and kinds[-1] == kind and kill_once(kind, out, nodes, chance):
                kinds.pop()
                before, kept = kept, finished_units(out)
                assert before <= kept, "a finished unit was lost or redone"
                print(f"Killed a {kind} of {model}, with {len(kept)} units done.", flush=True)
            subprocess.run(command("solve", out), check=True, **QUIET)
            subprocess.run(command("simulate", out), check=True, **QUIET)
            assert kept <= finished_units(out), "a finished unit was lost or redone"
            assert results(out) == expected[model], f"the bits of {model} differ"
        print(f"Run {number} has the same bits. Kills to go: {len(kinds)}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    counts = {"node": 6, "rank": 47, "task": 47}
    for kind, count in counts.items():
        parser.add_argument(f"--{kind}s", type=int, default=count)
    arguments = vars(parser.parse_args())
    kinds = [kind for kind in counts for _ in range(arguments[f"{kind}s"])]
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # With a cache of its own, a node would still be compiling when it was killed.
        os.environ.setdefault("NUMBA_CACHE_DIR", str(home / "kernels"))
        drill(kinds.copy(), home, stack.enter_context(three_nodes()) if "node" in kinds else None)
    listed = ", ".join(f"{count} of {kind}" for kind, count in arguments.items())
    row(
        f"{len(kinds)} kills at random times: {listed}", "No finished unit lost, and no bit changed"
    )


if __name__ == "__main__":
    main()
