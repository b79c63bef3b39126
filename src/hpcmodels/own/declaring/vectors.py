"""A parameter that is a list, as a job's section: its entries are the keys 0, 1, 2 and so on.

So `wage.3` can be set, estimated or swept like any other parameter.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pydantic

from hpcmodels.errors import InputError
from hpcmodels.protocol.settings import Section, is_table, table_source

_TABLE_KEYS = {"file", "column", "first_age"}


def _column_of(source: Any, column: str, count: int, first_age: int | None) -> list[float]:
    """Rows are placed by their period or age, or else taken in order."""
    from hpcmodels.io.tables.reader import read_table

    table = read_table(source, [column])
    if first_age is None and not table.has(("period", "age")):
        rows = np.arange(len(table))
    else:
        index = "period" if first_age is None and table.has("period") else "age"
        times = table.whole_numbers(index, required=True)
        table.require_unique({index: times})
        if index == "age" and first_age is None and len(times) > count:
            raise InputError(
                f"{table.source} has {len(times)} ages, and {count} are needed. Say where to "
                f'begin, as in {{ file = "...", first_age = {times.min():g} }}.'
            )
        first = 0 if index == "period" else times.min() if first_age is None else first_age
        rows = pd.Index(times).get_indexer(first + np.arange(count))
        for missing in np.flatnonzero(rows < 0):
            raise InputError(f"{table.source} has no row for {index} {first + missing:g}.")
    return list(table.select(rows).numbers(column, required=True).tolist())


class _Vector(Section):
    NAME: ClassVar[str]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _by_position(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        count = len(cls.model_fields)
        if is_table(value):
            value = {"file": value}
        if isinstance(value, dict) and "file" in value:
            source, first_age = table_source(value["file"], info), value.get("first_age")
            if value.keys() - _TABLE_KEYS or not isinstance(first_age, int | None):
                raise ValueError("a table takes file, column, and a whole number for first_age")
            value = _column_of(source, str(value.get("column", cls.NAME)), count, first_age)
        if isinstance(value, dict | cls):
            return value
        if not isinstance(value, list) or len(value) != count:
            given = f", not {len(value)}" if isinstance(value, list) else ", or a table's path"
            raise ValueError(f"it takes a list of {count} numbers{given}")
        return dict(zip(cls.model_fields, value, strict=True))


def vector_field(name: str, defaults: Sequence[float]) -> tuple[type[Section], Section]:
    entries: dict[str, Any] = {str(n): (float, float(value)) for n, value in enumerate(defaults)}
    section = pydantic.create_model("Vector", __base__=_Vector, **entries)
    section.NAME = name
    return section, section()
