"""What the text in a cell means: a missing value, a name or a number, however it is spelled."""

import re
import unicodedata
from collections.abc import Iterable
from typing import SupportsInt

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hpcmodels.compiled.arrays import Array

TEXT = pd.StringDtype("pyarrow")
MISSING = (
    *("", ".", "..", "...", "…", ":", "-", "–", "—"),
    *("NA", "na", "N/A", "n/a", "n.a.", "N.A.", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's
)


def _spelling(decimal: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?"


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")


class CellError(Exception):
    """The cell at `position` is at fault. The table adds the file, row and column."""

    def __init__(self, position: SupportsInt, problem: str) -> None:
        self.position, self.problem = int(position), problem


def key(name: object) -> str:
    """A name without its case, spaces and punctuation: "Std. Error" matches "std_error"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def is_number(text: str) -> bool:
    return any(re.fullmatch(pattern, text.strip()) for pattern in (_WITH_POINT, _WITH_COMMA))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cells prove and none contradicts."""
    marks = set()
    for cell in map(str.strip, cells):
        point, comma = re.fullmatch(_WITH_POINT, cell), re.fullmatch(_WITH_COMMA, cell)
        if bool(point) != bool(comma):
            marks.add("." if point else ",")
    return marks.pop() if len(marks) == 1 else None


def trimmed(texts: pd.Series) -> pd.Series:
    """Text without its outer spaces, and null where it marks a missing value."""
    texts = texts.astype(TEXT).str.strip()
    return texts.mask(texts.isin(MISSING))


def _cast(texts: pd.Series) -> Array:
    return np.array(pc.cast(pa.array(texts), pa.float64()).to_numpy(zero_copy_only=False))


def plain_integers(texts: pd.Series) -> Array | None:
    """The numbers in a column that is all digits, with no zeros in front. Otherwise None."""
    cells = pa.array(texts)
    if not pc.all(pc.ascii_is_decimal(cells), skip_nulls=False).as_py():
        return None
    lengths = pc.binary_length(cells).to_numpy()
    padded = pc.starts_with(cells, "0").to_numpy(zero_copy_only=False) & (lengths > 1)
    if lengths.max() > 18 or padded.any():
        return None
    return np.asarray(pc.cast(cells, pa.int64()).to_numpy())


def _matches(texts: pd.Series, pattern: str) -> Array:
    return np.asarray(texts.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False))


def _plain(texts: pd.Series) -> pd.Series:
    """Without currency signs, and with a leading hyphen for every way to write a minus."""
    if not pc.all(pc.string_is_ascii(pa.array(texts))).as_py():
        texts = texts.str.normalize("NFKC").astype(TEXT).str.replace("[−–]", "-", regex=True)
    texts = texts.str.replace(r" ?[$€£] ?", "", regex=True)
    negative = _matches(texts, r"\([^+-].*\)|[^+-].*-")
    return texts.mask(negative, "-" + texts.str.strip("()-")) if negative.any() else texts


def parse_numbers(
    texts: pd.Series, mark: str | None, points_are_safe: bool, money: bool = False
) -> Array:
    """The numbers in a column of text, with NaN for the missing.

    "1,234" and "1.234" can each be read in two ways. The column's other cells decide, then the
    file's decimal `mark`. Failing both, a point is decimal only if `points_are_safe`. Otherwise
    it is refused, except in sums of `money`, which never have three decimals.
    """
    if (whole := plain_integers(texts)) is not None:
        return whole.astype(float)
    texts = trimmed(texts)
    if mark == "." or (mark is None and points_are_safe):
        try:
            return _cast(texts)
        except pa.ArrowInvalid:
            pass
    texts = _plain(texts)
    point, comma = _matches(texts, _WITH_POINT), _matches(texts, _WITH_COMMA)
    if (neither := ~point & ~comma & texts.notna().to_numpy()).any():
        raise CellError(neither.argmax(), "is not a number")
    only_point, only_comma = point & ~comma, comma & ~point
    if only_point.any() and only_comma.any():
        rare, usual = sorted((only_point, only_comma), key=np.sum)
        example = texts.iloc[usual.argmax()]
        raise CellError(rare.argmax(), f'has another decimal mark than "{example}" in this column')
    mark = "." if only_point.any() else "," if only_comma.any() else mark
    if mark is None:
        doubtful = _matches(texts, ".*,.*" if points_are_safe else ".*[.,].*")
        if money and doubtful.any():
            mark = "." if "," in texts.iloc[doubtful.argmax()] else ","
            if (doubtful & ~_matches(texts, f"[^{mark}]*")).any():
                mark = None
        if mark is None and doubtful.any():
            raise CellError(
                doubtful.argmax(),
                "may hold a decimal mark or a thousands separator. Save the file without "
                "thousands separators, and with more or fewer than three decimals",
            )
    texts = texts.str.replace("[. '’]" if mark == "," else "[, '’]", "", regex=True)
    return _cast(texts.str.replace(",", ".", regex=False))
