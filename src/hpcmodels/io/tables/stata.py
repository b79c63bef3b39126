"""Adding columns to a Stata file without touching what it holds.

No library writes back all that it reads: storage types, formats, labels, notes, `.a` to `.z`. So
the new variables are inserted among the file's own bytes, as Stata's `help dta` lays them out.
"""

import struct
from collections.abc import Mapping
from typing import BinaryIO, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array

_MISSING = 2.0**1023
_BLOCK_ROWS = 1 << 16


class _Layout(NamedTuple):
    order: str  # of bytes, for struct
    variables: tuple[int, str]  # where the number of variables is, and its type
    rows: int
    double: bytes  # that type's code
    ends: list[int]  # of the types, names, sort order, formats, value labels' names and labels
    widths: list[int]  # of one variable's entry in each of those
    data: tuple[int, int]  # its start and end
    map: int | None  # where the offsets of the sections are


def can_add_columns(content: bytes) -> bool:
    return content[0] in (113, 114, 115) or content[28:31] in (b"117", b"118", b"119")


def _tagged(content: bytes) -> _Layout:
    """Stata 13 and later."""
    release = int(content[28:31])
    order, count = ">" if content[52:55] == b"MSF" else "<", "I" if release == 119 else "H"
    after = 70 + struct.calcsize(count) + len(b"</K><N>")
    (rows,) = struct.unpack_from(order + ("I" if release == 117 else "Q"), content, after)
    place = content.index(b"</header><map>") + len(b"</header><map>")
    starts = struct.unpack_from(f"{order}14Q", content, place)
    ends = [content.rindex(b"</", 0, start) for start in starts[3:9]]
    name, shown, label = (33, 49, 81) if release == 117 else (129, 57, 321)
    widths = [2, name, struct.calcsize(count), shown, name, label]
    data = starts[9] + len(b"<data>"), starts[10] - len(b"</data>")
    return _Layout(
        order, (70, count), rows, struct.pack(f"{order}H", 65526), ends, widths, data, place
    )


def _untagged(content: bytes) -> _Layout:
    """Stata 8 to 12."""
    order = ">" if content[1] == 1 else "<"
    count, rows = struct.unpack_from(f"{order}HI", content, 4)
    widths = [1, 33, 2, 12 if content[0] == 113 else 49, 33, 81]
    ends = (109 + np.cumsum(count * np.array(widths) + [0, 0, 2, 0, 0, 0])).tolist()
    start, kind = ends[-1], 1
    while kind:  # notes and other characteristics
        kind, length = struct.unpack_from(f"{order}BI", content, start)
        start += 5 + length
    sizes = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}
    row = sum(sizes.get(code, code) for code in content[109 : ends[0]])
    return _Layout(order, (4, "H"), rows, b"\xff", ends, widths, (start, start + rows * row), None)


def write_with_columns(content: bytes, columns: Mapping[str, Array], file: BinaryIO) -> None:
    """The same file, in the same version, with these columns after its own as doubles."""
    layout = _tagged(content) if content.startswith(b"<stata_dta>") else _untagged(content)
    for name in (name for name in columns if len(name) > 32):
        raise ValueError(f'the name "{name}" is longer than the 32 letters that Stata allows.')
    (start, end), (place, kind) = layout.data, layout.variables
    entries = [(layout.double, name.encode(), b"", b"%10.0g", b"", b"") for name in columns]
    added = {
        at: b"".join(entry[part].ljust(width, b"\0") for entry in entries)
        for part, (at, width) in enumerate(zip(layout.ends, layout.widths, strict=True))
    }
    head = bytearray(content[:start])
    (count,) = struct.unpack_from(layout.order + kind, head, place)
    struct.pack_into(layout.order + kind, head, place, count + len(columns))
    if layout.map is not None:
        growth = {at: len(new) for at, new in added.items()} | {end: 8 * len(columns) * layout.rows}
        offsets = struct.unpack_from(f"{layout.order}14Q", head, layout.map)
        moved = (old + sum(size for at, size in growth.items() if at < old) for old in offsets)
        struct.pack_into(f"{layout.order}14Q", head, layout.map, *moved)
    for at in reversed(added):
        head[at:at] = added[at]
    file.write(head)
    rows = np.frombuffer(content, np.uint8, end - start, start).reshape(layout.rows, -1)
    for first in range(0, layout.rows, _BLOCK_ROWS):
        block = slice(first, first + _BLOCK_ROWS)
        new = np.column_stack([values[block] for values in columns.values()])
        new = np.where(np.isnan(new), _MISSING, new).astype(f"{layout.order}f8")
        file.write(np.hstack([rows[block], new.view(np.uint8)]).tobytes())
    file.write(content[end:])
