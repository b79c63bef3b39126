"""The private SLURM of hpc/slurm/three-nodes.sh, for the drills. It needs root."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

_SCRIPT = Path(__file__).resolve().parents[1] / "hpc/slurm/three-nodes.sh"
SRUN = ("srun", "--mpi=pmi2", "--nodes=3", "--ntasks=3")


class Nodes:
    def __init__(self, folder: str) -> None:
        self._folder = folder

    def on_head(self, *command: str | Path) -> list[str | Path]:
        return [_SCRIPT, "on", self._folder, "head", *command]

    def crash(self, node: int) -> None:
        subprocess.run([_SCRIPT, "crash", self._folder, f"n{node}"], check=True)


@contextlib.contextmanager
def three_nodes() -> Iterator[Nodes]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            subprocess.run([_SCRIPT, "start", folder], check=True)
            yield Nodes(folder)
        finally:
            subprocess.run([_SCRIPT, "stop", folder])


def results(out: Path) -> dict[Path, bytes]:
    """A run's tables and policies."""
    files = [*out.glob("tables/*.csv"), *out.glob("policies.zarr/**/*")]
    return {file.relative_to(out): file.read_bytes() for file in files if file.is_file()}
