"""A durable log of results by key, which any number of processes can add to.

Each process appends to a file of its own, one checksummed JSON line for each result. A line that a
kill or a full disk cut short is passed over, so that piece of work is done again.
"""

import json
import math
import os
import threading
import time
import uuid
import weakref
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcmodels.io.files import writing

# A result that has been written survives a kill. Only a crash of the machine needs the sync, which
# is too slow for each of a thousand results a second.
_SYNC_SECONDS = 1.0


class Journal:
    """Without a folder, results are only remembered. Threads may share a journal."""

    def __init__(self, folder: Path | None = None) -> None:
        self._file = folder / f"{uuid.uuid4().hex[:12]}.log" if folder else None
        self._descriptor: int | None = None
        self._synced_at = -math.inf
        self._entries: dict[str, Any] = {}
        self._read_to: dict[Path, int] | None = None
        self._lock = threading.RLock()

    def entries(self) -> dict[str, Any]:
        """All results so far, those of other processes included. It opens each one's file."""
        with self._lock:
            read_to = self._read_to = self._read_to or {}
            paths = set(self._file.parent.glob("*.log")) - {self._file} if self._file else ()
            for path in sorted(paths):
                with path.open("rb") as file:
                    file.seek(read_to.get(path, 0))
                    whole, newline, _ = file.read().rpartition(b"\n")
                read_to[path] = read_to.get(path, 0) + len(whole + newline)
                for line in whole.splitlines():
                    crc, _, text = line.partition(b" ")
                    if crc == b"%08x" % zlib.crc32(text):
                        key, value = json.loads(text)
                        self._entries[key] = value
            return dict(self._entries)

    def find(self, keys: Sequence[str]) -> dict[str, Any]:
        """The results that these keys have. The folder is read only for the first search."""
        with self._lock:
            if self._read_to is None:
                self.entries()
            return {key: self._entries[key] for key in keys if key in self._entries}

    def get(self, key: str) -> Any:
        return self.find([key]).get(key)

    def add(self, key: str, value: Any) -> None:
        text = json.dumps([key, value]).encode()
        with self._lock:
            if self._file:
                with writing(self._file):
                    self._append(self._file, b"%08x %s\n" % (zlib.crc32(text), text))
            self._entries[key] = json.loads(text)[1]
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                self.sync()

    def _append(self, path: Path, line: bytes) -> None:
        if self._descriptor is None:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            weakref.finalize(self, os.close, self._descriptor)
        while line:
            line = line[os.write(self._descriptor, line) :]

    def sync(self) -> None:
        """Put all that was added on the disk, where other nodes can see it."""
        if self._file and self._descriptor is not None:
            with writing(self._file):
                os.fsync(self._descriptor)
            self._synced_at = time.monotonic()
