"""A durable log of results by key, which any number of processes can add to.

Each process appends to a file of its own, one checksummed JSON line for each result. A line that a
kill or a full disk cut short is passed over, so that piece of work is done again.
"""

import json
import os
import uuid
import zlib
from pathlib import Path
from typing import Any

from hpcmodels.io.files import writing


class Journal:
    """Without a folder, results are only remembered."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._name = f"{uuid.uuid4().hex[:12]}.log"
        self._entries: dict[str, Any] = {}
        self._read_to: dict[Path, int] = {}

    def entries(self) -> dict[str, Any]:
        """All results so far, those of other processes included."""
        for path in sorted(self._folder.glob("*.log")) if self._folder else ():
            with path.open("rb") as file:
                file.seek(self._read_to.get(path, 0))
                whole, newline, _ = file.read().rpartition(b"\n")
            self._read_to[path] = self._read_to.get(path, 0) + len(whole + newline)
            for line in whole.splitlines():
                crc, _, text = line.partition(b" ")
                if crc == b"%08x" % zlib.crc32(text):
                    key, value = json.loads(text)
                    self._entries[key] = value
        return self._entries

    def add(self, key: str, value: Any) -> None:
        text = json.dumps([key, value]).encode()
        if self._folder:
            with writing(self._folder / self._name):
                self._folder.mkdir(parents=True, exist_ok=True)
                with (self._folder / self._name).open("ab") as file:
                    file.write(b"%08x %s\n" % (zlib.crc32(text), text))
                    file.flush()
                    os.fsync(file.fileno())
        self._entries[key] = json.loads(text)[1]
