"""Cycles, productivity and regimes."""

from typing import Any

import pandas as pd

from hpcmodels.empirics.figures.layout import dashes, legend, panels


def cycles(series: pd.DataFrame, figure: Any) -> None:
    groups = series.groupby("country", sort=False)
    for axes, (country, rows) in zip(panels(figure, len(groups)), groups, strict=False):
        for name in ("output", "consumption", "hours", "absorption", "productivity"):
            if series[f"{name}_cycle"].notna().any():
                cycle, width = 100 * rows[f"{name}_cycle"], 2.0 if name == "output" else 1.1
                axes.plot(rows["year"], cycle, linewidth=width, label=name.capitalize())
        axes.set_title(country)
        axes.locator_params(axis="x", integer=True)
    figure.supylabel("Percent from trend")
    legend(figure)


def productivity(panel: pd.DataFrame, figure: Any) -> None:
    titles = {"level": "Log productivity", "productivity": "Detrended and normalised"}
    for axes, (column, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for number, (country, rows) in enumerate(panel.groupby("country", sort=False)):
            axes.plot(rows["year"], rows[column], dashes(number), label=country)
        axes.set_title(title)
        axes.locator_params(axis="x", integer=True)
    legend(figure)


def probabilities(table: pd.DataFrame, figure: Any) -> None:
    groups, regimes = table.groupby("country", sort=False), list(table.filter(like="regime_"))
    labels = [name.replace("regime_", "Regime ") for name in regimes]
    for axes, (country, rows) in zip(panels(figure, len(groups)), groups, strict=False):
        axes.stackplot(rows["time"], rows[regimes].T, labels=labels, alpha=0.55, step="mid")
        axes.set(title=country, ylim=(0, 1), xlim=(rows["time"].min(), rows["time"].max()))
        axes.locator_params(axis="x", integer=True)
        right = axes.twinx()
        right.plot(rows["time"], rows["value"], color="black", linewidth=1.2)
        right.grid(False)
    figure.axes[0].plot([], [], color="black", linewidth=1.2, label="Series (right)")
    figure.supylabel("Smoothed probability")
    legend(figure)
