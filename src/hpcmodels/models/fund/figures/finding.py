"""The report's opening: what the Fund is worth, and the economies side by side."""

import functools
from typing import Any

import pandas as pd

from hpcmodels.models.fund.calibration import VARIANTS
from hpcmodels.models.fund.figures.words import readable, words
from hpcmodels.models.fund.settings import Settings
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import FINDING, Chapter, Plot, Table
from hpcmodels.report.style import DATA, MODEL

_PANELS = {
    "gain_pct": "Welfare gain, %",
    "debt_to_gdp_pct": "Debt, % of GDP",
    "spread_pct": "Spread, %",
    "relative_sd_consumption": "s.d. of consumption\nover that of output",
}


def _draw(rows: pd.DataFrame, figure: Any) -> None:
    columns = [name for name in _PANELS if name in rows and rows[name].notna().any()]
    colours = [DATA if VARIANTS[name].is_market else MODEL for name in rows.index]
    panels = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    for axes, column in zip(panels, columns, strict=True):
        bars = axes.barh(
            list(map(words, rows.index)), rows[column].fillna(0).round(1), color=colours
        )
        digits = 0 if column == "debt_to_gdp_pct" else 1
        labels = ["" if pd.isna(x) else f"{x:z.{digits}f}" for x in rows[column]]
        axes.bar_label(bars, labels, padding=3)
        axes.set(title=_PANELS[column], xticks=[], xmargin=0.3, ylim=(len(rows) - 0.4, -0.6))
        axes.grid(visible=False)
        axes.spines[:].set_visible(False)
        axes.tick_params(left=False)


def _text(settings: Settings, rows: pd.DataFrame) -> str:
    market = rows.loc["imd"]
    text = (
        f"With defaultable debt, countries owe {market['debt_to_gdp_pct']:.0f}% of GDP, pay a "
        f"spread of {market['spread_pct']:z.1f}% and default in {market['default_rate_pct']:.1f}% "
        "of years."
    )
    contracts = rows[[VARIANTS[name].is_contract for name in rows.index]]
    for name, fund in contracts.dropna(subset="debt_to_gdp_pct").head(1).iterrows():
        title = "The Fund" if name == "fund" else f'The contract "{words(str(name))}"'
        text += f" Under the contract, they owe {fund['debt_to_gdp_pct']:.0f}% and never default."
        if pd.isna(gain := fund.get("gain_pct")):
            return f"{title} ends default. {text}"
        debt = f"debt of {settings.welfare.debt:g}" if settings.welfare.debt else "no debt"
        return (
            f"{title} is worth {gain:.1f}% of consumption, for ever, to the average country that "
            f"joins with {debt}. {text}"
        )
    return text


def chapter(settings: Settings, tables: Tables) -> Chapter:
    table = tables.get("economies", tables["summary"])
    rows = table.set_index("economy")
    drawn = rows[rows.reindex(columns=list(_PANELS)).notna().any(axis=1)]
    caption = (
        "Long-run means in markets (orange) and under contracts (blue). A gain is in permanent "
        "consumption, over defaultable debt."
    )
    plot = Plot("economies", caption, functools.partial(_draw, drawn), (9, 0.9 + 0.3 * len(drawn)))
    side_by_side = Table("economies", "The same, as numbers.", readable(table.round(3)))
    return Chapter(FINDING, _text(settings, rows), [plot, side_by_side])
