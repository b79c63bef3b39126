"""A regression's terms, such as `log(income + 1)`, `lag(wealth)^2` or `25 <= age <= 75`.

They are parsed, never run as Python. A missing value makes the result missing.
"""

import ast
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.experience import PERSON
from hpcmodels.empirics.rates import read_periods
from hpcmodels.errors import InputError
from hpcmodels.io.tables.table import Name, Table

_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}


def words(expression: str) -> list[str]:
    """What may be the names of columns."""
    return [expression, *re.findall(r"[^\W\d]\w*", expression)]


def _apply(operation: ast.AST, left: Array, right: Array) -> Array:
    result = _OPERATIONS[type(operation)](left, right)
    return np.where(np.isnan(left) | np.isnan(right), np.nan, result)


class Terms:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._column = functools.cache(self._read)

    def _read(self, name: str) -> Array:
        if name == "birth_year" and not self._table.has(name) and self._table.has("age"):
            return np.asarray(self._years - self._table.whole_numbers("age"))
        return self._table.numbers(name, truth=True)

    def _is_column(self, text: str) -> bool:
        plain = re.fullmatch(r"\w[\w .]*", text) and self._table.has(text)
        return bool(plain) or text in self._table.header

    def numbers(self, text: str) -> Array:
        if self._is_column(text):
            return self._column(text)
        try:
            with np.errstate(all="ignore"):
                values = self._value(ast.parse(text.replace("^", "**").strip(), mode="eval").body)
        except (SyntaxError, KeyError, ValueError, OverflowError, RecursionError):
            raise InputError(
                f'"{text}" is neither a column of {self._table.source} nor a term. Terms are made '
                "of columns, numbers, + - * / ^, comparisons, and, or, log, lag, lead, positive "
                "and percentile."
            ) from None
        return np.where(np.isfinite(values), values, np.nan)

    def categories(self, text: str) -> pd.Categorical:
        """Of a column, of a term, or of several joined by colons, as in `state:year`."""
        if self._is_column(text):
            return self._table.labels(text)
        if text == "person":
            return self._table.labels(PERSON)
        if ":" not in text:
            return pd.Categorical(self.numbers(text))
        parts = pd.DataFrame({part: self.categories(part.strip()) for part in text.split(":")})
        return pd.Categorical(parts.groupby(list(parts), observed=True).ngroup())

    def _is_label(self, name: str, label: str) -> Array:
        column = self._table.labels(name)
        known = list(map(str, column.categories))
        if label not in known:
            raise InputError(
                f'{self._table.source}: no row has "{label}" in the column "{name}". Its values '
                f"are: {', '.join(known[:20])}{', ...' * (len(known) > 20)}."
            )
        return np.where(column.codes < 0, np.nan, column.codes == known.index(label))

    def _value(self, node: ast.AST) -> Array:
        match node:
            case ast.Name(name):
                return self._column(name)
            case ast.Constant(int() | float() as number):
                return np.full(len(self._table), float(number))
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand)
            case ast.BinOp(left, operation, right):
                return _apply(operation, self._value(left), self._value(right))
            case ast.BoolOp(operation, parts):
                values = [_apply(ast.NotEq(), self._value(part), np.zeros(1)) for part in parts]
                return functools.reduce(functools.partial(_apply, operation), values)
            case ast.Compare(
                ast.Name(name), [ast.Eq() | ast.NotEq() as operation], [ast.Constant(str(label))]
            ):
                return _apply(operation, self._is_label(name, label), np.ones(1))
            case ast.Compare(first, operations, others):
                values = [self._value(side) for side in (first, *others)]
                return np.asarray(np.prod(list(map(_apply, operations, values, values[1:])), 0))
            case ast.Call(ast.Name("log" | "ln"), [argument], []):
                inner = self._value(argument)
                return np.log(np.where(inner > 0, inner, np.nan))
            case ast.Call(ast.Name("positive"), [argument], []):
                inner = self._value(argument)
                least = pd.Series(inner).min()
                return inner if least > 0 else np.asarray(inner - least + 1)
            case ast.Call(ast.Name("percentile"), [argument], []):
                by_year = pd.Series(self._value(argument)).groupby(self._years)
                return np.asarray(100 * (by_year.rank() - 0.5) / by_year.transform("count"))
            case ast.Call(ast.Name("lag" | "lead" as name), [argument, *more], []) if len(more) < 2:
                waves = ast.literal_eval(more[0]) if more else 1
                if isinstance(waves, int):
                    return self._shifted(
                        self._value(argument), waves * (1 if name == "lead" else -1)
                    )
        raise SyntaxError

    @functools.cached_property
    def _dates(self) -> tuple[int, Array, Name]:
        return read_periods(self._table, required=True, finest=True)

    @property
    def _years(self) -> Array:
        return np.asarray(np.floor(self._dates[1] / self._dates[0]))

    @functools.cached_property
    def _interviews(self) -> pd.MultiIndex:
        """Each row's person and wave. The waves are the years that occur, or else the dates."""
        people, (_, dates, dated) = self._table.labels(PERSON, required=True).codes, self._dates
        if pd.MultiIndex.from_arrays([people, self._years]).is_unique:
            dates = self._years
        self._table.require_unique({PERSON: people, dated: dates})
        return pd.MultiIndex.from_arrays([people, pd.factorize(dates, sort=True)[0]])

    def _shifted(self, values: Array, waves: int) -> Array:
        people, own = (self._interviews.get_level_values(level) for level in (0, 1))
        found = self._interviews.get_indexer(pd.MultiIndex.from_arrays([people, own + waves]))
        return np.asarray(np.append(values, np.nan)[found])
