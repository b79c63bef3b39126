"""A plot of a model's moments beside the data, each with its 95% interval."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.report.content import Plot
from hpcmodels.report.style import DATA, MODEL

Panels = Mapping[str, Mapping[str, str]]  # by title, and then by a row's label: a moment's name

_COLUMNS = 3
_SERIES = (("model", "simulation_error", MODEL, "o"), ("data", "std_error", DATA, "D"))


def _heights(panels: Panels) -> list[int]:
    rows = [len(moments) for moments in panels.values()]
    return [max(rows[i : i + _COLUMNS]) for i in range(0, len(rows), _COLUMNS)]


def _draw(fit: pd.DataFrame, panels: Panels, figure: Any) -> None:
    heights = _heights(panels)
    grid = figure.add_gridspec(len(heights), _COLUMNS, height_ratios=heights)
    series = [s for s in _SERIES if fit[s[0]].notna().any()]
    for cell, (title, moments) in zip(grid, panels.items(), strict=False):
        axes, rows = figure.add_subplot(cell), fit.loc[list(moments.values())]
        for place, (value, error, colour, marker) in enumerate(series):
            y = np.arange(len(rows)) + 0.3 * (place - (len(series) - 1) / 2)
            look = {"fmt": marker, "color": colour, "ms": 3.5, "lw": 1.1, "capsize": 3}
            bars = 1.96 * rows[error].astype(float)
            axes.errorbar(rows[value], y, xerr=bars, label=value.capitalize(), **look)
        axes.set(title=title, ylim=(len(rows) - 0.5, -0.5), xmargin=0.12)
        axes.set_yticks(range(len(rows)), list(moments))
        axes.locator_params(axis="x", nbins=4)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)


def moments_plot(caption: str, fit: pd.DataFrame, panels: Panels) -> Plot:
    """`fit` is moments.csv. The moments of a panel share an axis."""
    columns = [name for series in _SERIES for name in series[:2]]
    draw = functools.partial(_draw, fit.set_index("moment").reindex(columns=columns), panels)
    caption += (
        " The model's bars hold 95% of what other seeds would give. The data's are 95% intervals,"
        " where their standard errors are known. A short bar hides behind its dot."
    )
    return Plot("moments", caption, draw, (9, 0.4 + sum(0.7 + 0.24 * n for n in _heights(panels))))
