"""Years, quarters, months and days, from the usual ways to write a date."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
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
        rf"{_YEAR}[- ]?[hs](?P<half>[12])",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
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
_COUNT = re.compile(r"-?\d{1,5}(\.\d+)?")
_TAX_YEAR = re.compile(r"(?:fy ?)?([12]\d{3}) ?[-–—/_]? ?(\d{1,2}|\d{4})")
_FISCAL_YEAR = re.compile(r"fy ?([12]\d{3})")
_HEADING = re.compile(r"(?:x|y|yr|f|_)?([12]\d{3}.*?)(?: \[yr\w+\])?")  # X2007, 2007 [YR2007]

DAY_ZERO = {
    "excel": datetime.date(1899, 12, 30),
    "stata": datetime.date(1960, 1, 1),
    "sas": datetime.date(1960, 1, 1),
    "unix": datetime.date(1970, 1, 1),
}
_ONLY_EXCEL = 29_220  # 1980 in Excel's count, and 2040 or later in the others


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
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            parts = match.groupdict()
            year = int(parts["year"])
            if "quarter" in parts:
                return _Date(year, 3 * int(parts["quarter"]) - 2, 1, 4)
            if "half" in parts:
                return _Date(year, 6 * int(parts["half"]) - 5, 1, 12)
            if "week" in parts:  # its Thursday, which is always in that year
                week = int(parts["week"])
                day = datetime.date.fromisocalendar(year, 1, 4) + datetime.timedelta(weeks=week - 1)
                return _Date(year, day.month, day.day, 0) if day.year == year else None
            if len(parts) == 1:
                return _Date(year, 1, 1, 1)
            month = _MONTH_NUMBERS.get(parts.get("name") or parts["month"], -1) + 1
            return _Date(year, month, int(parts.get("day") or 1), 0 if parts.get("day") else 12)
    return None


def is_date(text: str) -> bool:
    dates = (_parse(text.lower(), day_first) for day_first in (True, False))
    return any(date and date.exists() for date in dates)


def period_headings(header: Sequence[str]) -> dict[int, str]:
    """The headings that are periods, by position. Bare years must rise or fall in turn."""
    texts = (m[1] if (m := _HEADING.fullmatch(h.lower())) else h for h in header)
    found = {
        position: text
        for position, text in enumerate(texts)
        if len(text) > 3
        and not re.fullmatch(r"\d+\.\d+|\d{5,}", text)
        and (is_date(text) or tax_years([text], True))
    }
    years = [int(text) for text in found.values() if text.isdigit()]
    steps = [later - earlier for earlier, later in pairwise(years)]
    in_turn = all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
    return found if in_turn else {}


def tax_years(texts: Sequence[str], yearly: bool) -> list[str] | None:
    """The years in which 2004-05, 2004/2005 or FY2005 end, if all the texts are of that kind.

    A lone 2004-05 is May 2004, unless its column is known to be `yearly`.
    """
    years = []
    for text in map(str.lower, texts):
        if match := _FISCAL_YEAR.fullmatch(text):
            years.append(match[1])
        elif (
            (match := _TAX_YEAR.fullmatch(text))
            and (end := str(int(match[1]) + 1)).endswith(match[2])
            and not _COUNT.fullmatch(text)
        ):
            years.append(end)
        else:
            return None
    return years if years and (yearly or len(years) > 1 or not is_date(texts[0])) else None


def counted_days(texts: Sequence[str], told: str | None, kind: str) -> tuple[str, list[str]] | None:
    """Whose count of days these numbers are, and their dates. None if they are no such counts.

    Unless the user has `told`, only their size or the `kind` of file can show when they start.
    """
    if not all(map(_COUNT.fullmatch, texts)):
        return None
    counts = list(map(float, texts))
    if all(1000 <= count < 3000 for count in counts):
        return None
    if told is None and max(map(abs, counts)) < 3000:
        return None
    whose = told or ("excel" if max(counts) >= _ONLY_EXCEL else kind)
    if whose not in DAY_ZERO:
        place = int(np.abs(counts).argmax())
        years = [(DAY_ZERO[n] + datetime.timedelta(counts[place])).year for n in ("excel", "stata")]
        raise CellError(
            place,
            f"is no year. As a count of days it is in {years[0]} for Excel, but in {years[1]} for "
            "Stata or SAS. Write dates as 2007-01-31, or add --dates excel, stata, sas or unix",
        )
    return whose, [str(DAY_ZERO[whose] + datetime.timedelta(count)) for count in counts]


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
    texts = [unicodedata.normalize("NFKC", text).lower() for text in texts]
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


def parse_days(texts: Sequence[str]) -> Array | None:
    """Days since 1970, or None unless every text names a day."""
    dates = _in_the_right_order(texts)
    if any(date.per_year for date in dates):
        return None
    return np.array([datetime.date(*date[:3]) for date in dates], "M8[D]").astype(float)


def parse_periods(texts: Sequence[str], finest: bool = False) -> Periods:
    """The periods that distinct dates name.

    Days stand for years if all are the first or all the last of a year, likewise for quarters,
    and otherwise for months. With `finest` they always stand for months.
    """
    dates = _in_the_right_order(texts)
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
