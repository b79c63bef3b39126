"""The scarring model's chapters of the report."""

import functools
from typing import Any

import pandas as pd

from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.moments import published
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.studies.estimation import AGE_BANDS, BY_AGE, FLOWS
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import FINDING, Chapter, Plot, Table
from hpcmodels.report.moments import moments_plot
from hpcmodels.report.style import DATA, GREY, MODEL

_COLOURS = {"rational": MODEL, "learning": DATA}
_LUCK = {"all": "Everybody", "bad": "Bad early luck", "good": "Good early luck"}
_TITLES = {
    "layoff_rate": "Layoff rate",
    "job_finding_rate": "Job-finding rate",
    "job_change_rate": "Rate of job changes",
    "share_working": "Share working",
    "log_working_income": "Log income from work",
    "log_consumption": "Log consumption",
    "log_assets": "Log assets",
}
_REGRESSION = ["variant", "beliefs", "lambda", "wealth_control"]


def _draw_coefficients(rows: pd.DataFrame, columns: dict[str, str], figure: Any) -> None:
    """The coefficient on experience, from two columns: one as dots and one as crosses."""
    (dots, dots_label), (crosses, crosses_label) = columns.items()
    rows = rows[rows["term"] == "experience"]
    for axes, control in zip(figure.subplots(1, 2, sharex=True, sharey=True), (0, 1), strict=True):
        own = rows[rows["wealth_control"] == bool(control)][::-1]
        names = [f"{v}, {b}, λ = {r:g}" for v, b, r in own[_REGRESSION[:3]].to_numpy()]
        axes.axvline(0, color=GREY, lw=0.8)
        axes.plot(own[dots], names, "o", label=dots_label)
        axes.plot(own[crosses], names, "x", ms=8, mew=1.5, label=crosses_label)
        axes.set(
            title=("Given income", "Given income and wealth")[control],
            xlabel="Coefficient on experience",
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _draw_luck(profiles: pd.DataFrame, with_paper: bool, figure: Any) -> None:
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (luck, title) in zip(panels, _LUCK.items(), strict=True):
        for beliefs, colour in _COLOURS.items():
            own = profiles[(profiles["luck"] == luck) & (profiles["beliefs"] == beliefs)]
            axes.plot(own["period"], own["consumption"], color=colour, label=beliefs.capitalize())
            if with_paper:
                points = published.FIGURE_3_PERIODS, published.FIGURE_3[luck, beliefs]
                label = f"{beliefs.capitalize()}, published"
                axes.plot(*points, "o", color=colour, mfc="white", ms=4.5, label=label)
        axes.set(title=title, xlabel="Quarter")
    panels[0].set(ylabel="Mean consumption, $ a quarter")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _table_7(rows: pd.DataFrame) -> pd.DataFrame:
    records = []
    for labels, own in rows.groupby(_REGRESSION, sort=False):
        terms = own.set_index("term").reindex(["experience", "income", "wealth"])
        record = dict(zip(["variant", "beliefs", "lambda"], labels, strict=False))
        for term, row in terms.iterrows():
            record |= {term: row["coefficient"], f"{term}, paper": row["published"]}
        first = own.iloc[0]
        records.append(
            record | {"R2": first["r_squared"], "R2, paper": first["published_r_squared"]}
        )
    return pd.DataFrame(records).round(3)


def _caveat(settings: Settings) -> str:
    text = " The published figures are for the paper's parameters and the grid method."
    if settings.simulation.scar_after_50 and "extended" in settings.study.variants:
        text += (
            " The paper's simulation leaves productivity alone in layoffs after age 50: set "
            "simulation.scar_after_50 = false to do the same."
        )
    return text


def _finding(rows: pd.DataFrame) -> str:
    """From the first variant and λ, given income and wealth."""
    rows = rows[(rows["term"] == "experience") & rows["wealth_control"]]
    effects = 10 * rows.drop_duplicates("beliefs").set_index("beliefs")["coefficient"]
    if effects.isna().any():
        return ""
    learners, others = (
        f"{abs(effects[kind]):.1f}% {'less' if effects[kind] < 0 else 'more'}"
        for kind in ("learning", "rational")
    )
    return (
        "Among people with the same income and wealth, those whose past layoff rate is 10 points "
        f"higher consume {learners} if they learn from experience, and {others} if they are "
        "rational. "
    )


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_", " ").replace("std", "standard"))


def _moments_chapter(table: pd.DataFrame) -> Chapter:
    groups = [e for e in ("low", "high") if f"{e}_layoff_rate" in set(table["moment"])]
    panels = {
        _TITLES[flow]: {f"{e.capitalize()} education": f"{e}_{flow}" for e in groups}
        for flow in FLOWS
    } | {
        _TITLES[name]: {
            f"{e.capitalize()}, ages {a}-{b}": f"{e}_{name}_age_{a}_{b}"
            for e in groups
            for a, b in AGE_BANDS
        }
        for name in BY_AGE
    }
    words = {
        name: f"{title}: {label.lower()}"
        for title, rows in panels.items()
        for label, name in rows.items()
    }
    shown = table.assign(moment=table["moment"].replace(words)).dropna(axis="columns", how="all")
    return Chapter(
        "Moments for estimation",
        "They are those of rational people, in the first variant.",
        [
            moments_plot("By education.", table, panels),
            Table("moments", "The same, as numbers.", _in_words(shown)),
        ],
    )


def _consumption_chapter(settings: Settings, rows: pd.DataFrame) -> Chapter:
    columns = {"coefficient": "This run", "published": "Published"}
    return Chapter(
        FINDING,
        _finding(rows) + "The figure is from regressions of log consumption on experience (the "
        "share of quarters worked that ended in a layoff), log "
        "income and log wealth, with period and education effects." + _caveat(settings),
        [
            Plot(
                "experience",
                "The effect of past layoffs on consumption.",
                functools.partial(_draw_coefficients, rows, columns),
            ),
            Table(
                "table_7",
                "The paper's Table 7. Standard errors are in tables/regressions.csv.",
                _table_7(rows),
            ),
        ],
    )


def _income_chapter(rows: pd.DataFrame) -> Chapter:
    rows = rows[(rows["term"] == "experience") & (rows["beliefs"] == "learning")]
    rows = rows[rows["variant"] == rows["variant"].max()]  # "extended", if it was simulated
    columns = ["variant", "lambda", "horizon", "coefficient", "std_error", "published"]
    return Chapter(
        "Experience and future income",
        "Learners' log income some quarters ahead, on experience, log income and log wealth now.",
        [
            Table(
                "table_c20",
                "The paper's Table C20: the coefficient on experience.",
                _in_words(rows[columns].round(3)),
            )
        ],
    )


def _life_chapter(tables: Tables) -> Chapter:
    cases = dict(iter(tables["profiles"].groupby(["variant", "education", "lambda"], sort=False)))
    case = published.FIGURE_3_CASE if published.FIGURE_3_CASE in cases else next(iter(cases))
    draw = functools.partial(_draw_luck, cases[case], case == published.FIGURE_3_CASE)
    return Chapter(
        "Life cycle",
        f"Early luck is bad if experience in quarter {fixed.LUCK_PERIOD} is {fixed.BAD_LUCK} or "
        f"more, and good if it is {fixed.GOOD_LUCK} or less.",
        [
            Plot(
                "figure_3", "The paper's Figure 3: {}, {} education, λ = {:g}.".format(*case), draw
            ),
            Table(
                "outcomes",
                "Working life. The last column is the share of people who reach the top of the "
                "cash grid, where they can save no more.",
                _in_words(tables["outcomes"].round(4)),
            ),
        ],
    )


def _accuracy_chapter(tables: Tables) -> Chapter:
    exhibits: list[Plot | Table] = [
        Table("accuracy", "Losses against a full search, in percent of value.", tables["accuracy"])
    ]
    if "methods" in tables:
        rows, columns = tables["methods"], {"grid": "grid", "egm": "egm"}
        shown = rows[rows["term"] == "experience"].drop(columns="term").round(3)
        exhibits += [
            Plot(
                "methods",
                "Table 7 by each method, on the same draws.",
                functools.partial(_draw_coefficients, rows, columns),
            ),
            Table("methods", "The coefficient on experience, by each method.", shown),
        ]
    text = (
        "The plain solver values the stored policies, and then looks for a better choice. The grid "
        "method rounds saving to the cash grid, as the paper does; egm does not."
    )
    return Chapter("Accuracy", text, exhibits)


def chapters(settings: Settings, policies: Arrays | None, tables: Tables) -> list[Chapter]:
    result = []
    if "regressions" in tables:
        result += [
            _consumption_chapter(settings, tables["regressions"]),
            _income_chapter(tables["future_income"]),
            _life_chapter(tables),
            _moments_chapter(tables["moments"]),
        ]
    if "accuracy" in tables:
        result.append(_accuracy_chapter(tables))
    return result
