"""The sovereign-debt model's chapters of the report."""

import functools
from typing import Any

import pandas as pd

from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.calibration import VARIANTS
from hpcmodels.models.fund.figures import raw_files
from hpcmodels.models.fund.figures.paths import path_plots, wave_plots
from hpcmodels.models.fund.figures.policies import contract_plots, market_plots, state_title
from hpcmodels.models.fund.moments.definitions import STATISTICS
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.studies.economies import featured, solved_economies
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.moments import moments_plot


def _readable(frame: pd.DataFrame) -> pd.DataFrame:
    def words(name: Any) -> Any:
        if not isinstance(name, str):
            return name
        if name.startswith("theta_"):
            return state_title(name)
        return name.replace("_pct", ", %").replace("_", " ").replace("gdp", "GDP")

    shown = frame.dropna(axis=1, how="all")
    return shown.map(lambda x: round(x, 6) if isinstance(x, float) else words(x)).rename(
        columns=words
    )


def _economies(settings: Settings, tables: Tables) -> Chapter:
    statistics = tables["statistics"]
    wide = statistics.pivot(index="statistic", columns="economy", values="value")
    wide = wide.reindex(index=list(STATISTICS), columns=statistics["economy"].unique()).dropna(
        how="all"
    )
    wide.insert(0, "data", tables["moments"].set_index("moment")["data"])
    names = "; ".join(f"{name}: {VARIANTS[name].title}" for name in settings.study.economies)
    text = (
        "An independent implementation of the model of Ábrahám, Carceles-Poveda, Liu and Marimon, "
        f"whose default parameters are not verified against the article. The economies are {names}."
    )
    side_by_side = tables.get("economies", tables["summary"])
    return Chapter(
        "Economies",
        text,
        [
            Table("economies", "Long-run means, side by side.", _readable(side_by_side)),
            Table(
                "statistics",
                f"Statistics of {settings.simulation.countries:,} countries over "
                f"{settings.simulation.periods:,} periods. Standard deviations and correlations "
                "are of HP cycles, except for the spread. Unless the job has its own, the data are "
                "for Greece, Italy, Portugal and Spain in 1980-2015.",
                _readable(wide.round(3).reset_index()),
            ),
        ],
    )


def _fit(fit: pd.DataFrame) -> list[Chapter]:
    panels: dict[str, dict[str, str]] = {}
    for name in fit.dropna(subset=["model", "data"])["moment"]:
        panels.setdefault(STATISTICS[name].topic, {})[STATISTICS[name].detail] = name
    if not panels:
        return []
    largest_first = dict(sorted(panels.items(), key=lambda panel: -len(panel[1])))
    plot = moments_plot("Defaultable debt beside the data.", fit, largest_first)
    return [Chapter("Fit", "The numbers are in tables/moments.csv.", [plot])]


def _welfare(settings: Settings, tables: Tables) -> Chapter:
    welfare = tables["welfare"]

    def by_state(column: str, rows: pd.DataFrame) -> pd.DataFrame:
        wide = rows.pivot(index="variant", columns="state", values=column)
        wide = wide.reindex(index=rows["variant"].unique(), columns=rows["state"].unique())
        return _readable(wide.dropna(how="all").round(2).reset_index())

    exhibits = [
        Table(
            "welfare",
            f"Gain in permanent consumption over defaultable debt, %, with debt of "
            f"{settings.welfare.debt:g}. A blank is a debt above capacity.",
            by_state("gain_pct", welfare[welfare["variant"] != "imd"]),
        ),
        Table(
            "debt_capacity",
            "Debt capacity, % of GDP. In a market, it is the most debt on the grid that is more "
            "likely repaid than not, so the top of the grid can cut it short.",
            by_state("debt_capacity_to_gdp_pct", welfare),
        ),
    ]
    if "decomposition" in tables:
        caption = "Four steps from defaultable debt to the Fund, and each one's share of the gain."
        exhibits.append(Table("decomposition", caption, _readable(tables["decomposition"])))
    text = "What a country gains by leaving the market for defaultable debt, and why."
    return Chapter("Welfare", text, [table for table in exhibits if len(table.frame)])


def _policies(settings: Settings, policies: Arrays, tables: Tables) -> Chapter:
    economies = solved_economies(settings, policies)
    plots = market_plots(economies["imd"], policies)
    for name in featured(economies)[1:]:
        plots += contract_plots(economies[name], policies, tables.get("ergodic_set"))
    text = "At the lowest, the middle and the highest productivity θ, and high and low spending g."
    return Chapter("Policies", text, plots)


def _paths(settings: Settings, tables: Tables) -> list[Chapter]:
    paths = tables["paths"]
    text = "Means over countries, on shared draws. Debt and spreads leave out excluded countries."
    result = [Chapter("Paths", text, path_plots(paths, settings.paths))]
    if "crisis_onset" in tables:
        caption = "Period 0 of the debt crisis, beside the data."
        onset = Table("crisis_onset", caption, _readable(tables["crisis_onset"]))
        wave = wave_plots(paths, tables["default_wave"], settings.paths)
        text = "Unless the job has its own, the data are for Greece, Italy, Portugal and Spain in "
        text += "2009-10."
        result.append(Chapter("The crisis", text, [onset, *wave]))
    return result


def _draw_convergence(convergence: pd.DataFrame, figure: Any) -> None:
    axes = figure.subplots()
    for name, path in convergence.groupby("economy", sort=False):
        style = "-" if VARIANTS[name].is_market else "--"
        axes.semilogy(path["iteration"], path["change"], style, linewidth=1.2, label=name)
    axes.set(xlabel="Iteration", ylabel="Largest change")
    figure.legend(loc="outside right center")


def _accuracy(tables: Tables) -> list[Chapter]:
    exhibits: list[Plot | Table] = []
    if "convergence" in tables:
        draw = functools.partial(_draw_convergence, tables["convergence"])
        exhibits.append(Plot("convergence", "The path to each fixed point.", draw))
    if "accuracy" in tables:
        caption = "How far one iteration of the plain solver moves the solution."
        exhibits.append(Table("accuracy", caption, tables["accuracy"]))
    if "finer_grids" in tables:
        caption = "The statistics with a point added in each cell of a grid."
        exhibits.append(Table("finer_grids", caption, _readable(tables["finer_grids"])))
    return [Chapter("Accuracy", "How well the model is solved.", exhibits)] if exhibits else []


def chapters(settings: Settings, policies: Arrays | None, tables: Tables) -> list[Chapter]:
    return [
        *raw_files.chapters(tables),
        *([_economies(settings, tables)] if "statistics" in tables else []),
        *(_fit(tables["moments"]) if "moments" in tables else []),
        *([_welfare(settings, tables)] if "welfare" in tables else []),
        *([_policies(settings, policies, tables)] if policies else []),
        *(_paths(settings, tables) if "paths" in tables else []),
        *_accuracy(tables),
    ]
