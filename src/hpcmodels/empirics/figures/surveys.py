"""Experience over lives and cohorts, and coefficients over leads and lags."""

from typing import Any

import pandas as pd

from hpcmodels.empirics.figures.layout import dashes, legend, panels
from hpcmodels.report.style import DATA, GREEN

_RATE = {"color": "0.72", "linewidth": 1, "label": "Unemployment rate"}


def cohorts(lives: pd.DataFrame, ages: pd.DataFrame, figure: Any) -> None:
    ages = ages[ages["year"] >= lives["year"].min()]
    left, right = figure.subplots(1, 2, sharey=True)
    for axes in (left, right):
        axes.plot(ages["year"], ages["rate"], **_RATE)
        axes.locator_params(axis="x", integer=True)
    for number, (year, rows) in enumerate(lives.groupby("birth_year")):
        left.plot(rows["year"], rows["experience"], dashes(number), label=f"Born {year}")
    for name, column in ages.filter(like="age_").dropna(axis=1, how="all").items():
        right.plot(ages["year"], column, label=name.replace("age_", "Aged "))
    left.set(title="Experience by cohort", ylabel="Percent")
    right.set_title("Experience by age")
    for axes in (left, right):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, fontsize=8.5)


def lives(table: pd.DataFrame, figure: Any) -> None:
    groups = table.groupby([name for name in ("person", "birth_year") if name in table], sort=False)
    for axes, ((*person, born), rows) in zip(panels(figure, len(groups)), groups, strict=False):
        axes.plot(rows["year"], rows["rate"], **_RATE)
        axes.plot(rows["year"], rows["experience"], label="Experience")
        for name, unit, style, colour in (("state", 1, "o", DATA), ("personal", 100, "s", GREEN)):
            if (own := rows.get(f"{name}_experience")) is not None:
                label = f"{name.capitalize()} measure"
                axes.plot(rows["year"], unit * own, style, color=colour, ms=3, label=label)
        axes.set_title(f"Person {str(person[0])[:20]}, born {born}" if person else f"Born {born}")
        axes.locator_params(axis="x", integer=True, nbins=6)
    figure.supylabel("Percent")
    legend(figure)


def leads_and_lags(table: pd.DataFrame, figure: Any) -> None:
    groups = table.groupby("variable", sort=False)
    several = "specification" in table
    names = list(table["specification"].unique()) if several else [""]
    shown = {}
    for axes, (variable, rows) in zip(panels(figure, len(groups)), groups, strict=False):
        axes.axhline(0, color="0.4", linewidth=0.8)
        axes.axvline(0, color="0.4", linewidth=0.8, linestyle=":")
        for number, name in enumerate(names):
            own = rows[rows["specification"] == name] if several else rows
            waves = own["wave"] + 0.3 * (number - (len(names) - 1) / 2) / len(names)
            reach, style = own["upper_95"] - own["coefficient"], "o" + dashes(number)
            shown[name] = axes.errorbar(waves, own["coefficient"], reach, fmt=style, ms=4, lw=1.2)
        axes.set_title(variable)
        axes.locator_params(axis="x", integer=True)
    figure.supxlabel("Waves since the event: leads to the left, lags to the right")
    figure.supylabel("Coefficient, with its 95% interval")
    if several:
        figure.legend(shown.values(), shown, loc="outside upper right", ncols=4)
