"""The report's chapters on comparing and optimising contracts."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans.budget import holdings_of, settle
from hpcmodels.models.loans.calibration import UNIT
from hpcmodels.models.loans.contracts import Contract
from hpcmodels.models.loans.families import FAMILIES
from hpcmodels.models.loans.figures import article
from hpcmodels.models.loans.figures.contract_tables import table_iv, table_v
from hpcmodels.models.loans.schedules import make_budget, terms_of
from hpcmodels.models.loans.settings import Policy, Settings
from hpcmodels.models.loans.studies.balance import EQUALLY_GOOD_PCT
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.style import DATA, GREEN, GREY, MODEL

_DEBT, _YEARS, _COLUMNS = 20_000, (1, 15), 4
_EXISTING = ("help_2004", "help_2005", "us_ibr", "us_save", "isa_purdue")
_COLOURS = (MODEL, DATA, GREEN, "#8e5fb5", "#d9a400", "#4bb8d1")


def _panels(figure: Any, count: int, **shared: bool) -> list[Any]:
    columns = min(count, _COLUMNS)
    panels = list(
        figure.subplots(math.ceil(count / columns), columns, squeeze=False, **shared).flat
    )
    for above, spare in zip(panels[count - columns :], panels[count:], strict=False):
        spare.remove()
        above.tick_params(labelbottom=True)
    return panels[:count]


def _size(panels: int) -> tuple[float, float]:
    return 9, 1.2 + 1.7 * math.ceil(panels / _COLUMNS)


def _payments(
    settings: Settings, contract: Contract, year: int, debt: float, incomes: Array
) -> Array:
    """In thousands of dollars, for someone with no wealth."""
    terms = terms_of(contract, settings.parameters, year)
    budget = make_budget(Policy(fiscal="smooth"), settings.parameters, 0, contract, terms)
    means = holdings_of(0.0, debt / UNIT, budget)
    return np.array([settle(y / UNIT, means, budget).payment * UNIT / 1000 for y in incomes])


def _in_the_article(name: str) -> Contract:
    rate, threshold, *_ = article.TABLE_V[name]
    family = FAMILIES[name]
    terms = {"rate": rate / 100, "threshold": float(threshold), "interest": 1 + rate / 100}
    return family.make(**{key: terms[key] for key in (family.balancing[0], *family.free)})


def _draw_overlays(settings: Settings, best: Mapping[str, Contract], figure: Any) -> None:
    incomes, known = np.linspace(0, 70_000, 701), settings.known_contracts
    panels = figure.subplots(1, 1 + bool(best), sharey=True, squeeze=False)[0]

    def draw(axes: Any, contract: Contract, **style: Any) -> None:
        axes.plot(incomes / 1000, _payments(settings, contract, 1, article.DEBT, incomes), **style)

    existing = {name: known[name] for name in _EXISTING}
    titles = ("Existing contracts", "The best budget-neutral contracts")
    for axes, contracts, title in zip(panels, (existing, best), titles, strict=False):
        baseline = settings.compare.baseline
        draw(axes, known[baseline], color="black", lw=1, label=baseline)
        for (name, contract), colour in zip(contracts.items(), _COLOURS, strict=False):
            draw(axes, contract, color=colour, lw=1.6, label=name)
            if contracts is best and baseline == article.BASELINE:
                draw(axes, _in_the_article(name), color=colour, lw=1, ls="--")
        axes.set(title=title, xlabel="Income, $ thousand", xmargin=0)
        axes.legend(fontsize=8, loc="upper left")
    panels[0].set_ylabel("Payment, $ thousand")


def _figure_ix(settings: Settings, best: Mapping[str, Contract]) -> Plot:
    shown = {name: best[name] for name in article.TABLE_V if name in best}
    caption = (
        f"The first year's payment on a debt of ${article.DEBT:,}, as in the article's Figure IX."
    )
    if shown and settings.compare.baseline == article.BASELINE:
        caption += " Dashed lines are the article's best contracts."
    return Plot("figure_ix", caption, functools.partial(_draw_overlays, settings, shown), (9, 4))


def _draw_payments(settings: Settings, contracts: Mapping[str, Contract], figure: Any) -> None:
    incomes = np.linspace(0, 100_000, 251)
    panels = _panels(figure, len(contracts), sharex=True, sharey=True)
    for axes, (name, contract) in zip(panels, contracts.items(), strict=True):
        for year, style in zip(_YEARS, ("-", "--"), strict=True):
            payments = _payments(settings, contract, year, _DEBT, incomes)
            axes.plot(incomes / 1000, payments, style, lw=1.4, label=f"Year {year}")
        axes.set_title(name, fontsize=9)
    panels[0].legend(fontsize=8)
    panels[0].set_ylim(-0.3, min(panels[0].get_ylim()[1], 12))
    figure.supxlabel("Income, $ thousand", fontsize=9.5)
    figure.supylabel("Payment, $ thousand", fontsize=9.5)


def _draw_gain_and_cost(table: pd.DataFrame, figure: Any) -> None:
    left, right = figure.subplots(1, 2)
    table = table.sort_values("equivalent_transfer").assign(cost=-table["budget_change"])
    # An uncapped income share can raise ten times what any loan does, and would hide the rest.
    reach = 2 * table["equivalent_transfer"].abs().max()
    table["cost"] = (costs := table["cost"]).clip(-reach, reach)
    left.axline((0, 0), slope=1, color=GREY, ls="--", lw=1, label="Worth what it costs")
    for row, (shown, cost) in enumerate(zip(table["cost"], costs, strict=True)):
        if shown != cost:
            side = "left" if cost < 0 else "right"
            right.text(shown, row + 0.1, f"{cost:,.0f}, off the scale", fontsize=7, ha=side)
    left.plot(table["cost"], table["equivalent_transfer"], "o", color=MODEL, ms=10)
    for number, (cost, gain) in enumerate(
        table[["cost", "equivalent_transfer"]].to_numpy()[::-1], 1
    ):
        left.text(cost, gain, str(number), color="white", fontsize=6.5, ha="center", va="center")
    left.set(xlabel="Cost to the government, $", ylabel="Equivalent transfer, $")
    left.legend(loc="upper left")
    rows = np.arange(len(table))
    right.barh(rows + 0.2, table["equivalent_transfer"], 0.4, color=MODEL, label="Gain")
    right.barh(rows - 0.2, table["cost"], 0.4, color=DATA, label="Cost")
    right.set_yticks(
        rows, [f"{name}  {len(table) - i}" for i, name in enumerate(table["contract"])], fontsize=8
    )
    right.set_xlabel("$ for each borrower")
    right.legend(loc="upper left")
    for axes in (left, right):
        axes.locator_params(axis="x", nbins=4)


def _draw_terciles(terciles: pd.DataFrame, figure: Any) -> None:
    names = list(terciles.iloc[:, 0].unique())
    for axes, (by, rows) in zip(
        figure.subplots(1, 3, sharex=True, sharey=True),
        terciles.groupby("by", sort=False),
        strict=True,
    ):
        for (_, part), label, colour in zip(
            rows.groupby("tercile"),
            ("Lowest", "Middle", "Highest"),
            (DATA, GREY, MODEL),
            strict=True,
        ):
            axes.plot(
                part["consumption_gain_pct"],
                names,
                "o",
                ms=4.5,
                color=colour,
                label=f"{label} third",
            )
        axes.axvline(0, color=GREY, lw=1)
        axes.set(
            title=f"By {by} at 22", xlabel="Consumption gain, %", ylim=(len(names) - 0.5, -0.5)
        )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _draw_flatness(search: pd.DataFrame, figure: Any) -> None:
    groups = search.groupby("family", sort=False)
    panels = _panels(figure, len(groups))
    for axes, (name, members) in zip(panels, groups, strict=True):
        for (hours, rows), colour in zip(
            members.groupby("hours", sort=False), (MODEL, GREEN), strict=False
        ):
            rows = rows.sort_values("rate")
            loss = 100 * (rows["welfare"] / rows["welfare"].max() - 1)
            axes.plot(
                100 * rows["rate"], loss, "o-", ms=3, lw=1.2, color=colour, label=f"Hours {hours}"
            )
        axes.set_title(name, fontsize=9)
    panels[0].legend(fontsize=8)
    figure.supxlabel("Rate, %", fontsize=9.5)
    figure.supylabel("Welfare against the best, %", fontsize=9.5)


def _payments_plot(name: str, settings: Settings, contracts: Mapping[str, Contract]) -> Plot:
    caption = f"Payment against income, with a balance of ${_DEBT:,} and no wealth."
    return Plot(
        name, caption, functools.partial(_draw_payments, settings, contracts), _size(len(contracts))
    )


def _terciles_plot(name: str, terciles: pd.DataFrame) -> Plot:
    size = (9, 1.6 + 0.22 * terciles.iloc[:, 0].nunique())
    return Plot(name, "Who gains.", functools.partial(_draw_terciles, terciles), size)


def _comparison(settings: Settings, tables: Tables) -> Chapter:
    table = tables["contracts"]
    text = (
        f"{settings.compare.people:,} borrowers under smooth taxes, against "
        f"{settings.compare.baseline}. The transfer is the gift at 22 that is worth as much as the "
        "contract, and the gain is the rise in lifetime consumption that is. The other amounts "
        "are changes in present value for each borrower."
    )
    return Chapter(
        "Contracts compared",
        text,
        [
            Table(
                "table_iv",
                "The effects of each contract, as in the article's Table IV.",
                table_iv(tables, settings.compare.baseline),
            ),
            Table(
                "contracts_summary",
                "The part of the budget that is due to hours, and when the debt is paid off.",
                tables["contracts_summary"][["contract", "from hours", "payoff age", "never %"]],
            ),
            *([] if "optimal_contracts" in tables else [_figure_ix(settings, {})]),
            _payments_plot(
                "payments",
                settings,
                {name: settings.known_contracts[str(name)] for name in table["contract"]},
            ),
            Plot(
                "gain_and_cost",
                "Above the line, borrowers gain more than the government loses. "
                "A cost that is off the scale is drawn at the edge of both panels.",
                functools.partial(_draw_gain_and_cost, table),
                (9, max(3.6, 1 + 0.24 * len(table))),
            ),
            _terciles_plot("gains_by_tercile", tables["contracts_by_tercile"]),
        ],
    )


def _optimal(settings: Settings, tables: Tables) -> Chapter:
    contracts = {}
    for row in tables["optimal_contracts"].to_dict("records"):
        family = FAMILIES[row["family"]]
        contracts[row["family"]] = family.make(
            **{k: row[k] for k in (family.balancing[0], *family.free)}
        )

    def readable(table: pd.DataFrame) -> pd.DataFrame:
        return table.dropna(axis=1, how="all").rename(
            columns=lambda name: name.replace("_pct", " %").replace("_", " ")
        )

    exhibits: list[Plot | Table] = [
        Table(
            "table_v",
            "The best contract of each family, as in the article's Table V. The rate of "
            "forbearance is net interest. Equally good contracts also balance the budget, and "
            f"lose under {EQUALLY_GOOD_PCT}% of welfare.",
            table_v(tables, settings.compare.baseline),
        ),
        _figure_ix(settings, contracts),
        Table("optimal_summary", "All their terms.", readable(tables["optimal_summary"])),
        _payments_plot("optimal_payments", settings, contracts),
        _terciles_plot("optimal_gains_by_tercile", tables["optimal_by_tercile"]),
    ]
    search = tables["optimal_search"]
    search = search[
        search["family"].map(lambda name: len(FAMILIES[name].free) == 1)
        & (search["budget_change"].abs() <= 1)
    ]
    if len(search):
        draw = functools.partial(_draw_flatness, search)
        exhibits.append(
            Plot(
                "flatness",
                "Welfare along each family's budget-neutral contracts.",
                draw,
                _size(search["family"].nunique()),
            )
        )
    if (fixed := tables.get("optimal_contracts_fixed_hours")) is not None:
        shown = fixed.filter(regex="family|rate|threshold|transfer|gain|budget")
        exhibits.append(
            Table(
                "table_v_fixed_hours",
                "The best contracts if hours could not move.",
                readable(shown),
            )
        )
    text = (
        f"Each leaves the government as well off as {settings.compare.baseline} does, within $1 "
        "for each borrower, unless its budget change says otherwise."
    )
    return Chapter("Best budget-neutral contracts", text, exhibits)


def chapters(settings: Settings, tables: Tables) -> list[Chapter]:
    compared = [_comparison(settings, tables)] if "contracts" in tables else []
    return compared + ([_optimal(settings, tables)] if "optimal_contracts" in tables else [])
