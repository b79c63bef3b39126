"""Annual series by country, from AMECO's bulk files, the Penn World Table or a tidy table."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.cells import key
from hpcmodels.io.tables.layout import Reading
from hpcmodels.io.tables.reader import AS_FOUND, Source, read_tables
from hpcmodels.io.tables.roles import COUNTRY, TIME, require_unit, say_roles, year_column
from hpcmodels.io.tables.table import Table

MOST_ROWS = 1_000_000

# Each series' name in a tidy table, and its AMECO code after the area.
SERIES = {
    "gdp": "1.1.0.0.OVGD",
    "government": "1.1.0.0.OCTG",
    "investment": "1.1.0.0.OIGT",
    "private_consumption": "1.1.0.0.OCPH",
    "net_exports": "1.0.0.0.UBGS",
    "hours": "1.0.0.0.NLHT",
    "employment": "1.0.0.0.NETD",
    "nominal_gdp": "1.0.0.0.UVGD",
    "deflator": "3.1.0.0.PVGD",
    "compensation": "1.0.0.0.UWCD",
    "operating_surplus": "1.0.0.0.UOGD",
    "adjusted_operating_surplus": "1.0.0.0.UQGD",
    "debt_pct": "1.0.319.0.UDGGL",
    "nominal_debt": "1.0.0.0.UDGGL",
    "primary_balance_pct": "1.0.319.0.UBLGIE",
    "interest_pct": "1.0.319.0.UYIGE",
    "adjusted_primary_balance_pct": "1.0.319.0.UBLGBP",
    "adjusted_balance_pct": "1.0.319.0.UBLGAP",
    "cyclical_balance_pct": "1.0.319.0.UBLGCP",
    "long_rate": "1.1.0.0.ILN",
    "short_rate": "1.1.0.0.ISN",
    **dict.fromkeys(("labour_share", "spot", "forward", "maturity", "hc", "emp", "avh"), ""),
}
SHARE_INPUTS = ["compensation", "operating_surplus", "adjusted_operating_surplus", "nominal_gdp"]
_BY_CODE = {code: name for name, code in SERIES.items() if code}
_CODE = ("code", "series")
_POSITIVE = (
    *("gdp", "government", "investment", "hours", "employment", "nominal_gdp", "deflator"),
    *("private_consumption", "spot", "forward", "maturity", "hc", "emp", "avh"),
)


def _headings(name: str) -> tuple[str, ...]:
    """A tidy table may also use AMECO's letters. UDGGL, which has two units, means the ratio."""
    letters = SERIES[name].rpartition(".")[2]
    return (name, letters) if letters and name != "nominal_debt" else (name,)


def _described(name: str) -> str:
    return f'"{name}" (AMECO {SERIES[name]})' if SERIES[name] else f'"{name}"'


def _code_column(table: Table) -> str:
    """The whole code is in CODE in the older files, and in SERIES in the newer."""
    present = [name for name in _CODE if table.has(name)]
    dotted = (
        name for name in present if table.distinct(name)[1].astype(str).str.count(r"\.").any()
    )
    return next(dotted, present[0])


def is_ameco(table: Table) -> bool:
    return table.has(_CODE) and not table.has((*TIME, *(table.cells.reading.time or ())))


class Accounts:
    """The series of some countries, and the cell that each value came from."""

    def __init__(
        self, sources: Sequence[Source], countries: Iterable[str], reading: Reading = AS_FOUND
    ) -> None:
        if not sources:
            raise InputError("name at least one file.")
        self._wanted = {key(country) for country in countries}
        self._present: set[str] = set()
        self._values: dict[tuple[str, str], dict[int, float]] = {}
        self._cells: dict[tuple[str, str, int], tuple[Table, int, tuple[str, ...]]] = {}
        wanted = [_CODE, COUNTRY, TIME, *map(_headings, SERIES)]
        for source in sources:
            for table in read_tables(source, wanted, reading):
                if len(table) > MOST_ROWS:
                    raise InputError(f"{table.source} has over {MOST_ROWS:,} rows, the limit.")
                if is_ameco(table):
                    self._add_ameco(table)
                else:
                    self._add_tidy(table)

    def _add_ameco(self, table: Table) -> None:
        column = _code_column(table)
        codes = [str(code).upper().partition(".") for code in table.labels(column, required=True)]
        self._present.update(area for area, _, _ in codes)
        used = [key(area) in self._wanted and rest in _BY_CODE for area, _, rest in codes]
        table = table.select(np.array(used))
        rows = [(key(code[0]), _BY_CODE[code[2]]) for code, u in zip(codes, used, strict=True) if u]
        table.require_unique({column: rows})
        years = [heading for heading in table.header if re.fullmatch(r"\d{4}", heading)]
        if not years:
            raise InputError(f"{table.source} has a CODE column, but no columns named by year.")
        for year in years if rows else ():
            for position, value in enumerate(table.numbers(year)):
                self._add(*rows[position], int(year), value, (table, position, (year,)))

    def _add_tidy(self, table: Table) -> None:
        unit, time = require_unit(table, COUNTRY), year_column(table)
        if (key(unit), key(time)) != ("country", "year"):
            say_roles(table, unit, [time])
        countries = table.labels(unit, required=True, keyed=True)
        names = [name for name in SERIES if table.has(_headings(name))]
        if not names:
            raise InputError(f"{table.source} has none of the series: {', '.join(SERIES)}.")
        self._present.update(map(str, countries.categories))
        keys = np.array([key(country) for country in countries.categories])[countries.codes]
        used = np.isin(keys, list(self._wanted))
        lone = ~used & ~pd.Series(keys).duplicated(keep=False).to_numpy()
        table.note_rows(lone, unit, "left out, as no other row has this country")
        table, keys = table.select(used), keys[used]
        years = table.years(time, required=True).astype(int).tolist()
        table.require_unique({unit: keys, time: years})
        for name in names:
            values = table.numbers(_headings(name), percent=name.endswith(("_pct", "_rate")))
            for position, value in enumerate(values):
                cell = (table, position, _headings(name))
                self._add(keys[position], name, years[position], value, cell)

    def _add(
        self,
        country: str,
        name: str,
        year: int,
        value: float,
        cell: tuple[Table, int, tuple[str, ...]],
    ) -> None:
        values = self._values.setdefault((country, name), {})
        table, position, column = cell
        if value <= 0 and name in _POSITIVE:
            raise InputError(f"{table.where(position, column)}: {name} must be positive.")
        if year not in values:
            self._cells[country, name, year] = cell
            if not np.isnan(value):
                values[year] = value
        elif abs(value - values[year]) > 0:
            raise InputError(
                f"{table.where(position, column)}: {value:g} contradicts the {values[year]:g} in "
                f"{self._where(country, name, year)}."
            )

    def _where(self, country: str, name: str, year: int) -> str:
        table, position, column = self._cells[key(country), name, year]
        return table.where(position, column)

    def of(self, country: str, years: range) -> pd.DataFrame:
        """All series by year, NaN where absent. Hours are carried back in step with emp × avh."""
        columns = {name: self._values.get((key(country), name), {}) for name in SERIES}
        frame = pd.DataFrame(columns, dtype=float).sort_index()
        if (first := frame["hours"].first_valid_index()) is not None:
            proxy = frame["emp"] * frame["avh"]
            earlier = frame.index < first
            frame.loc[earlier, "hours"] = proxy[earlier] * (frame["hours"][first] / proxy[first])
        return frame.reindex(years)

    def require(self, country: str, years: range, names: Iterable[str]) -> None:
        if key(country) not in map(key, self._present):
            listed = ", ".join(sorted(self._present)[:60])
            raise InputError(f'the files have no country "{country}". They have: {listed}.')
        frame = self.of(country, years)
        given = self._values.get((key(country), "hours"), {})
        if carried := [year for year in frame["hours"].dropna().index if year not in given]:
            note(f"{country}'s hours for {carried[0]}-{carried[-1]} follow emp × avh.")
        for name in names:
            if frame[name].isna().all():
                raise InputError(
                    f"the files have no {_described(name)} for {country} in {years[0]}-{years[-1]}."
                )

    def _gap(self, country: str, known: pd.Series, inputs: Iterable[str]) -> str | None:
        """The first year that a series skips, and the cell to blame."""
        gaps = known.index[:-1][np.diff(known.index) > 1] + 1
        if len(gaps) == 0:
            return None
        year = int(gaps[0])
        place = "the files"
        for name in inputs:
            values = self._values.get((key(country), name), {})
            if year not in values and year - 1 in values:
                if (key(country), name, year) in self._cells:
                    place = self._where(country, name, year)
                else:
                    place = f"after {self._where(country, name, year - 1)}"
                break
        return f"{place}: {country} has no value for {year}, which leaves a gap in its {known.name}"

    def unbroken(self, country: str, series: pd.Series, inputs: Iterable[str]) -> pd.Series:
        """A series over the years that it has, which must follow one another."""
        if gap := self._gap(country, series.dropna(), inputs):
            raise InputError(f"{gap}. Fill it in, or choose years on one side of it.")
        return series.dropna()

    def if_unbroken(self, country: str, series: pd.Series, inputs: Iterable[str]) -> pd.Series:
        """A series that can be done without, and is if it has a gap."""
        if gap := self._gap(country, series.dropna(), inputs):
            note(f"{gap}. It is left out.")
        return series.iloc[:0] if gap else series.dropna()

    def averaged(self, country: str, series: pd.Series, inputs: Iterable[str]) -> pd.Series:
        """A series of which only the mean is wanted, so that a gap needs only a note."""
        if gap := self._gap(country, series.dropna(), inputs):
            note(f"{gap}. The mean is over the years that it has.")
        return series.dropna()


def labour_share(frame: pd.DataFrame) -> pd.Series:
    """Employees' pay, and the same for each of the self-employed, over GDP."""
    pay = frame["compensation"] + frame["operating_surplus"] - frame["adjusted_operating_surplus"]
    return frame["labour_share"].fillna(pay / frame["nominal_gdp"])


def note_short(name: str, spans: dict[str, pd.Series], years: range) -> None:
    """Say which countries' series do not fill the window."""
    short: dict[str, list[str]] = {}
    for country, series in spans.items():
        if series.empty or (series.index[0], series.index[-1]) != (years[0], years[-1]):
            span = f"covers {series.index[0]}-{series.index[-1]}" if len(series) else "is absent"
            short.setdefault(span, []).append(country)
    if short:
        parts = (f"{span} for {', '.join(countries)}" for span, countries in short.items())
        note(f"{name} {'; '.join(parts)}.")
