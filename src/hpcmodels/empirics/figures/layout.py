"""Panels, legends and labels."""

import math
from typing import Any

import pandas as pd

MOST_PANELS = 24
COLOURS = 6  # of the style, after which they repeat


def _shape(panels: int) -> tuple[int, int]:
    columns = math.ceil(math.sqrt(panels)) if panels <= 9 else 4
    return math.ceil(panels / columns), columns


def size(panels: int) -> tuple[float, float]:
    """In inches."""
    rows, columns = _shape(min(panels, MOST_PANELS))
    return max(7.0, 2.0 + 2.8 * columns), 1.6 + 2.2 * rows


def panels(figure: Any, count: int) -> list[Any]:
    """One for each of the first `MOST_PANELS` panels."""
    shown = min(count, MOST_PANELS)
    if shown < count:
        figure.suptitle(f"The first {shown} of {count}")
    return [figure.add_subplot(*_shape(shown), i + 1) for i in range(shown)]


def legend(figure: Any) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper right", ncols=int(figure.get_figwidth() / 1.4)
    )


def dashes(number: int) -> str:
    """Tells apart lines whose colours are the same."""
    return ("-", "--", ":", "-.")[number // COLOURS % 4]


def group_names(names: pd.DataFrame, joint: str = ", ") -> list[str]:
    """Such as "year 2005, sex f", for each row."""
    cells = [[f"{name} {str(cell)[:30]}" for cell in names[name]] for name in names]
    return [joint.join(row) for row in zip(*cells, strict=True)] or [""] * len(names)
