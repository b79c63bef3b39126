"""What a report is made of. All text is plain: it is escaped where it is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

FINDING = "Main finding"  # the title of the chapter that opens a report


@dataclass(frozen=True)
class Plot:
    """`draw` fills an empty matplotlib figure, which is saved as figures/<name>.png and .pdf."""

    name: str
    caption: str
    draw: Callable[[Any], None]
    size: tuple[float, float] = (9.0, 3.6)


@dataclass(frozen=True)
class Table:
    """A table as it is shown. It is also saved as tables/<name>.tex."""

    name: str
    caption: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Chapter:
    title: str
    text: str
    exhibits: Sequence[Plot | Table] = ()
