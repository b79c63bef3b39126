"""A user's table, and what its columns mean.

A column is converted only when it is asked for, and every complaint names file, row and column.
"""

import contextlib
import difflib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, SupportsInt

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.cells import TEXT, CellError, key, parse_numbers, plain_integers, trimmed
from hpcmodels.io.tables.dates import (
    DAY_ZERO,
    Periods,
    counted_days,
    parse_days,
    parse_periods,
    spellings_within_year,
    tax_years,
)
from hpcmodels.io.tables.layout import Cells, cell_text

Name = str | tuple[str, ...]  # a column's name, or the names that it may go by, best first
_BESIDE_A_RATE = r"(\S)\s*(%|\(([A-Z]|\d\d?)\))\s*$"  # its sign, or a footnote as in 4.1(P)
_TIME_OF_DAY = r"[ T]\d\d?:\d\d.*$"
_TRUTH = {"true": 1, "false": 0, "yes": 1, "no": 0}


def spellings(name: Name) -> tuple[str, ...]:
    return (name,) if isinstance(name, str) else name


class Table:
    def __init__(self, source: str, cells: Cells) -> None:
        self.source = source
        self.header = cells.header
        self.cells = cells
        self._said: set[str] = set()

    def __len__(self) -> int:
        return len(self.cells.body)

    def say(self, message: str) -> None:
        """A note on how this table is read, given once."""
        if message not in self._said:
            self._said.add(message)
            note(f"{self.source}: {message}.")

    def _find(self, name: Name) -> int | None:
        for choice in spellings(name):
            for spell in (str, key):
                found = [i for i, h in enumerate(self.header) if h and spell(h) == spell(choice)]
                if len(found) > 1:
                    raise InputError(
                        f'{self.source}: columns {found[0] + 1} and {found[1] + 1} are both "'
                        f'{choice}". Rename or remove one.'
                    )
                if found:
                    return found[0]
        return None

    def has(self, name: Name) -> bool:
        return self._find(name) is not None

    def _position(self, name: Name) -> int:
        if (position := self._find(name)) is not None:
            return position
        present = [heading for heading in self.header if heading]
        near = difflib.get_close_matches(spellings(name)[0], present, 1, 0.7)
        listed = ", ".join(h[:40] for h in present[:20]) + (", ..." if len(present) > 20 else "")
        hint = f'Did you mean "{near[0]}"?' if near else f"Its columns are: {listed}."
        wanted = " or ".join(f'"{choice}"' for choice in spellings(name))
        raise InputError(f"{self.source} has no column {wanted}. {hint}")

    def heading(self, name: Name) -> str:
        """The column's name as the file spells it."""
        return self.header[self._position(name)]

    def _column(self, name: Name) -> pd.Series:
        return self.cells.body[self._position(name)]

    def select(self, rows: Array) -> "Table":
        """Some of the rows, which keep their numbers."""
        return Table(self.source, self.cells._replace(body=self.cells.body.iloc[rows]))

    def below_subheadings(self, name: Name) -> "Table":
        """The rows from the first with a value in this column. Those above may name columns."""
        first = int((self.texts(name) != "").argmax())
        header = list(self.header)
        for row in self.cells.body.iloc[:first].itertuples(index=False):
            header = [old or cell_text(new) for old, new in zip(header, row, strict=True)]
        return self.select(np.arange(first, len(self))).renamed(header)

    def renamed(self, header: Sequence[str]) -> "Table":
        return Table(self.source, self.cells._replace(header=list(header)))

    def row(self, position: int) -> int:
        """The row's number in the file."""
        return int(self.cells.body.index[position])

    def where(self, position: SupportsInt, name: Name | None) -> str:
        column = "" if name is None else f', column "{self.heading(name)}"'
        return f"{self.source}, row {self.row(int(position))}{column}"

    def _error(self, position: int, name: Name, problem: str) -> InputError:
        cell = self._column(name).iloc[position]
        text = "" if pd.isna(cell) else " ".join(cell_text(cell).split())[:60]
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
        subject = f'"{text}"' if text else "the empty cell"
        if (labels := self.cells.value_labels.get(self._position(name))) and cell in labels:
            subject += f', labelled "{labels[cell]}",'
        return InputError(f"{self.where(position, name)}: {subject} {problem}.")

    def refuse(self, faulty: Array, name: Name, problem: str) -> None:
        """Stop at the first faulty cell. `problem` ends a sentence that starts with its text."""
        if faulty.any():
            raise self._error(int(faulty.argmax()), name, problem)

    @contextlib.contextmanager
    def _blaming(self, name: Name, codes: Array | None = None) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            position = error.position if codes is None else int((codes == error.position).argmax())
            raise self._error(position, name, error.problem) from None

    def numbers(
        self,
        name: Name,
        *,
        required: bool = False,
        percent: bool = False,
        truth: bool = False,
        money: bool = False,
    ) -> Array:
        """A column as floats, NaN if missing.

        `percent` allows a % sign, and `truth` yes or no. In `money`, 35,000 is not 35.
        """
        column = self._column(name)
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(float, na_value=np.nan)
        elif truth and any(str(cell).strip().lower() in _TRUTH for cell in column.iloc[:1000]):
            values = self._coded(name, _TRUTH | {"0": 0, "1": 1}, "is neither yes nor no", required)
        elif (
            pd.api.types.is_datetime64_any_dtype(column) and column.dropna().dt.is_year_start.all()
        ):
            values = column.dt.year.to_numpy(
                float, na_value=np.nan
            )  # as pandas reads Stata's years
        else:
            stored = np.zeros(len(column), bool)
            if column.dtype == object:  # a spreadsheet mixes numbers with text
                stored = np.array([isinstance(cell, int | float) for cell in column], bool)
            texts = (column.mask(stored) if stored.any() else column).astype(TEXT)
            with self._blaming(name):
                values = parse_numbers(
                    texts.str.replace(_BESIDE_A_RATE, r"\1", regex=True) if percent else texts,
                    self.cells.decimal_mark,
                    self.cells.points_are_safe,
                    money,
                )
            values[stored] = column[stored].to_numpy(float)
        self.refuse(np.isinf(values), name, "is not a finite number")
        if required:
            self.refuse(np.isnan(values), name, "is a missing value, but a number is needed")
        return np.asarray(values)

    def whole_numbers(self, name: Name, *, required: bool = False) -> Array:
        values = self.numbers(name, required=required)
        self.refuse(values > np.floor(values), name, "is not a whole number")
        return values

    def flags(self, name: Name, *, required: bool = False) -> Array:
        """A column of 1 and 0, true and false, or yes and no."""
        values = self.numbers(name, required=required, truth=True)
        self.refuse(np.isfinite(values) & (values != 0) & (values != 1), name, "must be 0 or 1")
        return values

    def _coded(
        self, name: Name, meanings: Mapping[str, int], problem: str, required: bool
    ) -> Array:
        codes, values = self.distinct(name, required)
        for spelled in (self._labelled(name, values), values):
            texts = (cell_text(value).lower().removesuffix(".0") for value in spelled)
            known = [meanings.get(key(text) if text[:1].isalpha() else text, -1) for text in texts]
            if -1 not in known:
                break
        result = np.append(known, np.nan)[codes]
        self.refuse(result < 0, name, problem)
        return np.asarray(result)

    def part_of_year(self, name: Name, per_year: int, *, required: bool = False) -> Array:
        """A column of months or quarters, counting from 0."""
        problem = f"is not a {'month' if per_year == 12 else 'quarter'}"
        return self._coded(name, spellings_within_year(per_year), problem, required)

    def distinct(self, name: Name, required: bool = False) -> tuple[Array, pd.Series]:
        """Each row's code (-1 if missing) into the column's distinct values, as text or numbers."""
        column = self._column(name)
        whole = plain_integers(column) if column.dtype == TEXT else None
        codes, distinct = pd.factorize(column if whole is None else whole)
        values = pd.Series(np.asarray(distinct) if distinct.dtype == "category" else distinct)
        if not pd.api.types.is_numeric_dtype(values):
            values = trimmed(values.map(cell_text) if values.dtype == object else values)
            merged, distinct = pd.factorize(values)
            codes, values = np.append(merged, -1)[codes], pd.Series(distinct)
        if required:
            self.refuse(codes < 0, name, "is a missing value, but one is needed")
        return codes, values

    def texts(self, name: Name) -> Array:
        """A column as it is spelled, with "" for the missing."""
        codes, values = self.distinct(name, False)
        return np.asarray(np.array([*map(cell_text, values), ""], object)[codes])

    def _labelled(self, name: Name, values: pd.Series) -> pd.Series:
        """Stata's value labels in place of the codes, which `encode` hands out alphabetically."""
        labels = self.cells.value_labels.get(self._position(name), {})
        if not labels or not values.isin(labels).any():
            return values
        texts = values.map(lambda code: labels.get(code) or cell_text(code)).astype(TEXT)
        return texts if texts.is_unique else values

    def labels(self, name: Name, *, required: bool = False, keyed: bool = False) -> pd.Categorical:
        """A column of names or codes, sorted. They are numbers if all are: 01, 1 and 1.0 agree.

        Names that look alike are refused, unless they are `keyed`: matched by their `key` later.
        """
        codes, values = self.distinct(name, required)
        values = self._labelled(name, values)
        if not pd.api.types.is_numeric_dtype(values):
            if values.str.fullmatch(r"-?\d{1,18}(\.0*)?").all():
                digits = values.str.replace(r"\.0*$", "", regex=True)
                values = digits.astype("int64")
                if values.nunique() < digits.nunique():
                    padded = digits.str.match("0.") & values.duplicated(keep=False)
                    rows = np.append(padded.to_numpy(bool), False)[codes]
                    self.note_rows(rows, name, "taken to be the same code without its zeros")
            else:
                values = values.str.normalize("NFC").str.replace("\xa0", " ")
                if not keyed:
                    self._refuse_lookalikes(name, codes, values)
        elif values.dtype.kind == "f" and ((values % 1 == 0) & (values.abs() < 2**53)).all():
            values = values.astype("int64")
        merged, distinct = pd.factorize(values, sort=True)
        return pd.Categorical.from_codes(np.append(merged, -1)[codes], distinct)

    def _refuse_lookalikes(self, name: Name, codes: Array, values: pd.Series) -> None:
        """Such as "male" and "MALE". In identifiers, which are many or have digits, case counts."""
        seen: dict[str, str] = {}
        for code, value in enumerate(values if len(values) <= 1000 else ()):
            plain = unicodedata.normalize("NFKC", value).casefold().rstrip(".")
            other = seen.setdefault(plain, value)
            if other != value and not any(map(str.isdigit, plain)):
                self.refuse(
                    codes == code, name, f'is "{other}" in an earlier row. Spell them alike'
                )

    def _dates(self, name: Name, required: bool, yearly: bool) -> tuple[Array, list[str]]:
        """Each row's code into the distinct dates, with tax years and day counts spelled out."""
        codes, values = self.distinct(name, required)
        if len(values) > 1000 and not pd.api.types.is_numeric_dtype(values):
            merged, days = pd.factorize(values.str.replace(_TIME_OF_DAY, "", regex=True))
            codes, values = np.append(merged, -1)[codes], pd.Series(days)
        texts, heading = [cell_text(value) for value in values], self.heading(name)
        yearly |= "year" in key(heading) and "month" not in key(heading)
        if years := tax_years(texts, yearly):
            self.say(f'"{heading}" holds tax years, and {texts[0]} counts as {years[0]}')
            return codes, years
        with self._blaming(name, codes):
            counted = counted_days(texts, self.cells.reading.dates, self.cells.kind)
        if counted:
            whose, texts = counted
            self.say(f'"{heading}" is taken to count days from {DAY_ZERO[whose]} (--dates {whose})')
        return codes, texts

    def periods(
        self, name: Name, *, required: bool = False, finest: bool = False, yearly: bool = False
    ) -> Periods:
        """A column of dates. With `finest`, a day stands for its month and never for its year."""
        codes, texts = self._dates(name, required, yearly)
        with self._blaming(name, codes):
            per_year, index = parse_periods(texts, finest)
        return Periods(per_year, np.append(index, np.nan)[codes])

    def days(self, name: Name) -> Array | None:
        """A column of dates as days since 1970, or None if it names longer periods."""
        codes, texts = self._dates(name, True, False)
        with self._blaming(name, codes):
            days = parse_days(texts)
        return None if days is None else days[codes]

    def years(self, name: Name, *, required: bool = False) -> Array:
        per_year, index = self.periods(name, required=required, yearly=True)
        return np.asarray(np.floor(index / per_year))

    def require_unique(self, keys: Mapping[Name, Any], advice: str = "") -> None:
        """No two rows may agree in all of these columns, whose converted values are given."""
        frame = pd.DataFrame(dict(enumerate(keys.values())))
        repeated = frame.duplicated().to_numpy()
        if repeated.any():
            second = int(repeated.argmax())
            first = int(frame.iloc[: second + 1].duplicated(keep="last").to_numpy().argmax())
            *others, last = keys
            same = "".join(f", with the same {self.heading(name)}" for name in others)
            raise self._error(second, last, f"is already in row {self.row(first)}{same}{advice}")

    def complete(self, columns: Mapping[Name, Any]) -> Array:
        """Which rows have a value in all of these converted columns. The others get a note."""
        keep = np.ones(len(self), bool)
        for name, values in columns.items():
            missing = np.asarray(pd.isna(values))
            if missing.all():
                raise InputError(f'{self.source}: the column "{self.heading(name)}" has no values.')
            self.note_rows(missing & keep, name, "left out for a missing value")
            keep &= ~missing
        if not keep.any():
            raise InputError(f"{self.source} has no row with all the values that are needed.")
        return keep

    def note_rows(self, rows: Array, name: Name | None, what: str) -> None:
        if count := int(rows.sum()):
            others = f" ({count:,} rows in all)" if count > 1 else ""
            note(f"{self.where(int(rows.argmax()), name)}: {what}{others}.")
