"""Run the benchmarks, and put their rows into docs/performance.md.

It takes over an hour, as root on a quiet machine with two cores. Name some benchmarks to redo only
those. Each one's table lies between two comments in the page, and the text around them is kept.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"


def machine() -> str:
    facts = Path("/proc/cpuinfo").read_text()
    named, family = (re.search(rf"{key}\s*: (.*)", facts) for key in ("model name", "cpu family"))
    processor = named[1] if named else platform.machine()
    processor += f" (family {family[1]})" if family else ""
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def table(name: str) -> str:
    command = [sys.executable, HERE / f"{name}.py"]
    rows = ["| Measurement | Result |\n", "|---|---|\n"]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=one_thread) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            rows += [line] if line.startswith("| ") else []
    if process.returncode:
        sys.exit(f"{name}.py failed, so its table is unchanged.")
    return "".join(rows) + f"\nFrom `benchmarks/{name}.py`, on {machine()}.\n"


def main() -> None:
    known = re.findall(r"<!-- (\w+)\.py -->", PAGE.read_text())
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    arguments = options.parse_args()
    if unknown := set(arguments.names) - set(known):
        options.error(f"there is no benchmark called {min(unknown)}")
    for name in arguments.names or known:
        measured = table(name)
        before, start, rest = PAGE.read_text().partition(f"<!-- {name}.py -->\n")
        PAGE.write_text(f"{before}{start}{measured}{rest[rest.index('<!-- end -->') :]}")


if __name__ == "__main__":
    main()
