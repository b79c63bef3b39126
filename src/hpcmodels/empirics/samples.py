"""The rows that an estimate uses, their weights and their groups."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.expressions import Terms, joined_codes
from hpcmodels.errors import InputError

MOST_GROUPS = 10_000


class Groups(NamedTuple):
    codes: Array  # of the sample's rows
    names: pd.DataFrame  # a row for each code, in sorted order

    def beside(self, results: pd.DataFrame, codes: Array | None = None) -> pd.DataFrame:
        """The results, after the names of their groups. By default there is a row for each."""
        if clash := set(self.names) & set(results):
            raise InputError(f'cannot group by "{clash.pop()}", the name of a result. Rename it.')
        names = self.names if codes is None else self.names.iloc[codes]
        return names.reset_index(drop=True).join(results.reset_index(drop=True))

    def members(self) -> list[Array]:
        """Each group's places in the sample."""
        order = np.argsort(self.codes.astype(np.int16), kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])


class Sample:
    """The rows that meet the `conditions`. Each reason for leaving some out gets a note."""

    def __init__(self, terms: Terms, conditions: Iterable[str], title: str = "") -> None:
        self._terms, self._title = terms, f" of {title}" if title else ""
        self.keep = np.ones(len(terms.table), bool)
        for condition in conditions:
            met = terms.numbers(condition)
            self.leave_out(met == 0, f"{condition} is false")
            self.need(condition, met)

    def leave_out(self, rows: Array, reason: str) -> None:
        table = self._terms.table
        table.note_rows(rows & self.keep, None, f"left out{self._title}, as {reason}")
        self.keep &= ~rows
        if not self.keep.any():
            raise InputError(f"{table.source} has no row left. In the last of them, {reason}.")

    def need(self, name: str, values: Any) -> Any:
        """The values of all rows, after those that lack one are left out."""
        self.leave_out(np.asarray(pd.isna(values)), f"{name} is missing or undefined")
        return values

    def numbers(self, term: str) -> Array:
        return np.asarray(self.need(term, self._terms.numbers(term)))

    def categories(self, term: str) -> pd.Categorical:
        return self.need(term, self._terms.categories(term))

    def weights(self, term: str | None) -> Array:
        if not term:
            return np.broadcast_to(1.0, len(self.keep))
        weights = self.numbers(term)
        if (negative := (weights < 0) & self.keep).any():
            place = self._terms.table.where(negative.argmax(), None)
            raise InputError(f"{place}: the weight is negative.")
        self.leave_out(weights == 0, "the weight is zero")
        return weights


def grouped(labels: dict[str, pd.Categorical], keep: Array) -> Groups:
    """Of the rows to `keep`, none of which may lack a label."""
    parts = {name: column[keep] for name, column in labels.items()}
    codes = joined_codes(list(parts.values())) if parts else np.zeros(keep.sum(), np.int64)
    if (count := codes.max() + 1) > MOST_GROUPS:
        raise InputError(f"there are {count:,} groups; the limit is {MOST_GROUPS:,}.")
    some = np.empty(count, np.intp)
    some[codes] = np.arange(len(codes))
    names = {name: np.asarray(part[some]) for name, part in parts.items()}
    return Groups(codes, pd.DataFrame(names, range(count)))


def compact(codes: Array) -> Array:
    """The same codes, renumbered so that none from 0 to the largest is unused."""
    return np.asarray((np.cumsum(np.bincount(codes) > 0) - 1)[codes])


def statistics_table(statistics: dict[str, Any]) -> pd.DataFrame:
    return pd.Series(statistics).rename_axis("statistic").reset_index(name="value")
