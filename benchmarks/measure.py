"""What the benchmarks share: CPU clocks, and the yardstick that makes machines comparable."""

import argparse
import importlib.util
import statistics
import time
from collections.abc import Callable
from typing import Any


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--yardstick",
        metavar="FILE",
        help="a Python file whose seconds() times one standard core-second; "
        "without it, times are plain CPU seconds",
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
