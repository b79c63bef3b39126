"""The run folder: which results it holds, and how new ones take the place of old.

A stage works under `work/`, and its files move into place only when all are whole. Until then the
earlier results stay as they were, whatever goes wrong.
"""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from hpcmodels.errors import InputError
from hpcmodels.io import files
from hpcmodels.io.locks import is_locked, locked
from hpcmodels.io.stores.store import checksum

FORMAT_VERSION = 2
MANIFEST = "run.json"
SUBMITTED_JOB = "slurm/job.toml"
_OURS = (
    "stages",
    "work",
    "journals",
    "superseded",
    SUBMITTED_JOB,
    "tables",
    "figures",
    "report.html",
    "policies.*",
    "panel*",
)
_PACKAGES = ("hpcmodels", "numpy", "numba", "scipy", "pandas", "zarr", "h5py", "mpi4py")


@functools.cache
def package_versions() -> dict[str, str]:
    found = {}
    for name in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = path / ".lock"
        self._task_locks = path / ".task-locks"

    def manifest(self) -> dict[str, Any] | None:
        path = self.path / MANIFEST
        if not path.exists():
            return None
        manifest = files.read_record(path, "format_version")
        if manifest and manifest["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{self.path} has format version {manifest['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade hpcmodels to open it."
            )
        if not (manifest and {"model", "job"} <= manifest.keys()):
            raise InputError(
                f"{path} is damaged. Delete it and run the job again: results are kept."
            )
        return manifest

    def check(self, model: str) -> None:
        """Refuse a folder in which we could overwrite what is not ours."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder. Choose another with --out.")
        # Listed first, because another task may be creating the run folder as we look.
        clashes = [found for pattern in _OURS for found in self.path.glob(pattern)]
        manifest = self.manifest()
        if manifest and manifest["model"] != model:
            raise InputError(
                f"{self.path} holds a run of the {manifest['model']} model. Choose another folder "
                "with --out."
            )
        if clashes and not manifest and not self.lock.exists():
            raise InputError(
                f"{self.path} is not a run folder, and a run could overwrite {clashes[0]}. Choose "
                "another folder with --out."
            )

    def _in_use(self, holder: str) -> InputError:
        return InputError(
            f"{self.path} is in use by another run ({holder}). Wait for it to end, or choose "
            "another folder with --out."
        )

    @contextlib.contextmanager
    def held(self, model: str, *, shared: bool = False) -> Iterator[None]:
        """Be the folder's only writer, or share it with array tasks, which publish nothing."""
        self.check(model)
        with files.writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.lock, shared=shared) as holder:
            if holder:
                raise self._in_use(holder)
            if not shared:
                with files.writing(self._task_locks):
                    files.remove(self._task_locks)
            yield

    @contextlib.contextmanager
    def held_by_task(self, stage: str, purpose: str, number: int) -> Iterator[None]:
        """Be the only copy of a task, beside tasks of its stage that have the same purpose."""
        with locked(self._task_locks / stage / purpose / str(number)) as holder:
            if holder:
                raise self._in_use(f"task {number} of {stage} is running as {holder}")
            for other in (self._task_locks / stage).iterdir():
                if other.name != purpose and any(map(is_locked, other.iterdir())):
                    raise self._in_use(f"a {stage} array with other settings or of another size")
            yield

    def has_running_tasks(self, stage: str) -> bool:
        return any(map(is_locked, (self._task_locks / stage).glob("*/*")))

    def describe(self, **entries: Any) -> None:
        manifest = {"format_version": FORMAT_VERSION, **entries, "versions": package_versions()}
        files.write_json(self.path / MANIFEST, manifest)

    def journals(self, stage: str, fingerprint: str) -> Path:
        return self.path / "journals" / f"{stage}-{fingerprint}"

    def workspace(self, stage: str, fingerprint: str) -> Path:
        return self.path / "work" / f"{stage}-{fingerprint}"

    def _record_path(self, stage: str) -> Path:
        return self.path / "stages" / f"{stage}.json"

    def record(self, stage: str) -> dict[str, Any] | None:
        return files.read_record(self._record_path(stage), "fingerprint", "files", "stores", "cost")

    def recorded_stages(self) -> list[str]:
        return sorted(path.stem for path in self.path.glob("stages/*.json"))

    def is_fresh(self, stage: str, fingerprint: str) -> bool:
        """Whether the stage finished with these inputs, and its results are still in place."""
        record = self.record(stage)
        return bool(
            record
            and record["fingerprint"] == fingerprint
            and all((self.path / name).is_dir() for name in record["stores"])
            and all(
                any(
                    path.is_file() and checksum(path) == expected
                    for path in (self.path / name, self._covered(name))
                )
                for name, expected in record["files"].items()
            )
        )

    def retire(self, stage: str) -> None:
        """Take a stage's results out. Stores are large and are deleted; the rest is set aside."""
        record = self.record(stage) or {"files": {}, "stores": []}
        for name in filter(self._is_inside, record["stores"]):
            # Renamed first, so that a kill cannot leave half a store in place.
            if (self.path / name).exists():
                _move(self.path / name, self.path / "work" / "discarded")
                files.remove(self.path / "work" / "discarded")
        for name in filter(self._is_inside, record["files"]):
            if (ours := self.file_of(stage, name)).exists():
                _move(ours, self.path / "superseded" / name)
            if (covered := self._covered(name)).exists():
                _move(covered, self.path / name)
        self._record_path(stage).unlink(missing_ok=True)

    def file_of(self, stage: str, name: str) -> Path:
        """The stage's own version of one of its files."""
        covered, record = self._covered(name), self.record(stage)
        if record and covered.exists() and checksum(covered) == record["files"][name]:
            return covered
        return self.path / name

    def _covered(self, name: str) -> Path:
        """Where a stage's file waits while a later stage's fuller version has its place."""
        return self.path / "stages" / "covered" / name

    @staticmethod
    def _is_inside(name: str) -> bool:
        return (
            bool(Path(name).parts) and not Path(name).is_absolute() and ".." not in Path(name).parts
        )

    def publish(self, stage: str, record: Mapping[str, Any], stale: list[str]) -> None:
        """Move a stage's results from its workspace into place, after retiring `stale` stages."""
        workspace = self.workspace(stage, record["fingerprint"])
        draft = workspace / "record.json"
        files.write_json(draft, record)  # the only step that needs space comes before any loss
        with files.writing(self.path):
            for old in (*stale, stage):
                self.retire(old)
            for other in filter(None, map(self.record, self.recorded_stages())):
                for name in other["files"].keys() & record["files"].keys():
                    if (self.path / name).exists():
                        _move(self.path / name, self._covered(name))
            # The record goes first, so that no file is ever in place without an owner.
            _move(draft, self._record_path(stage))
            for name in (*record["stores"], *record["files"]):
                _move(workspace / name, self.path / name)
            for abandoned in self.path.glob(f"work/{stage}-*"):
                files.remove(abandoned)
            with contextlib.suppress(OSError):
                workspace.parent.rmdir()

    def reopen(self, stage: str, fingerprint: str) -> None:
        """Move a finished stage's stores back to its workspace, to be mended there."""
        with files.writing(self.path):
            for name in (self.record(stage) or {"stores": []})["stores"]:
                _move(self.path / name, self.workspace(stage, fingerprint) / name)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    files.remove(target)
    source.rename(target)
