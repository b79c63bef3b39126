"""Bunching, and means in bins."""

from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.empirics.figures.layout import group_names, legend, panels
from hpcmodels.report.style import DATA, GREY, MODEL

MOST_BARS = 60
_MOST_LABELS = 30


def _groups(table: pd.DataFrame, first_result: str) -> pd.DataFrame:
    return table.loc[:, :first_result].iloc[:, :-1]


def bunching(summary: pd.DataFrame, bins: pd.DataFrame, below: int, figure: Any) -> None:
    count, names = len(bins) // len(summary), group_names(_groups(summary, "bunching"), "\n")
    for number, axes in enumerate(panels(figure, len(summary))):
        found, rows = summary.iloc[number], bins.iloc[number * count :][:count]
        width = 2 * rows["distance"].abs().min()
        span = (-below * width, found["bins_above"] * width)
        axes.axvspan(*span, color="0.92", label="Left out of the fit")
        axes.axvline(0, color="0.4", linewidth=0.8)
        axes.plot(
            rows["distance"], rows["share"], "o-", markersize=3, linewidth=1, label="Observed"
        )
        axes.plot(rows["distance"], rows["counterfactual"], label="Counterfactual")
        estimate = f"b = {found['bunching']:.3f} ({found['std_error']:.3f})"
        axes.set_title(f"{names[number]}\n{estimate}".strip())
    figure.supxlabel("Income less the threshold")
    figure.supylabel("Percent in each bin")
    legend(figure)


def bars(summary: pd.DataFrame, figure: Any) -> None:
    shown, axes = summary.head(MOST_BARS), figure.subplots()
    places, reach = np.arange(len(shown)), shown["upper_95"] - shown["bunching"]
    axes.barh(places, shown["bunching"], xerr=reach, color=MODEL, ecolor="0.15", capsize=2)
    axes.set_yticks(places, group_names(_groups(shown, "bunching")))
    axes.set(ylim=(len(shown) - 0.4, -0.6), xlabel="Bunching statistic, with its 95% interval")
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.grid(False, axis="y")
    if len(shown) < len(summary):
        axes.set_title(f"The first {len(shown)} of {len(summary):,} groups")


def count_ratio(ratios: pd.DataFrame, fit: pd.DataFrame, against: str, figure: Any) -> None:
    line, axes = dict(fit.itertuples(index=False)), figure.subplots()
    shown = ratios.dropna(subset=["against", "count_ratio"])
    x, y, mass = shown["against"], shown["count_ratio"], shown["count_below"] + shown["count_above"]
    axes.scatter(x, y, 10 + 70 * mass / mass.max(), MODEL, alpha=0.75, linewidths=0)
    ends = np.array([x.min(), x.max()])
    axes.plot(ends, line["intercept"] + line["slope"] * ends, color=DATA)
    if len(shown) <= _MOST_LABELS:
        names = _groups(shown, "count_below").astype(str).agg(", ".join, axis=1)
        for name, *point in zip(names, x, y, strict=True):
            axes.annotate(name[:24], point, (5, 4), textcoords="offset points", size=8, color=GREY)
    axes.set(xlabel=f"Mean of {against}", ylabel="Count below the threshold over count above")
    slope = f"Slope {line['slope']:.3g} ({line['slope_std_error']:.2g})"
    axes.set_title(f"{slope}, correlation {line['correlation']:.2f}")


def binscatter(bins: pd.DataFrame, x: str, y: str, centred: bool, figure: Any) -> None:
    """The means stand over the density, which has the scale on the right."""
    names = _groups(bins, "bin")
    groups = bins.groupby((~names.duplicated()).cumsum() if names.shape[1] else [0] * len(bins))
    for axes, (_, rows) in zip(panels(figure, len(groups)), groups, strict=False):
        under, widths = axes.twinx(), rows["x_to"] - rows["x_from"]
        under.bar(rows["x_from"], rows["density"], widths, align="edge", color="0.85", ec="white")
        under.set_ylim(0, 1.6 * bins["density"].max())
        under.grid(False)
        under.tick_params(colors=GREY, labelsize=8)
        under.ticklabel_format(axis="y", scilimits=(-3, 3))
        axes.set_zorder(under.get_zorder() + 1)
        axes.patch.set_visible(False)
        axes.grid(False)
        reach = rows["upper_95"] - rows["mean"]
        label = "Mean, with its 95% interval"
        axes.errorbar(rows["x_mean"], rows["mean"], reach, fmt="o", ms=3.5, lw=1, label=label)
        if margin := 0.1 * np.ptp(rows["x_mean"]):  # an end bin may reach far into a tail
            axes.set_xlim(rows["x_mean"].min() - margin, rows["x_mean"].max() + margin)
        if centred:
            axes.axvline(0, color="0.4", linewidth=0.8)
        if axes is not figure.axes[0]:
            axes.sharey(figure.axes[0])
        axes.set_title(group_names(_groups(rows.head(1), "bin"), "\n")[0])
    figure.axes[0].fill([], [], color="0.85", label="Density (right)")
    figure.axes[0].autoscale(axis="y")
    figure.supxlabel(f"{x} less the threshold" if centred else x)
    figure.supylabel(y)
    legend(figure)
