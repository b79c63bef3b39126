"""The data tools' plots. Each function fills an empty matplotlib figure from a result's table."""

import math
from typing import Any

import pandas as pd

MOST_PANELS = 24
_COLOURS = 6  # of the style, after which they repeat


def _shape(panels: int) -> tuple[int, int]:
    columns = math.ceil(math.sqrt(panels)) if panels <= 9 else 4
    return math.ceil(panels / columns), columns


def size(panels: int) -> tuple[float, float]:
    """In inches."""
    rows, columns = _shape(min(panels, MOST_PANELS))
    return max(7.0, 2.0 + 2.8 * columns), 1.6 + 2.2 * rows


def _axes(figure: Any, panels: int) -> list[Any]:
    """One for each of the first `MOST_PANELS` panels."""
    shown = min(panels, MOST_PANELS)
    if shown < panels:
        figure.suptitle(f"The first {shown} of {panels}")
    return [figure.add_subplot(*_shape(shown), i + 1) for i in range(shown)]


def _legend(figure: Any) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper right", ncols=int(figure.get_figwidth() / 1.4)
    )


def cycles(series: pd.DataFrame, figure: Any) -> None:
    groups = series.groupby("country", sort=False)
    for axes, (country, rows) in zip(_axes(figure, len(groups)), groups, strict=False):
        for name in ("output", "consumption", "hours"):
            axes.plot(rows["year"], 100 * rows[f"{name}_cycle"], label=name.capitalize())
        axes.set_title(country)
        axes.locator_params(axis="x", integer=True)
    figure.supylabel("Percent from trend")
    _legend(figure)


def productivity(panel: pd.DataFrame, figure: Any) -> None:
    titles = {"level": "Log productivity", "productivity": "Detrended and normalised"}
    for axes, (column, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for number, (country, rows) in enumerate(panel.groupby("country", sort=False)):
            dashes = ("-", "--", ":", "-.")[number // _COLOURS % 4]
            axes.plot(rows["year"], rows[column], dashes, label=country)
        axes.set_title(title)
        axes.locator_params(axis="x", integer=True)
    _legend(figure)


def probabilities(table: pd.DataFrame, figure: Any) -> None:
    groups, regimes = table.groupby("country", sort=False), list(table.filter(like="regime_"))
    labels = [name.replace("regime_", "Regime ") for name in regimes]
    for axes, (country, rows) in zip(_axes(figure, len(groups)), groups, strict=False):
        axes.stackplot(rows["time"], rows[regimes].T, labels=labels, alpha=0.55, step="mid")
        axes.set(title=country, ylim=(0, 1), xlim=(rows["time"].min(), rows["time"].max()))
        axes.locator_params(axis="x", integer=True)
        right = axes.twinx()
        right.plot(rows["time"], rows["value"], color="black", linewidth=1.2)
        right.grid(False)
    figure.axes[0].plot([], [], color="black", linewidth=1.2, label="Series (right)")
    figure.supylabel("Smoothed probability")
    _legend(figure)


def bunching(summary: pd.DataFrame, bins: pd.DataFrame, below: int, figure: Any) -> None:
    count, groups = len(bins) // len(summary), list(summary.loc[:, :"bunching"])[:-1]
    for number, axes in enumerate(_axes(figure, len(summary))):
        found, rows = summary.iloc[number], bins.iloc[number * count :][:count]
        width = 2 * rows["distance"].abs().min()
        span = (-below * width, found["bins_above"] * width)
        axes.axvspan(*span, color="0.92", label="Left out of the fit")
        axes.axvline(0, color="0.4", linewidth=0.8)
        axes.plot(
            rows["distance"], rows["share"], "o-", markersize=3, linewidth=1, label="Observed"
        )
        axes.plot(rows["distance"], rows["counterfactual"], label="Counterfactual")
        label = "".join(f"{name} {str(summary[name].iloc[number])[:30]}\n" for name in groups)
        axes.set_title(f"{label}b = {found['bunching']:.3f} ({found['std_error']:.3f})")
    figure.supxlabel("Income less the threshold")
    figure.supylabel("Percent in each bin")
    _legend(figure)
