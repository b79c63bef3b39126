"""The loan model's chapters of the report."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import UNIT
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.moments.definitions import BINS_AFTER, BINS_BEFORE, VARIANCE_AGES
from hpcmodels.models.loans.moments.tally import BIN_WIDTH, THRESHOLDS
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.solver.choice import Choices, Chooser, States, empty_choices
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.style import DATA, GREEN, GREY, MODEL

_AGE, _DEBT, _LAST_HOURS = 27, 25_000, 0.72  # of the worker whose hours are plotted


def _draw_fit(tables: Tables, figure: Any) -> None:
    fit = tables["moments"].set_index("moment")
    left, right = figure.subplots(1, 2)
    variance = tables["earnings_variance"]
    left.plot(variance["age"], variance["variance"], label="Model")
    data = fit["data"][[f"var_log_earnings_age_{age}" for age in VARIANCE_AGES]]
    left.plot(VARIANCE_AGES, data, "o", color=DATA, label="Data")
    left.set(title="Variance of log earnings", xlabel="Age")
    left.legend()
    others = fit[~fit.index.str.startswith(("share_", "var_"))][::-1]
    gap = (
        200
        * (others["model"].abs() - others["data"].abs())
        / (others["model"].abs() + others["data"].abs())
    )
    right.barh(others.index, gap)
    right.set(title="Other moments", xlabel="Model's size against the data's, %")
    right.tick_params(axis="y", labelsize=8)


def _draw_bunching(tables: Tables, figure: Any) -> None:
    data, bunching = tables["moments"].set_index("moment")["data"], tables["bunching"]
    for axes, period, labels, threshold, title in zip(
        figure.subplots(1, 2, sharey=True),
        ("before", "after"),
        (BINS_BEFORE, BINS_AFTER),
        THRESHOLDS,
        ("Before the reform, 2002-04", "After the reform, 2005-07"),
        strict=True,
    ):
        rows = bunching[
            (bunching["period"] == period)
            & bunching["bin"].between(labels[0] - 1500, labels[-1] + 1500)
        ]
        to_middle = threshold - labels[5] + BIN_WIDTH / 2
        axes.bar(
            (rows["bin"] + to_middle) / 1000,
            rows["share"],
            0.44,
            color=MODEL,
            alpha=0.75,
            label="Model",
        )
        observed = data[[f"share_{period}_{label}" for label in labels]]
        axes.plot(
            (np.array(labels) + to_middle) / 1000, observed, "o-", color=DATA, ms=4, label="Data"
        )
        axes.axvline(
            threshold / 1000, color=GREY, ls="--", lw=1, label=f"Threshold, ${threshold:,.0f}"
        )
        axes.set(title=title, xlabel="Assessable income, $ thousand")
        axes.legend(loc="upper right")
    figure.axes[0].set_ylabel("Debtors, % of the 13 matched bins")


def _draw_profiles(profiles: pd.DataFrame, figure: Any) -> None:
    panels = (
        ("earnings", "Earnings, $ thousand", 1e-3),
        ("consumption", "Consumption, $ thousand", 1e-3),
        ("wealth", "Wealth, $ thousand", 1e-3),
        ("hours", "Hours (1 is full time)", 1),
        ("changed_hours", "Changed hours, %", 100),
        ("debt", "Student debt, $ thousand", 1e-3),
    )
    for axes, (column, title, scale) in zip(
        figure.subplots(2, 3, sharex=True).flat, panels, strict=True
    ):
        for kind, label, colour in (
            ("borrower", "Borrowers", MODEL),
            ("nonborrower", "Non-borrowers", GREEN),
        ):
            rows = profiles[profiles["type"] == kind]
            rows = rows[1:] if column == "changed_hours" else rows  # at 22 there is no last year
            axes.plot(rows["age"], scale * rows[column], color=colour, label=label)
        axes.set_title(title)
    figure.axes[0].legend()
    figure.supxlabel("Age", fontsize=9.5)


def _choices(economy: Economy, policies: Arrays, wages: Array, debt: float, cost: float) -> Choices:
    """Under the 2005 rules, with no wealth, when all of the wage is persistent."""
    same = np.ones(len(wages))
    productivity = wages / np.exp(economy.log_wage(_AGE, True))
    states = States(
        0 * same, debt / UNIT * same, productivity, _LAST_HOURS * same, wages, cost * same
    )
    choices = empty_choices(len(wages))
    Chooser(economy, policies, len(wages))(_AGE, 1, True, states, choices)
    return choices


def _draw_notch(economy: Economy, policies: Arrays, figure: Any) -> None:
    wages, year = np.linspace(40_000, 56_000, 801) / UNIT, economy.year(_AGE, 1, True)
    left, right = figure.subplots(1, 2)
    for label, debt, cost, colour in (
        ("No debt, low cost", 0, year.low_cost, GREEN),
        ("Debt, high cost", _DEBT, year.high_cost, GREY),
        ("Debt, low cost", _DEBT, year.low_cost, MODEL),
    ):
        choices = _choices(economy, policies, wages, debt, cost)
        for axes, values in ((left, choices.hours), (right, choices.income * UNIT / 1000)):
            axes.plot(wages * UNIT / 1000, values, ".", ms=2, color=colour, label=label)
            axes.set_xlabel("Wage for a full-time year, $ thousand")
    right.axhline(THRESHOLDS[1] / 1000, color=GREY, ls="--", lw=1, zorder=1)
    left.set_title("Hours")
    right.set_title("Income, $ thousand")
    right.legend(markerscale=5)


def _fit_chapters(settings: Settings, tables: Tables) -> list[Chapter]:
    source = (
        "the job's targets"
        if settings.estimation.targets
        else "de Silva's (2025) estimates from Australian tax records and the HILDA survey"
    )
    fit = tables["moments"].rename(columns={"std_error": "standard error"})
    return [
        Chapter(
            "Model against data",
            f"{settings.simulation.people:,} simulated people, against {source}. Money is in 2005 "
            "Australian dollars. An empty cell means that too few people were simulated to "
            "measure it.",
            [
                Plot(
                    "fit",
                    "Earnings, hours and the other moments outside the histograms.",
                    functools.partial(_draw_fit, tables),
                ),
                Plot(
                    "bunching",
                    "Debtors bunch below the income at which repayment starts, and follow it "
                    "when it moves. Income before the reform is in 2004 dollars.",
                    functools.partial(_draw_bunching, tables),
                ),
                Table("moments", "All 44 moments.", fit),
            ],
        ),
        Chapter(
            "Life cycle",
            "Means over everyone who is alive at each age by 2019. Older ages therefore "
            "come from earlier cohorts.",
            [
                Plot(
                    "life_cycle",
                    "Profiles by age.",
                    functools.partial(_draw_profiles, tables["profiles"]),
                    (9, 5.2),
                )
            ],
        ),
    ]


def _accuracy_chapter(tables: Tables) -> Chapter:
    exhibits = [
        Table("accuracy", "Gaps to exhaustive search, in percent of value.", tables["accuracy"])
    ]
    if "finer_grids" in tables:
        exhibits.append(
            Table(
                "finer_grids",
                "The moments with one grid doubled, on the same draws.",
                tables["finer_grids"],
            )
        )
    text = (
        "The choice loss is what the simulated hours and saving give up against the best found by "
        "exhaustive search. The stored value gap compares V at grid points."
    )
    return Chapter("Accuracy", text, exhibits)


def chapters(settings: Settings, policies: Arrays | None, tables: Tables) -> list[Chapter]:
    result = _fit_chapters(settings, tables) if "moments" in tables else []
    if policies:
        text = (
            f"A borrower aged {_AGE} under the contract {settings.policy.contract_after}, with no "
            f"wealth, ${_DEBT:,} of debt or none, and hours of {_LAST_HOURS} last year. Where "
            "income is flat, the worker cuts hours to stay a cent below a notch. Where hours "
            "are flat, they sit on a point of the hours grid, or are unchanged."
        )
        draw = functools.partial(_draw_notch, Economy(settings), policies)
        result.append(
            Chapter(
                "Hours around a notch", text, [Plot("notch", "Choices against the wage.", draw)]
            )
        )
    if "accuracy" in tables:
        result.append(_accuracy_chapter(tables))
    return result
