"""Decoding a text file that a person has saved."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from hpcmodels.errors import InputError, note
from hpcmodels.io.files import format_bytes

_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOML_SLIPS = {
    "[“”„‘’]": "Use straight quotation marks.",
    r'"[^"]*\\': "Write a path with / in place of each backslash.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point and no thousands separator.",
}
_PASTED = re.compile(  # outside strings and comments, which the first group matches
    r"""(#[^\n]*|"{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')"""
    r"|[\xa0\u2000-\u200a\u202f\u3000]|^```\w*$",
    re.DOTALL | re.MULTILINE,
)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("hpcmodels.windows", _as_windows)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe
            content = b"" if size > most_bytes else file.read(size or most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    if max(size, len(content)) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {format_bytes(most_bytes)}.")
    return content


def decode(content: bytes, path: Path) -> str:
    """The text, with plain line ends. What is not Unicode is read as Windows-1252, with a note."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is not a text file, or is cut short.") from None
        text = content.decode(encoding, errors="hpcmodels.windows")
        line = content.count(b"\n", 0, error.start) + 1
        note(
            f"{path}, line {line}: this is not Unicode, so it was read as Windows-1252. If the "
            "file's letters come out wrong, save it as UTF-8."
        )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a text file: line {line} holds a NUL character.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path, most_bytes: int) -> dict[str, Any]:
    """Wide spaces and code fences, pasted from a web page, count as plain spaces."""
    text = decode(read_bytes(path, most_bytes), path)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    try:
        return tomllib.loads(_PASTED.sub(lambda match: match[1] or " ", text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1][:200]
        hints = [hint for slip, hint in _TOML_SLIPS.items() if re.search(slip, line)]
        raise InputError(" ".join([f"{path} is not valid TOML: {error}.", *hints[:1]])) from error
