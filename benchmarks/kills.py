"""Kill runs at random times, and check that nothing is lost and no bit changes.

Each run is a small scarring job. A kill hits a rank under mpiexec, a task of an array, or a whole
node of the three that hpc/slurm/three-nodes.sh starts. That last kind needs root and SLURM.
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import launcher

JOB = f"""
model = "scarring"
simulation.people = 300
parameters.low.sd_productivity = 0.06
study = {{ educations = ["low"], variants = ["baseline"] }}
grid = {{ deltas = {[n / 50 for n in range(40)]}, match = 5, baseline_productivity = 7 }}
"""
NODES = Path(__file__).resolve().parents[1] / "hpc/slurm/three-nodes.sh"
QUIET = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def command(stage: str, out: Path, *more: str) -> list[str]:
    job = out.with_name("job.toml")
    return [sys.executable, "-m", "hpcmodels", stage, job, "--out", out, "--threads=1", *more]


def results(out: Path) -> dict[Path, bytes]:
    files = [*out.glob("tables/*.csv"), *out.glob("policies.zarr/**/*")]
    return {file.relative_to(out): file.read_bytes() for file in files if file.is_file()}


def finished_units(out: Path) -> set[tuple[str, int]]:
    """With the time of each one's record, which would change if it were solved again."""
    found = set()
    for record in (*out.glob("work/*/*/_complete/delta*"), *out.glob("*/_complete/delta*")):
        with contextlib.suppress(FileNotFoundError):
            found.add((record.name, record.stat().st_mtime_ns))
    return found


def leaves(pid: int) -> list[int]:
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [leaf for child in children for leaf in leaves(int(child))] or [pid]


def kill_once(kind: str, out: Path, cluster: Path, chance: random.Random) -> bool:
    """Start or resume the run, and kill it soon after it gets to work. False if it ended first."""
    on_head = [NODES, "on", cluster, "head", "srun", "--mpi=pmi2", "--nodes=3", "--ntasks=3"]
    words = {
        "rank": [*launcher(2), *command("simulate", out)],
        "task": command("solve", out, "--task=1", "--tasks=1"),
        "node": [*on_head, *command("simulate", out)],
    }[kind]
    began = time.time()
    with subprocess.Popen(words, **QUIET) as run:
        while run.poll() is None and not any(p.stat().st_mtime > began for p in out.glob(".lock")):
            time.sleep(0.01)
        with contextlib.suppress(subprocess.TimeoutExpired):
            assert run.wait(chance.uniform(0, 2.5)) == 0, f"{kind}: the run failed by itself"
            return False
        if kind == "node":
            subprocess.run([NODES, "crash", cluster, f"n{chance.randint(1, 3)}"], check=True)
        else:
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                os.kill(chance.choice(leaves(run.pid)), signal.SIGKILL)
        return run.wait(120) != 0


def drill(kinds: list[str], home: Path, cluster: Path) -> None:
    (home / "job.toml").write_text(JOB)
    subprocess.run(command("simulate", home / "whole"), check=True, **QUIET)
    chance, expected, runs = random.Random(0), results(home / "whole"), 0
    while kinds:
        out, kept, kind = home / f"run-{(runs := runs + 1)}", set(), kinds[-1]
        while kinds and kinds[-1] == kind and kill_once(kind, out, cluster, chance):
            kinds.pop()
            assert kept <= (kept := finished_units(out)), "a finished unit was lost or redone"
        subprocess.run(command("solve", out), check=True, **QUIET)
        subprocess.run(command("simulate", out), check=True, **QUIET)
        assert kept <= finished_units(out), "a finished unit was lost or redone"
        assert results(out) == expected, f"the bits differ in {out}"
        print(f"Run {runs} has the same bits. Kills to go: {len(kinds)}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    counts = {"node": 3, "rank": 37, "task": 60}
    for kind, count in counts.items():
        parser.add_argument(f"--{kind}s", type=int, default=count)
    arguments = vars(parser.parse_args())
    kinds = [kind for kind in counts for _ in range(arguments[f"{kind}s"])]
    with contextlib.ExitStack() as stack:
        home, cluster = (Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in "12")
        if "node" in kinds:
            stack.callback(subprocess.run, [NODES, "stop", cluster])
            subprocess.run([NODES, "start", cluster], check=True)
        drill(kinds.copy(), home, cluster)
    print(f"{len(kinds)} kills lost nothing and changed no bit.")


if __name__ == "__main__":
    main()
