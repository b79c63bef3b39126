"""What the benchmarks share: CPU clocks, the yardstick, and rows for the performance page."""

import argparse
import importlib.util
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

CORES, LATENCY, BANDWIDTH = 1000, 5e-6, 10e9  # of projections


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--yardstick",
        metavar="FILE",
        help="a Python file whose seconds() times one standard core-second; "
        "times are divided by that, to compare with the targets",
    )
    return result


def standard_second(yardstick: str | None) -> float:
    """The CPU seconds in one standard core-second, now: the median of three readings."""
    if yardstick is None:
        print("No yardstick: times are plain CPU seconds.")
        return 1.0
    spec = importlib.util.spec_from_file_location("yardstick", yardstick)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    seconds = statistics.median(module.seconds() for _ in range(3))
    print(f"One standard core-second is {seconds:.3f} CPU seconds.")
    return seconds


def cpu_time(work: Callable[[], Any]) -> tuple[float, Any]:
    """The CPU seconds that `work` takes on all threads of this process, and its result."""
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def in_turn(rounds: int, *works: Callable[[], Any]) -> list[float]:
    """Median CPU seconds. Taking turns gives each the same share of the machine's moods."""
    times = [[cpu_time(work)[0] for work in works] for _ in range(rounds)]
    return list(map(statistics.median, zip(*times, strict=True)))


def row(what: str, measured: str, target: str = "") -> None:
    """Print one line of the performance page. The target follows it, and stays off the page."""
    print(f"| {what} | {measured} |" + f"\n    target: {target}" * bool(target), flush=True)


def rounded(x: float) -> str:
    """Two digits, which is as far as a timing repeats."""
    return f"{float(f'{x:.2g}'):,.10g}"


def most_private_bytes(command: list[str]) -> int:
    """The most anonymous memory that one of a command's processes is seen to hold.

    Mapped files and shared memory do not count.
    """
    most = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            most = max(most, _private_bytes(process.pid))
            time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return most


def _private_bytes(pid: int | str) -> int:
    try:
        own = re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:  # it has just ended
        return 0
    return max([0, *(1024 * int(size) for size in own), *map(_private_bytes, children)])


def launcher(ranks: int) -> list[str]:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [mpiexec, "-n", str(ranks)] if ranks > 1 else []


def costs(
    *arguments: str, ranks: int = 1, threads: int = 1, out: str = "", first_core: int = 0
) -> dict[str, dict]:
    """What each stage of `hpcmodels ARGUMENTS` cost in `out` or a new folder, by its own record."""
    with tempfile.TemporaryDirectory() as new:
        out = out or new
        command = [*launcher(ranks), sys.executable, "-m", "hpcmodels", *arguments]
        # With a spare core, a rank would write its files there.
        cores = sorted(os.sched_getaffinity(0))[first_core:][: ranks * threads]
        pinned = ["taskset", "-c", ",".join(map(str, cores))]
        options = ["--out", out, "--threads", str(threads)]
        os.sync()  # the disk may still be deleting the run before
        subprocess.run([*pinned, *command, *options], check=True, capture_output=True)
        return {p.stem: json.loads(p.read_text())["cost"] for p in Path(out).glob("stages/*.json")}


def total(stages: dict[str, dict], key: str) -> float:
    return sum(cost[key] for cost in stages.values())


def peak(stages: dict[str, dict]) -> str:
    return f"{max(cost['peak_bytes'] for cost in stages.values()) / 1e6:,.0f} MB"


def team_gains(label: str, *arguments: str, rounds: int = 5) -> None:
    """The gain on the clock over one core: the median of some rounds, with their range.

    Two separate runs at once, which share nothing, show what a second core can give here.
    """

    def separately() -> list[dict[str, dict]]:
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda core: costs(*arguments, first_core=core), range(2)))

    shapes = {
        "2 threads": lambda: [costs(*arguments, threads=2)],
        "2 ranks": lambda: [costs(*arguments, ranks=2)],
        "2 cores, as two separate runs": separately,
    }
    gains, peaks = {name: [] for name in shapes}, {}
    before = total(costs(*arguments), "seconds")
    for _ in range(rounds):
        runs = {name: run() for name, run in shapes.items()}
        after = total(costs(*arguments), "seconds")
        for name, found in runs.items():
            gains[name].append(sum((before + after) / 2 / total(run, "seconds") for run in found))
            peaks[name] = peak(found[0])
        before = after
    for name, found in gains.items():
        spread = f"{min(found):.2f} to {max(found):.2f}"
        gain = f"{statistics.median(found):.2f} times as fast ({spread})"
        row(f"{label} on {name}", f"{gain}, {peaks[name]} for each rank", "1.75")


def compilation(model: str, target: str = "") -> None:
    """The command's own start, and then all that it would compile for the model."""
    code = (
        "from hpcmodels.cli import main; "
        f"from hpcmodels.models.{model}.model import MODEL; "
        "main.hpcmodels.command('compile')(MODEL.warm_up); main.main()"
    )
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", code, "compile"], env=environment, check=True)
    seconds = time.perf_counter() - start
    row("First-run compilation, with imports", f"{seconds:.0f} s on the clock", target)


def exchange(size: float) -> float:
    """The seconds to bring so many bytes to every rank, over a tree of messages."""
    return LATENCY * math.log2(CORES) + size / BANDWIDTH


def projection(
    label: str,
    serial_share: float,
    steps: int,
    bytes_per_step: float,
    core_seconds: float,
    units: int,
) -> None:
    """Rows for what was measured on one core, and for the gain that it implies on 1,000.

    The parallel part is cut into at most `units` equal pieces. Each of `steps` exchanges
    brings `bytes_per_step` to every node, over a tree of messages.
    """
    parallel = (1 - serial_share) * math.ceil(units / CORES) / units
    gain = 1 / (serial_share + parallel + steps * exchange(bytes_per_step) / core_seconds)
    often = "once" if steps == 1 else f"in each of {steps:,} steps"
    row(
        f"{label}: serial share, and bytes exchanged",
        f"{serial_share:.2%}; {bytes_per_step:,.0f} bytes {often}",
    )
    projected = f"{rounded(gain)} times as fast, in {units:,} pieces"
    row(f"{label} on 1,000 cores (a projection)", projected)


def run_parts(description: str | None, *parts: Callable[[float], None]) -> None:
    """A benchmark's command line. Each part is given the standard core-second."""
    named = {part.__name__: part for part in parts}
    options = parser(description)
    options.add_argument("--only", nargs="+", choices=named, default=list(named))
    arguments = options.parse_args()
    for name in arguments.only:
        named[name](standard_second(arguments.yardstick))
