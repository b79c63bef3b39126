"""The model against the data: the report's opening chapters."""

import dataclasses
import functools
import re
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.models.loans.moments.definitions import BINS_AFTER, BINS_BEFORE, VARIANCE_AGES
from hpcmodels.models.loans.moments.tally import BIN_WIDTH, THRESHOLDS
from hpcmodels.models.loans.settings import Settings
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import FINDING, Chapter, Plot, Table
from hpcmodels.report.moments import moments_plot
from hpcmodels.report.style import DATA, GREY, MODEL

_FIRST_BIN_ABOVE = 5
_WORDS = {
    r"var_log_earnings_age_(\d+)": r"Variance of log earnings at \1",
    r"share_(before|after)_(\d+)(\d{3})": r"Debtors in the bin $\2,\3, \1 the reform, %",
    r"growth_(\d)y_p(\d+)": r"\1-year earnings growth, \2th percentile",
    "age_slope": "Log earnings: slope in age",
    "age_curvature_x100": "Log earnings: curvature in age × 100",
    r"borrower_premium_(\w+)": r"Borrowers' earnings premium: \1",
    "bunching_ratio_debt_q4_over_q1": "Bunching of large debts over small",
    "hours_mean": "Borrowers' mean hours",
    "hours_unchanged_share": "Share with unchanged hours",
    "hours_change_excess_kurtosis": "Excess kurtosis of changes in hours",
    "bunching_persistence": "Share of bunchers who bunch again",
}
_PANELS = {
    "Variance of log earnings": {f"Age {a}": f"var_log_earnings_age_{a}" for a in VARIANCE_AGES},
    **{
        f"Growth, {percent}th percentile": {
            "1 year": f"growth_1y_p{percent}",
            "5 years": f"growth_5y_p{percent}",
        }
        for percent in (10, 90)
    },
    "Log earnings: slope in age": {"": "age_slope"},
    "Curvature in age × 100": {"": "age_curvature_x100"},
    "Borrowers' mean hours": {"": "hours_mean"},
    "Borrowers' premium: level": {"": "borrower_premium_level"},
    "Borrowers' premium: slope": {"": "borrower_premium_slope"},
    "Share with unchanged hours": {"": "hours_unchanged_share"},
    "Bunching, large debts over small": {"": "bunching_ratio_debt_q4_over_q1"},
    "Share who bunch again": {"": "bunching_persistence"},
    "Kurtosis of hours changes": {"": "hours_change_excess_kurtosis"},
}


def in_words(moment: str) -> str:
    for pattern, words in _WORDS.items():
        if found := re.fullmatch(pattern, moment):
            return found.expand(words)
    return moment.replace("_", " ").capitalize()


def with_words(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.assign(moment=table["moment"].map(in_words))
    return shown.rename(columns={"std_error": "standard error"}).rename(
        columns=lambda name: name.replace("_", " ")
    )


def _draw_bunching(fit: pd.DataFrame, figure: Any) -> None:
    for axes, period, labels, threshold, title in zip(
        figure.subplots(1, 2, sharey=True),
        ("before", "after"),
        (BINS_BEFORE, BINS_AFTER),
        THRESHOLDS,
        ("Before the reform, 2002-04", "After the reform, 2005-07"),
        strict=True,
    ):
        rows = fit.loc[[f"share_{period}_{label}" for label in labels]]
        middles = threshold + BIN_WIDTH * (np.arange(len(labels)) - _FIRST_BIN_ABOVE + 0.5)
        for value, error, colour, marker in (
            ("model", "simulation_error", MODEL, "o-"),
            ("data", "std_error", DATA, "D--"),
        ):
            look = {"fmt": marker, "color": colour, "ms": 3, "lw": 1.2, "capsize": 3}
            bars = 1.96 * rows[error].astype(float)
            axes.errorbar(middles / 1000, rows[value], bars, label=value.capitalize(), **look)
        label = f"Threshold, ${threshold:,.0f}"
        axes.axvline(threshold / 1000, color=GREY, ls=":", lw=1, label=label)
        axes.set(title=title, xlabel="Assessable income, $ thousand")
        axes.legend(loc="upper right")
    figure.axes[0].set_ylabel("Debtors, % of the 13 bins")


def _finding(fit: pd.DataFrame) -> str:
    below, above = (fit.loc[f"share_after_{BINS_AFTER[_FIRST_BIN_ABOVE + i]}"] for i in (-1, 0))
    if pd.isna(below["model"]):
        return "No simulated debtor has an income near the repayment threshold."
    text = (
        f"Of debtors whose income is near ${THRESHOLDS[1]:,.0f} after the reform, "
        f"{below['model']:.1f}% are in the ${BIN_WIDTH:.0f} just below it, and "
        f"{above['model']:.1f}% in the ${BIN_WIDTH:.0f} just above."
    )
    if pd.notna(below["data"] + above["data"]):
        text += f" The data have {below['data']:.1f}% and {above['data']:.1f}%."
    return text


def chapters(settings: Settings, tables: Tables) -> list[Chapter]:
    table = tables["moments"]
    fit = table.set_index("moment").reindex(
        columns=["model", "data", "std_error", "simulation_error"]
    )
    source = (
        "the job's targets"
        if settings.estimation.targets
        else "de Silva's (2025) estimates from Australian tax records and the HILDA survey"
    )
    bunching = Plot(
        "bunching",
        "Debtors by income, around the threshold at which repayment starts, as in the article's "
        "Figure VIII. Income before the reform is in 2004 dollars. Bars are 95% intervals: of the "
        "data's sampling error, and of the model's simulation error.",
        functools.partial(_draw_bunching, fit),
    )
    others = moments_plot("The moments outside the histograms.", table, _PANELS)
    return [
        Chapter(FINDING, _finding(fit), [bunching]),
        Chapter(
            "Model against data",
            f"The data are {source}. Money is in 2005 Australian dollars. An empty cell of the "
            "model's means that too few people were simulated to measure it.",
            [
                dataclasses.replace(others, name="fit"),
                Table("moments", "Every moment.", with_words(table)),
            ],
        ),
    ]
