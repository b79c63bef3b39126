"""The sovereign-debt model's chapters of the report."""

import functools
from typing import Any

import pandas as pd

from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.calibration import VARIANTS
from hpcmodels.models.fund.figures import finding, raw_files
from hpcmodels.models.fund.figures.paths import path_plots, wave_plots
from hpcmodels.models.fund.figures.policies import contract_plots, market_plots
from hpcmodels.models.fund.figures.words import readable, words
from hpcmodels.models.fund.moments.definitions import STATISTICS
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.studies.economies import featured, solved_economies
from hpcmodels.models.fund.studies.welfare import CENSORED
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.moments import moments_plot


def _statistics(settings: Settings, tables: Tables) -> Chapter:
    statistics = tables["statistics"]
    wide = statistics.pivot(index="statistic", columns="economy", values="value")
    wide = wide.reindex(index=list(STATISTICS), columns=statistics["economy"].unique())
    wide = wide.dropna(how="all")
    wide.insert(0, "data", tables["moments"].set_index("moment")["data"])
    text = (
        f"Of {settings.simulation.countries:,} countries over {settings.simulation.periods:,} "
        "periods. Standard deviations and correlations are of HP cycles, except for the spread."
    )
    table = Table(
        "statistics", "Every economy beside the data.", readable(wide.round(3).reset_index())
    )
    return Chapter("All statistics", text, [table])


def _fit(fit: pd.DataFrame) -> list[Chapter]:
    panels: dict[str, dict[str, str]] = {}
    for name in fit.dropna(subset=["model", "data"])["moment"]:
        panels.setdefault(STATISTICS[name].topic, {})[STATISTICS[name].detail] = name
    if not panels:
        return []
    largest_first = dict(sorted(panels.items(), key=lambda panel: -len(panel[1])))
    plot = moments_plot("Defaultable debt beside the data.", fit, largest_first)
    text = (
        "This is an independent implementation of the model of Ábrahám, Carceles-Poveda, Liu and "
        "Marimon, and its figures are not the article's. Unless the job has its own, the data are "
        "for Greece, Italy, Portugal and Spain in 1980-2015."
    )
    return [Chapter("Fit", text, [plot])]


def _welfare(settings: Settings, tables: Tables) -> Chapter:
    welfare = tables["welfare"]

    def by_state(column: str, rows: pd.DataFrame) -> pd.DataFrame:
        wide = rows.pivot(index="variant", columns="state", values=column)
        wide = wide.reindex(index=rows["variant"].unique(), columns=rows["state"].unique())
        return readable(wide.dropna(how="all").round(2).reset_index())

    cut_short = bool(welfare["note"].eq(CENSORED).any())
    exhibits = [
        Table(
            "welfare",
            f"Gain in permanent consumption over defaultable debt, %, with debt of "
            f"{settings.welfare.debt:g}. A blank is a debt above capacity.",
            by_state("gain_pct", welfare[welfare["variant"] != "imd"]),
        ),
        Table(
            "debt_capacity",
            "Debt capacity, % of GDP. With default, it is the most debt that is more likely repaid "
            "than not. Safe debt has a set limit." + cut_short * f" For some, {CENSORED}.",
            by_state("debt_capacity_to_gdp_pct", welfare),
        ),
    ]
    if "decomposition" in tables:
        caption = "Four steps from defaultable debt to the Fund, and each one's share of the gain."
        exhibits.append(Table("decomposition", caption, readable(tables["decomposition"])))
    text = "What a country gains by leaving the market, by its productivity θ and its spending g."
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
        onset = Table("crisis_onset", caption, readable(tables["crisis_onset"]))
        wave = wave_plots(paths, tables["default_wave"], settings.paths)
        text = "Unless the job has its own, the data are for Greece, Italy, Portugal and Spain in "
        text += "2009-10."
        result.append(Chapter("The crisis", text, [onset, *wave]))
    return result


def _draw_convergence(convergence: pd.DataFrame, figure: Any) -> None:
    axes = figure.subplots()
    for name, path in convergence.groupby("economy", sort=False):
        style = "-" if VARIANTS[name].is_market else "--"
        axes.semilogy(path["iteration"], path["change"], style, linewidth=1.2, label=words(name))
    axes.set(xlabel="Iteration", ylabel="Largest change")
    figure.legend(loc="outside right center")


def _checks(accuracy: pd.DataFrame) -> pd.DataFrame:
    """`readable` would round the gaps to zero."""
    names = {column: accuracy[column].map(words) for column in ("economy", "check")}
    return accuracy.assign(**names).rename(columns=words)


def _accuracy(tables: Tables) -> list[Chapter]:
    exhibits: list[Plot | Table] = []
    if "convergence" in tables:
        draw = functools.partial(_draw_convergence, tables["convergence"])
        exhibits.append(Plot("convergence", "The path to each fixed point.", draw))
    if "accuracy" in tables:
        caption = "How far one iteration of the plain solver moves the solution."
        exhibits.append(Table("accuracy", caption, _checks(tables["accuracy"])))
    if "finer_grids" in tables:
        caption = "The statistics with a point added in each cell of a grid."
        exhibits.append(Table("finer_grids", caption, readable(tables["finer_grids"])))
    return [Chapter("Accuracy", "How well the model is solved.", exhibits)] if exhibits else []


def chapters(settings: Settings, policies: Arrays | None, tables: Tables) -> list[Chapter]:
    return [
        *([finding.chapter(settings, tables)] if "summary" in tables else []),
        *(_fit(tables["moments"]) if "moments" in tables else []),
        *([_welfare(settings, tables)] if "welfare" in tables else []),
        *([_policies(settings, policies, tables)] if policies else []),
        *(_paths(settings, tables) if "paths" in tables else []),
        *([_statistics(settings, tables)] if "statistics" in tables else []),
        *raw_files.chapters(tables),
        *_accuracy(tables),
    ]
