"""Compressed files, ZIP archives and folders."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from hpcmodels.errors import InputError, note
from hpcmodels.io.files import format_bytes
from hpcmodels.io.text import read_bytes

MOST_BYTES = 2_000_000_000
MOST_PART_BYTES = 500_000_000  # of an unpacked workbook, or of one file among many

_STREAMS: dict[tuple[bytes, ...], Callable[[Any], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda file: pa.CompressedInputStream(file, "zstd"),
}
_TEXTS = (".txt", ".csv")
_TABLES = (
    *(*_TEXTS, ".tsv", ".tab", ".gz", ".xlsx", ".xls", ".ods", ".parquet"),
    *(".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"),
)
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def _bounded(file: Any, path: Path, most: int) -> bytes:
    content = io.BytesIO()
    with file:
        while block := file.read(1 << 24):
            content.write(block)
            if content.tell() > most:
                raise InputError(f"{path} holds more than the limit of {format_bytes(most)}.")
    return content.getvalue()


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.")


def _ending_in(names: Iterable[str], suffixes: tuple[str, ...]) -> list[str]:
    """Without the hidden ones, which macOS puts beside each file on other systems' disks."""
    shown = (name for name in names if not PurePosixPath(name).name.startswith("."))
    return sorted(name for name in shown if name.lower().endswith(suffixes))


def _member(path: Path, names: list[str], chosen: str | None) -> str:
    """The World Bank's archives hold files of metadata beside the data."""
    tables = _ending_in(names, _TABLES) or [name for name in names if not name.endswith("/")]
    named = [name for name in tables if chosen in (name, PurePosixPath(name).name)]
    data = [n for n in tables if not PurePosixPath(n).name.lower().startswith(("meta", "readme"))]
    if len(found := named or data or tables) != 1:
        listed = f": {', '.join(found[:20])}. Name one with --sheet" if found else ""
        raise InputError(f"{path} holds {len(found)} tables{listed}.")
    if len(tables) > 1 and not named:
        note(f'{path}: read "{found[0]}".')
    return found[0]


def unpacked(path: Path, content: bytes, chosen: str | None) -> tuple[str, bytes]:
    """The name and content of the file inside, or of this one if it is not compressed."""
    try:
        for marks, opened in _STREAMS.items():
            if content.startswith(marks):
                return path.stem, _bounded(opened(io.BytesIO(content)), path, MOST_BYTES)
        if content.startswith(b"PK\3\4"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook's
                name = _member(path, archive.namelist(), chosen)
                return name, _bounded(archive.open(name), path, MOST_BYTES)
    except _DAMAGE as error:
        raise _damaged(path, error) from error
    return path.name, content


def members(path: Path) -> Iterator[tuple[Path, bytes]]:
    """The name and content of a file, or of each table in a folder or an archive.

    Where there are .TXT or .CSV files, only they count.
    """
    if not (path.is_dir() or path.suffix.lower() == ".zip"):
        yield path, read_bytes(path, MOST_BYTES)
        return
    try:
        home = path if path.is_dir() else zipfile.Path(path)
        places = [[file.name for file in home.iterdir()]]
        if isinstance(home, zipfile.Path):  # perhaps an archive of a folder
            folders = (folder for folder in home.iterdir() if folder.is_dir())
            places.append([f"{f.name}/{file.name}" for f in folders for file in f.iterdir()])
        choices = (_ending_in(place, ends) for ends in (_TEXTS, _TABLES) for place in places)
        if not (names := next(filter(None, choices), None)):
            raise InputError(f"{path} holds no .TXT or .CSV file.")
        for name in names:
            yield path / name, _bounded((home / name).open("rb"), path / name, MOST_PART_BYTES)
    except _DAMAGE as error:
        raise _damaged(path, error) from error
