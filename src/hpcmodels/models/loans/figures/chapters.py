"""The loan model's chapters of the report."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import UNIT
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.figures import fit
from hpcmodels.models.loans.moments.tally import THRESHOLDS
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.solver.choice import Choices, Chooser, States, empty_choices
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.style import GREEN, GREY, MODEL

_AGE, _DEBT, _LAST_HOURS = 27, 25_000, 0.72  # of the worker whose hours are plotted
_CHECKS = {
    "choice_loss_pct": "Simulated choices",
    "stored_value_gap_pct": "Workers' stored values",
    "retired_value_gap_pct": "Retirees' stored values",
}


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


def _life_cycle(profiles: pd.DataFrame) -> Chapter:
    draw = functools.partial(_draw_profiles, profiles)
    text = (
        "Means over everyone who is alive at each age by 2019. Older ages therefore come from "
        "earlier cohorts."
    )
    return Chapter("Life cycle", text, [Plot("life_cycle", "Profiles by age.", draw, (9, 5.2))])


def _accuracy_chapter(tables: Tables) -> Chapter:
    accuracy = tables["accuracy"].assign(check=tables["accuracy"]["check"].replace(_CHECKS))
    accuracy = accuracy.rename(columns={"p99": "99th percentile", "p99_limit": "its limit"})
    exhibits = [Table("accuracy", "Gaps to exhaustive search, in percent of value.", accuracy)]
    for name, caption, digits in (
        ("finer_grids", "The moments with one grid doubled, on the same draws.", 6),
        ("grid_moves", "How far each moves, in the data's standard errors.", 1),
    ):
        if name in tables:
            exhibits.append(Table(name, caption, fit.with_words(tables[name].round(digits))))
    return Chapter("Accuracy", "The search is checked, and then the grids.", exhibits)


def chapters(settings: Settings, policies: Arrays | None, tables: Tables) -> list[Chapter]:
    result = []
    if "moments" in tables:
        result += [*fit.chapters(settings, tables), _life_cycle(tables["profiles"])]
    if policies:
        text = (
            f"A borrower aged {_AGE} under the contract {settings.policy.contract_after}, with no "
            f"wealth, ${_DEBT:,} of debt or none, and hours of {_LAST_HOURS} last year. Where "
            "income is flat, the worker cuts hours to stay a cent below a notch. Where hours "
            "are flat, they are unchanged"
            f"{'' if settings.grid.smooth_hours else ', or sit on a point of the hours grid'}."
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
