"""Years, quarters and months, from the usual ways to write a date."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.tables.cells import CellError

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_YEAR, _NAME = r"(?P<year>[12]\d{3})", r"(?P<name>[a-z]{3,9})\.?"
_MONTH, _DAY = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_TIME = r"([ t]\d\d?:\d\d.*)?"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(\.0+)?",
        rf"{_YEAR}[-: ]?q0?(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}([-/:]|[- ]?m){_MONTH}",
        rf"{_YEAR}\.?(?P<month>\d\d)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_TIME}",
        rf"{_MONTH}[-/.]{_YEAR}",
        rf"({_DAY}[-. ]*)?{_NAME}[-, ]*{_YEAR}{_TIME}",
        rf"{_NAME} {_DAY},? {_YEAR}{_TIME}",
        rf"{_YEAR}[- ]{_NAME}",
    )
]
_EITHER_ORDER = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.]([12]\d{{3}}){_TIME}")
_SERIAL = re.compile(r"\d{5}(\.0+)?")


class Periods(NamedTuple):
    """`serial` is year × `per_year` + the period within the year, from 0. It is NaN if missing."""

    per_year: int
    serial: Array


class _Date(NamedTuple):
    year: int
    month: int
    day: int
    per_year: int  # 0 for a day, which may stand for its month, quarter or year

    def exists(self) -> bool:
        return 1 <= self.month <= 12 and 1 <= self.day <= self.last_day()

    def last_day(self) -> int:
        return calendar.monthrange(self.year, self.month)[1]


def period_name(index: float, per_year: int) -> str:
    year, within = divmod(int(index), per_year)
    return {1: f"{year}", 4: f"{year}Q{within + 1}", 12: f"{year}-{within + 1:02}"}[per_year]


def spellings_within_year(per_year: int) -> dict[str, int]:
    """The ways to write a month or a quarter in lower case, each with its number from 0."""
    letter = "m" if per_year == 12 else "q"
    result = {
        f"{prefix}{number + 1:0{digits}}": number
        for number in range(per_year)
        for prefix in ("", letter)
        for digits in (1, 2)
    }
    for number, name in enumerate(MONTHS if per_year == 12 else ()):
        result |= {name[:length]: number for length in range(3, len(name) + 1)}
    return result


_MONTH_NUMBERS = spellings_within_year(12)


def _parse(text: str, day_first: bool) -> _Date | None:
    if match := _EITHER_ORDER.fullmatch(text):
        first, second, year = map(int, match.groups()[:3])
        return _Date(year, second, first, 0) if day_first else _Date(year, first, second, 0)
    if _SERIAL.fullmatch(text):  # a spreadsheet's count of days
        date = datetime.date(1899, 12, 30) + datetime.timedelta(float(text))
        return _Date(date.year, date.month, date.day, 0)
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            parts = match.groupdict()
            year = int(parts["year"])
            if "quarter" in parts:
                return _Date(year, 3 * int(parts["quarter"]) - 2, 1, 4)
            if len(parts) == 1:
                return _Date(year, 1, 1, 1)
            month = _MONTH_NUMBERS.get(parts.get("name") or parts["month"], -1) + 1
            return _Date(year, month, int(parts.get("day") or 1), 0 if parts.get("day") else 12)
    return None


def _read_all(texts: Sequence[str], day_first: bool) -> list[_Date]:
    dates = []
    for position, text in enumerate(texts):
        date = _parse(text, day_first)
        if date is None or not date.exists():
            raise CellError(
                position, "is not a date. Write it as 2007, 2007Q1, 2007-01 or 2007-01-31"
            )
        dates.append(date)
    return dates


def _in_the_right_order(texts: Sequence[str]) -> list[_Date]:
    """01/02/2007 is read in the one order that fits all dates, or puts all on a month's first."""
    readings, errors = [], []
    for day_first in (True, False):
        try:
            readings.append(_read_all(texts, day_first))
        except CellError as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.position)
    if readings[0] == readings[-1]:
        return readings[0]
    firsts = [dates for dates in readings if all(date.day == 1 for date in dates)]
    if len(firsts) == 1 and len(texts) > 2:
        return firsts[0]
    position = next(i for i, (a, b) in enumerate(zip(*readings, strict=True)) if a != b)
    raise CellError(position, "may have the day or the month first. Write dates as 2007-01-31")


def parse_periods(texts: Sequence[str], finest: bool = False) -> Periods:
    """The periods that distinct dates name.

    Days stand for years if all are the first or all the last of a year, likewise for quarters,
    and otherwise for months. With `finest` they always stand for months.
    """
    dates = _in_the_right_order([unicodedata.normalize("NFKC", t).lower() for t in texts])
    per_year = dates[0].per_year if dates else 1
    for position, date in enumerate(dates):
        if (date.per_year or 12) != (per_year or 12):
            raise CellError(position, f'is not the same kind of period as "{texts[0]}"')
    if per_year == 0:
        fits = (
            count
            for count, months in ((1, 12), (4, 3))
            if all(d.day == 1 and d.month % months == 1 for d in dates)
            or all(d.day == d.last_day() and d.month % months == 0 for d in dates)
        )
        per_year = 12 if finest else next(fits, 12)
    index = [date.year * per_year + (date.month - 1) * per_year // 12 for date in dates]
    return Periods(per_year, np.array(index, float))
