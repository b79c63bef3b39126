"""A regression's terms, such as `log(income + 1)`, `lag(wealth)^2` or `25 <= age <= 75`.

They are parsed, never run as Python. A missing value makes the result missing, unless the rest
settles it: true or missing is true, and false and missing is false.
"""

import ast
import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.tables.roles import (
    Waves,
    counts_waves,
    require_unit,
    say_roles,
    time_columns,
    year_column,
)
from hpcmodels.io.tables.table import Table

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
}


def words(*expressions: str | None) -> list[str]:
    """What may be the names of columns."""
    texts = list(filter(None, expressions))
    return sorted({*texts, *re.findall(r"[^\W\d]\w*", " ".join(texts))})


def _parsed(text: str) -> ast.expr:
    return ast.parse(text.replace("^", "**").strip(), mode="eval").body


def _shift(node: ast.AST) -> tuple[ast.expr, int] | None:
    match node:
        case ast.Call(ast.Name("lag" | "lead" as name), [argument, *more], []) if len(more) < 2:
            waves = ast.literal_eval(more[0]) if more else 1
            if isinstance(waves, int):
                return argument, waves if name == "lag" else -waves
    return None


def unshifted(text: str) -> tuple[str, int]:
    """A term without its outer lags and leads, in one spelling, and how many waves back it is."""
    try:
        node, back = _parsed(text), 0
        while shift := _shift(node):
            node, back = shift[0], back + shift[1]
        return ast.unparse(node).replace(" ** ", "^"), back
    except (SyntaxError, ValueError, RecursionError):
        return text, 0


def shifted_name(text: str, back: int) -> str:
    name = "lag" if back > 0 else "lead"
    return f"{name}({text}{f', {abs(back)}' * (abs(back) > 1)})" if back else text


def joined_codes(parts: Sequence[pd.Categorical]) -> Array:
    """A code for each combination that occurs, in sorted order, and -1 where a part is missing."""
    codes = np.zeros(len(parts[0]), np.int64)
    known = np.all([part.codes >= 0 for part in parts], axis=0)
    for part in parts:
        both = codes[known] * len(part.categories) + part.codes[known]
        codes[known] = pd.factorize(both, sort=True)[0]
    return np.where(known, codes, -1)


def _apply(operation: ast.AST, left: Array, right: Array) -> Array:
    result = _OPERATIONS[type(operation)](left, right)
    return np.where(np.isnan(left) | np.isnan(right), np.nan, result)


def _settled(parts: Iterable[Array], decisive: bool) -> Array:
    """`or` if a true part is `decisive`, and `and` if a false one is."""
    found: Array = np.array(False)
    unknown = found
    for part in parts:
        missing = np.isnan(part)
        found, unknown = found | (((part != 0) == decisive) & ~missing), unknown | missing
    return np.where(found, float(decisive), np.where(unknown, np.nan, float(not decisive)))


class Terms:
    def __init__(self, table: Table) -> None:
        self.table = table
        self._column = functools.cache(self._read)

    def forget(self) -> None:
        """Free the columns that have been read."""
        self._column.cache_clear()

    def _read(self, name: str) -> Array:
        if name == "birth_year" and not self.table.has(name) and self.table.has("age"):
            years = self.table.years(year_column(self.table))
            return np.asarray(years - self.table.whole_numbers("age"))
        return self.table.numbers(name, truth=True)

    def _is_column(self, text: str) -> bool:
        plain = re.fullmatch(r"\w[\w .]*", text) and self.table.has(text)
        return bool(plain) or text in self.table.header

    def numbers(self, text: str) -> Array:
        if self._is_column(text):
            return self._column(text)
        try:
            with np.errstate(all="ignore"):
                values = self._value(_parsed(text))
        except (SyntaxError, KeyError, ValueError, OverflowError, RecursionError):
            raise InputError(
                f'"{text}" is neither a column of {self.table.source} nor a term. Terms are made '
                "of columns, numbers, + - * / ^, comparisons, and, or, not, log, lag, lead, "
                "positive, percentile, floor and missing."
            ) from None
        return np.where(np.isfinite(values), self._each_row(values), np.nan)

    def _each_row(self, values: Array) -> Array:
        return np.broadcast_to(values, len(self.table))

    def categories(self, text: str) -> pd.Categorical:
        """Of a column, of a term, or of several joined by colons, as in `state:year`."""
        if self._is_column(text):
            return self.table.labels(text)
        if text == "person":
            return self.table.labels(self._unit)
        if ":" not in text:
            codes, levels = pd.factorize(self.numbers(text), sort=True)
        else:
            codes = joined_codes([self.categories(part.strip()) for part in text.split(":")])
            levels = np.arange(codes.max() + 1)
        return pd.Categorical.from_codes(codes, levels)

    def _is_label(self, name: str, label: str) -> Array:
        column = self.table.labels(name)
        known = list(map(str, column.categories))
        if label not in known:
            raise InputError(
                f'{self.table.source}: no row has "{label}" in the column "{name}". Its values '
                f"are: {', '.join(known[:20])}{', ...' * (len(known) > 20)}."
            )
        return np.where(column.codes < 0, np.nan, column.codes == known.index(label))

    def _value(self, node: ast.AST) -> Array:
        match node:
            case ast.Name(name):
                return self._column(name)
            case ast.Constant(int() | float() as number):
                return np.array([float(number)])
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand)
            case ast.BinOp(left, operation, right):
                return _apply(operation, self._value(left), self._value(right))
            case ast.BoolOp(operation, parts):
                return _settled(map(self._value, parts), isinstance(operation, ast.Or))
            case ast.UnaryOp(ast.Not(), operand):
                return _apply(ast.Eq(), self._value(operand), np.zeros(1))
            case ast.Compare(
                ast.Name(name), [ast.Eq() | ast.NotEq() as operation], [ast.Constant(str(label))]
            ):
                return _apply(operation, self._is_label(name, label), np.ones(1))
            case ast.Compare(first, operations, others):
                values = [self._value(side) for side in (first, *others)]
                return _settled(map(_apply, operations, values, values[1:]), False)
            case ast.Call(ast.Name("log" | "ln"), [argument], []):
                inner = self._value(argument)
                return np.log(np.where(inner > 0, inner, np.nan))
            case ast.Call(ast.Name("positive"), [argument], []):
                inner = self._value(argument)
                least = pd.Series(inner).min()
                return inner if least > 0 else np.asarray(inner - least + 1)
            case ast.Call(ast.Name("percentile"), [argument], []):
                by_year = pd.Series(self._each_row(self._value(argument))).groupby(self._years)
                return np.asarray(100 * (by_year.rank() - 0.5) / by_year.transform("count"))
            case ast.Call(ast.Name("floor"), [argument], []):
                return np.asarray(np.floor(self._value(argument)))
            case ast.Call(ast.Name("missing"), [ast.Name(name)], []) if self.table.has(name):
                return np.asarray((self.table.distinct(name)[0] < 0).astype(float))
            case ast.Call(ast.Name("missing"), [argument], []):
                return np.asarray((~np.isfinite(self._value(argument))).astype(float))
        if shift := _shift(node):
            return self.waves.shifted(self._each_row(self._value(shift[0])), -shift[1])
        raise SyntaxError

    @property
    def _unit(self) -> str:
        say_roles(self.table, unit := require_unit(self.table), ())
        return unit

    @functools.cached_property
    def _years(self) -> Array:
        """Or the waves, if they are mere numbers.

        All rows are of one year if nothing dates them.
        """
        table = self.table
        if not time_columns(table):
            table.say("no column holds the time, so percentiles are of the whole table")
            return np.zeros(len(table))
        if counts_waves(table, column := year_column(table)):
            return table.numbers(column, required=True)
        return table.years(column, required=True)

    @functools.cached_property
    def waves(self) -> Waves:
        return Waves(self.table)
