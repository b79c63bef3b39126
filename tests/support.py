"""What many tests share: the command, the launcher, and the optional reference files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "hpcmodels"]


def reference(name):
    """A file of third-party figures that is not ours to ship. The test skips without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference file {name} is absent")
    return path


def mpiexec(ranks):
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        pytest.skip("there is no mpiexec")
    return [launcher, "-n", str(ranks)]


def sets(overrides):
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={value}")]


def hpcmodels(*arguments, ranks=1, env=None, status=0, **options):
    """Run the real command and check its exit status."""
    command = [*(mpiexec(ranks) if ranks > 1 else []), *COMMAND, *map(str, arguments)]
    environment = os.environ | {"MPIEXEC_TIMEOUT": "600"} | (env or {})
    done = subprocess.run(
        command, capture_output=True, text=True, env=environment, timeout=660, **options
    )
    assert done.returncode == status, done.stderr
    return done


def the_error(done):
    """The one message that a failed command printed."""
    assert "Traceback" not in done.stderr
    (message,) = (line for line in done.stderr.splitlines() if line.startswith("Error: "))
    return message


SMALL_LOANS = {
    "grid.wealth": 9,
    "grid.retired_wealth": 21,
    "grid.debt": 3,
    "grid.productivity": 5,
    "grid.hours": 5,
    "grid.resources": 16,
    "simulation.people": 30_000,
}


def contents(folder, *patterns):
    """The bytes of every file under the paths that match, by name."""
    roots = [root for pattern in patterns for root in folder.glob(pattern)]
    files = [file for root in roots for file in (root, *root.rglob("*")) if file.is_file()]
    assert files
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}
