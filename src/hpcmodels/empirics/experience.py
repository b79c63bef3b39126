"""Lifetime-weighted unemployment (Malmendier and Shen 2024).

For birth period b, current period t, lag ℓ and n = t - b - 1 - ℓ,

    X = Σ k^λ U_{b+k} / Σ k^λ,   k = 1..n.

The state and personal measures replace U in the last five of those years by the person's own rate.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.rates import Rates, StateRates
from hpcmodels.errors import InputError
from hpcmodels.io.tables.cells import key
from hpcmodels.io.tables.dates import period_name
from hpcmodels.io.tables.roles import (
    PERSON,
    TIME,
    read_periods,
    require_time,
    require_unit,
    say_roles,
)
from hpcmodels.io.tables.table import Name, Table

STATE = ("state", "state_fips", "fips")
PANEL_COLUMNS: list[Name] = [PERSON, TIME, ("birth_date", "birth_year", "age")]
OWN_YEARS = 5
MOST_YEARS = 300
BLOCK_ROWS = 8192
_PERSON_STEP = 100_000  # between two people's keys


class Weighting(NamedTuple):
    power: float  # λ
    lag: int
    suffix: str  # of its columns' names


def weightings(powers: Sequence[float], lag: int) -> list[Weighting]:
    if not powers or not all(abs(power) <= 50 for power in powers):
        raise InputError("λ must be a number from -50 to 50.")
    suffixes = {p: f"_{p:g}".replace(".", "_").replace("-", "minus") for p in powers}
    return [Weighting(float(p), lag, s if len(suffixes) > 1 else "") for p, s in suffixes.items()]


def _weights(rates: Rates, power: float) -> Array:
    return np.arange(1.0, len(rates.values) + 1) ** power


def _averages(rates: Rates, power: float) -> Array:
    """X at [b + 1 - first, n - 1], and NaN where the rates run out."""
    count = len(rates.values)
    if count > MOST_YEARS * rates.per_year:
        raise InputError(f"the rates span more than the limit of {MOST_YEARS} years.")
    padded = np.append(rates.values, np.full(count - 1, np.nan))
    lives, weights = np.lib.stride_tricks.sliding_window_view(padded, count), _weights(rates, power)
    return np.asarray(np.cumsum(lives * weights, axis=1) / np.cumsum(weights))


def _pick(table: Array, rows: Array, columns: Array) -> Array:
    """`table[rows, columns]`, and NaN outside it."""
    inside = (rows >= 0) & (rows < table.shape[0]) & (columns >= 0) & (columns < table.shape[1])
    flat = np.where(inside, rows * table.shape[1] + columns, table.size).astype(np.intp)
    return np.asarray(np.append(table, np.nan)[flat])


def _along(values: Array, places: Array) -> Array:
    """`values[places]`, and NaN outside it."""
    return np.asarray(np.concatenate([[np.nan], values, [np.nan]]).take(places + 1, mode="clip"))


def national(rates: Rates, born: Array, now: Array, weighting: Weighting) -> Array:
    counted = now - born - 1 - weighting.lag
    return _pick(_averages(rates, weighting.power), born + 1 - rates.first, counted - 1)


def cohort_table(rates: Rates, chosen: Sequence[Weighting]) -> pd.DataFrame:
    """X for every pair of birth period and date at which it is defined."""
    count, lag = len(rates.values), chosen[0].lag
    oldest, newest = np.triu_indices(count)  # the first and the last rate that count
    born, now = rates.first + oldest - 1, rates.first + newest + 1 + lag
    if rates.per_year == 1:
        columns = {"birth_year": born, "year": now}
    else:
        names = [period_name(p, rates.per_year) for p in range(born[0], now[-1] + 1)]
        columns = {
            "birth_date": pd.Categorical.from_codes(born - born[0], names),
            "date": pd.Categorical.from_codes(now - born[0], names),
        }
    return pd.DataFrame(
        columns | {f"experience{w.suffix}": national(rates, born, now, w) for w in chosen}
    )


def _births(table: Table, whose: str, per_year: int, years: Array) -> Array:
    """Birth periods. With only a year of birth, it is that year's first."""
    date, year, age = (whose + name for name in ("birth_date", "birth_year", "age"))
    if table.has(date):
        finest, born = table.periods(date, finest=True)
    elif table.has(year):
        finest, born = 1, table.years(year)
        for parts, name in ((4, f"{whose}birth_quarter"), (12, f"{whose}birth_month")):
            if per_year > 1 and table.has(name):
                finest, born = parts, born // finest * parts + table.part_of_year(name, parts)
    elif table.has(age):
        ages = table.whole_numbers(age)
        table.refuse((ages < 0) | (ages > 130), age, "is not an age")
        finest, born = 1, years - (np.where(ages > 0, ages, np.nan) if whose else ages)
    else:
        raise InputError(f'{table.source} needs a column "{age}", "{year}" or "{date}".')
    return np.asarray(np.floor(born * per_year / finest))


def dates_of(table: Table, per_year: int, whose: str = "") -> tuple[Array, Array, Name]:
    """Birth periods, current periods and the column of dates. `whose` starts the columns' names."""
    found, now, dated = read_periods(table, required=False, finest=True)
    say_roles(table, None, require_time(table))
    if found < per_year:
        raise InputError(
            f'{table.source} needs a column "date", or "year" and '
            f'"{"month" if per_year == 12 else "quarter"}", at this frequency.'
        )
    born = _births(table, whose, per_year, np.floor(now / found))
    return born, np.floor(now * per_year / found), dated


class _Interviews:
    """A panel's rows in the order of person and year. A key less one is the year before."""

    def __init__(self, table: Table, years: Array, dated: Name) -> None:
        say_roles(table, unit := require_unit(table, PERSON), ())
        people = table.labels(unit, required=True).codes
        table.refuse(np.isnan(years), dated, "is a missing value, but a date is needed")
        keys = people.astype(np.int64) * _PERSON_STEP + years.astype(np.int64)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]
        if not np.diff(self._keys).all():
            table.require_unique({unit: people, dated: years})

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """The rows and keys of whole people, few enough for the processor's cache."""
        firsts = self._keys[::BLOCK_ROWS] // _PERSON_STEP * _PERSON_STEP
        cuts = np.unique(np.searchsorted(self._keys, firsts))[1:]
        return zip(np.split(self._order, cuts), np.split(self._keys, cuts), strict=True)


def _earlier(keys: Array, answers: Array, back: int) -> Array:
    """The answer given `back` years before each row, or NaN."""
    found = np.minimum(np.searchsorted(keys, keys - back), len(keys) - 1)
    return np.where(keys[found] == keys - back, answers[found], np.nan)


def _own_changes(
    rates: Rates,
    born: Array,
    keys: Array,
    answers: Array,
    rate_of: Callable[[Array, Array], Array],
    chosen: Sequence[Weighting],
    average_gaps: bool,
) -> Array:
    """Each weighting's change in X, when `rate_of(answer, year)` replaces U in the last years."""
    now, lag = keys % _PERSON_STEP, chosen[0].lag
    born = np.nan_to_num(born).astype(np.int64)  # where it is missing, so is X
    changes = np.zeros((len(chosen), len(now)))
    own = _earlier(keys, answers, lag + 1)
    after = _earlier(keys, answers, lag) if average_gaps else own
    for back in range(lag + 1, lag + 1 + OWN_YEARS):
        year, before = now - back, _earlier(keys, answers, back + 1)
        if average_gaps:
            between = (rate_of(before, year) + rate_of(after, year)) / 2
            rate = np.where(np.isnan(own), between, rate_of(own, year))
        else:
            rate = rate_of(np.where(np.isnan(own), before, own), year)
        rate -= _along(rates.values, year - rates.first)
        for change, weighting in zip(changes, chosen, strict=True):
            weight = _along(_weights(rates, weighting.power), year - born - 1)
            change += np.where(year > born, weight * rate, 0.0)
        after, own = own, before
    for change, weighting in zip(changes, chosen, strict=True):
        totals = np.cumsum(_weights(rates, weighting.power))
        change /= _along(totals, now - born - 2 - lag)
    return changes


def _homes(table: Table, states: StateRates) -> Array:
    """Each row's place in the state rates."""
    labels = table.labels(STATE, keyed=True)
    rows = [states.rows.get(key(label), -1) for label in labels.categories]
    homes = np.append(rows, np.nan)[labels.codes]
    table.refuse(homes == -1, STATE, f"is not a state in {states.source}")
    return np.asarray(homes)


def panel_measures(
    table: Table,
    rates: Rates,
    chosen: Sequence[Weighting],
    states: StateRates | None,
    *,
    personal: bool,
    spouse: bool,
    average_gaps: bool,
) -> dict[str, Array]:
    """The measures for each row of a panel, by the name of their column.

    A couple's measure is the mean of its two people's, or the person's own without a spouse's.
    """
    born, now, dated = dates_of(table, rates.per_year)
    if states or personal:
        interviews = _Interviews(table, now, dated)
    result = {}
    if states:
        homes, by_state = _homes(table, states), states

        def state_rate(home: Array, year: Array) -> Array:
            return _pick(by_state.values, home, year - by_state.first)

        if not table.has("state_rate"):
            result["state_rate"] = state_rate(homes, now)

    def measures_of(whose: str, born: Array) -> dict[str, Array]:
        """Each has a row for each weighting."""
        measures = {"experience": np.array([national(rates, born, now, w) for w in chosen])}

        def own(answers: Array, rate_of: Callable[[Array, Array], Array]) -> Array:
            columns = measures["experience"].copy()
            for rows, keys in interviews.blocks():
                columns[:, rows] += _own_changes(
                    rates, born[rows], keys, answers[rows], rate_of, chosen, average_gaps
                )
            return columns

        if states:
            measures["state_experience"] = own(homes, state_rate)
        if personal:
            status = table.flags(f"{whose}unemployed")
            measures["personal_experience"] = own(status, lambda out, year: 100 * out) / 100
        for name, columns in measures.items():
            reason = "the rates" if name == "experience" else "the rates or the earlier interviews"
            what = f"{whose}{name} is left empty, as {reason} do not cover this life"
            empty = np.isnan(columns[0])
            table.note_rows(empty & ~np.isnan(born) if whose else empty, dated, what)
        return measures

    measures = measures_of("", born)
    if spouse:
        theirs = measures_of("spouse_", dates_of(table, rates.per_year, "spouse_")[0])
        both = {
            n: np.where(np.isnan(x), measures[n], (measures[n] + x) / 2) for n, x in theirs.items()
        }
        measures |= {f"spouse_{name}": columns for name, columns in theirs.items()}
        measures |= {f"couple_{name}": columns for name, columns in both.items()}
    for name, columns in measures.items():
        result |= {name + w.suffix: column for w, column in zip(chosen, columns, strict=True)}
    return result
