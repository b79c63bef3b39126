"""What the calls' arguments have in common."""

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.tables.dates import DAY_ZERO
from hpcmodels.io.tables.layout import Reading
from hpcmodels.io.tables.reader import Source

Sources: TypeAlias = Source | Sequence[Source]
Names: TypeAlias = str | Sequence[str]


def listed(given: Any) -> list[Any]:
    single = isinstance(given, str | os.PathLike | pd.DataFrame | numbers.Real)
    return [given] if single else list(given)


def reading_from(given: Mapping[str, Any]) -> Reading:
    """From the arguments `sheet`, `id`, `time` and `dates`, where there are such."""
    sheet, time, dates = map(given.get, ("sheet", "time", "dates"))
    if dates is not None and dates not in DAY_ZERO:
        raise InputError(f"dates must be one of: {', '.join(DAY_ZERO)}.")
    times = None if time is None else tuple(filter(None, listed(time)))
    return Reading(None if sheet is None else str(sheet), given.get("id"), times, dates)
