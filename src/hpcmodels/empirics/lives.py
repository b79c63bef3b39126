"""Experience over a few whole lives, and by age: the numbers behind its plots."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.experience import Weighting, dates_of, national
from hpcmodels.empirics.rates import Rates
from hpcmodels.errors import InputError
from hpcmodels.io.tables.roles import PERSON, require_unit, unit_column
from hpcmodels.io.tables.table import Table

AGES = (30, 50, 70)
MOST_LIVES = 12
_OLDEST = 90


def _life(rates: Rates, born: int, weighting: Weighting, until: float = np.inf) -> pd.DataFrame:
    """The national rate and measure from birth on, with the time in years."""
    end = min(rates.first + len(rates.values), born + _OLDEST * rates.per_year, until + 1)
    now = np.arange(max(born, rates.first), int(end))
    columns = {"year": now / rates.per_year, "rate": rates.values[now - rates.first]}
    return pd.DataFrame(columns | {"experience": national(rates, born + 0 * now, now, weighting)})


def _require_few(chosen: Sequence[object]) -> None:
    if len(chosen) > MOST_LIVES:
        raise InputError(f"a plot has room for {MOST_LIVES} lives or cohorts, not {len(chosen)}.")


def cohort_lives(rates: Rates, weighting: Weighting, years: Sequence[int]) -> pd.DataFrame:
    """Of those born at the start of these years, or else of four years across the rates."""
    first = -(-(rates.first - 1) // rates.per_year)
    last = (rates.first + len(rates.values) - weighting.lag - 3) // rates.per_year
    _require_few(years)
    for year in (year for year in years or [first] if not first <= year <= last):
        raise InputError(f"the rates do not cover the life of someone born in {year}.")
    spread = np.linspace(max(first, last - 75), max(first, last - 20), 4)
    chosen = sorted({int(year) for year in years or spread})
    lives = {year: _life(rates, year * rates.per_year, weighting) for year in chosen}
    return pd.concat(lives, names=["birth_year"]).reset_index(0).reset_index(drop=True)


def by_age(rates: Rates, weighting: Weighting) -> pd.DataFrame:
    """At each date, the measure of people of a few ages."""
    now = rates.first + np.arange(len(rates.values))
    ages = {f"age_{a}": national(rates, now - a * rates.per_year, now, weighting) for a in AGES}
    return pd.DataFrame({"year": now / rates.per_year, "rate": rates.values, **ages})


def sample_lives(
    table: Table,
    measures: Mapping[str, Array],
    rates: Rates,
    weighting: Weighting,
    people: Sequence[object],
) -> pd.DataFrame | None:
    """Of these people, or else of an old, a middling and a young one. None without identifiers."""
    if not people and unit_column(table, PERSON) is None:
        return None
    _require_few(people)
    labels = table.labels(require_unit(table, PERSON))
    born, now, _ = dates_of(table, rates.per_year)
    known = ~np.isnan(measures["experience" + weighting.suffix]) & (labels.codes >= 0)
    if people:
        names = labels.categories.astype(str)
        spelled = ([str(person), str(person).lstrip("0")] for person in people)
        codes = [np.append(np.flatnonzero(names.isin(texts)), -1)[0] for texts in spelled]
        for person, code in zip(people, codes, strict=True):
            if not (known & (labels.codes == code)).any():
                raise InputError(f'{table.source} has nobody "{person}" with a measure to plot.')
    elif known.any():
        interviews = np.bincount(labels.codes[known])[labels.codes] * known
        longest = np.flatnonzero(interviews == interviews.max())
        longest = longest[np.lexsort((labels.codes[longest], born[longest]))]
        codes = list(labels.codes[longest[[0, len(longest) // 2, -1]]])
    else:
        return None
    lives = {}
    for code in codes:
        rows = np.flatnonzero(known & (labels.codes == code))
        rows = rows[np.argsort(now[rows])]
        life = _life(rates, int(born[rows[0]]), weighting, now[rows[-1]])
        for name in ("state_experience", "personal_experience"):
            if (column := measures.get(name + weighting.suffix)) is not None:
                life[name] = life["year"].map(pd.Series(column[rows], now[rows]))
        lives[labels.categories[code], int(born[rows[0]] // rates.per_year)] = life
    whole = pd.concat(lives, names=["person", "birth_year"])
    return whole.reset_index([0, 1]).reset_index(drop=True)
