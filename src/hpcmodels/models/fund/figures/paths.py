"""Simulated paths, with the market and the Fund together."""

import functools
from collections.abc import Mapping
from typing import Any

import pandas as pd

from hpcmodels.models.fund.calibration import VARIANTS
from hpcmodels.models.fund.settings import Paths
from hpcmodels.models.fund.simulation.experiments import IMPULSES, SINGLE
from hpcmodels.report.content import Plot
from hpcmodels.report.style import DATA, GREY, MODEL

_MARGINS = {
    "left": 0.075,
    "right": 0.985,
    "bottom": 0.085,
    "top": 0.895,
    "wspace": 0.28,
    "hspace": 0.3,
}
_PANELS = {
    "productivity": "Productivity θ",
    "spending": "Spending g",
    "output": "Output y",
    "consumption": "Consumption c",
    "labour": "Labour n",
    "effort": "Effort e",
    "primary_surplus_pct": "Primary surplus, % of GDP",
    "debt_to_gdp_pct": "Debt, % of GDP",
    "spread_pct": "Spread, %",
}


def _captions(paths: Paths) -> dict[str, str]:
    impulses = ("low productivity and high spending", "high spending", "low productivity")
    return {
        "counterfact": "A debt crisis: all start with middle productivity, high spending and debt "
        f"of {paths.crisis_debt:.0%} of GDP.",
        "long": "One country, starting from its economy's mean debt. Exclusion is shaded.",
        "longhb": f"The same country, starting from debt of {paths.high_debt:.0%} of GDP.",
        "acrisis": "One country whose shocks are the worst from period 1 on.",
        "transition": f"Long-run shocks, but all start with debt of {paths.transition_debt:.0%} "
        "of GDP.",
    } | {
        name + suffix: text
        for name, shock in zip(IMPULSES, impulses, strict=True)
        for suffix, text in (
            ("", f"From the long run, period 0 is forced to {shock}."),
            ("_gap", f"The response to {shock}: the gap to an unforced run on the same draws."),
        )
    }


def _draw(lines: Mapping[str, pd.DataFrame], single: bool, figure: Any) -> None:
    figure.set_layout_engine(None)  # fitting nine panels to their labels takes as long as drawing
    panels = figure.subplots(3, 3, sharex=True, gridspec_kw=_MARGINS).ravel()
    for axes, (column, title) in zip(panels, _PANELS.items(), strict=True):
        for (label, path), colour, style in zip(
            lines.items(), (DATA, MODEL), ("-", "--"), strict=False
        ):
            look = {"color": colour, "linewidth": 1.1 if single else 1.8, "label": label}
            known = path[column].notna()
            lone = known & ~known.shift(1, fill_value=False) & ~known.shift(-1, fill_value=False)
            if lone.any():  # a line does not show a period between two exclusions
                look |= {"marker": ".", "markevery": lone.tolist()}
            axes.plot(path["period"], path[column].round(9), "-" if single else style, **look)
            for period in path["period"][single & (path["excluded_pct"] > 0)].pipe(_spells):
                axes.axvspan(*period, color=GREY, alpha=0.18, linewidth=0)
        axes.set(title=title, xmargin=0.01)
        axes.locator_params(nbins=4)
    figure.supxlabel("Period", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="upper center", ncols=2)


def _spells(periods: pd.Series) -> list[tuple[float, float]]:
    runs = periods.groupby((periods.diff() != 1).cumsum())
    return list(zip(runs.min() - 0.5, runs.max() + 0.5, strict=True))


def path_plots(table: pd.DataFrame, paths: Paths) -> list[Plot]:
    plots = []
    for name, caption in _captions(paths).items():
        rows = table[table["experiment"] == name]
        lines = {VARIANTS[economy].title: p for economy, p in rows.groupby("economy", sort=False)}
        for economy, path in rows.groupby("economy", sort=False):
            if (share := path["over_capacity_pct"].iloc[0]) > 0:
                caption += (
                    f" {VARIANTS[economy].title}: {share:.3g}% start above the most debt allowed, "
                    "and are put at that limit."
                )
        if lines:
            draw = functools.partial(_draw, lines, name in SINGLE)
            plots.append(Plot(f"path_{name}", caption, draw, (9, 6)))
    return plots


def _draw_wave(wave: pd.DataFrame, figure: Any) -> None:
    titles = "Defaulting, %", "Excluded, %", "Ever defaulted, %"
    for axes, column, title in zip(figure.subplots(1, 3), wave.columns[1:], titles, strict=True):
        axes.plot(wave["period"], wave[column], color=DATA)
        axes.set(title=title, xlabel="Period")


def wave_plots(table: pd.DataFrame, wave: pd.DataFrame, paths: Paths) -> list[Plot]:
    groups = {
        f"Default in the first {paths.wave_periods} periods": "wave_defaulters",
        "The others": "wave_others",
    }
    lines = {label: table[table["experiment"] == name] for label, name in groups.items()}
    return [
        Plot(
            "default_wave",
            "The wave of defaults that follows the debt crisis, in the market economy.",
            functools.partial(_draw_wave, wave),
            (9, 2.8),
        ),
        Plot(
            "default_wave_paths",
            "Mean paths of the countries in the wave, and of the others.",
            functools.partial(_draw, lines, False),
            (9, 6),
        ),
    ]
