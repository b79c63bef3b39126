"""The report's chapters on a user's model."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.settings import BASELINE, Settings
from hpcmodels.own.economy import Economy
from hpcmodels.own.simulating.plans import expected_economy
from hpcmodels.own.solving.solver import Solution
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import FINDING, Chapter, Plot, Table
from hpcmodels.report.moments import moments_plot
from hpcmodels.report.style import MODEL

_COLUMNS, _MOST_PLOTTED = 3, 120


def _panels(figure: Any, names: list[str]) -> dict[str, Any]:
    columns = min(len(names), _COLUMNS) if len(names) != 4 else 2
    rows = math.ceil(len(names) / columns)
    return {
        name: figure.add_subplot(rows, columns, n, title=name) for n, name in enumerate(names, 1)
    }


def _size(panels: int) -> tuple[float, float]:
    return 9, 0.6 + 2.6 * math.ceil(panels / _COLUMNS)


def _typical_states(economy: Economy) -> dict[str, Array]:
    """The other states in the likeliest start."""
    states, chances = economy.every_start()
    lead = economy.graph.lead
    return {name: values[[chances.argmax()]] for name, values in states.items() if name != lead}


@np.errstate(all="ignore")
def _draw_policies(solution: Solution, points: Array, figure: Any) -> None:
    economy, graph = solution.economy, solution.economy.graph
    panels = _panels(figure, list(economy.model.choices))
    states = _typical_states(economy) | {graph.lead: points}
    last = max((economy.model.periods or 0) - 2, 0)
    for period in np.unique(np.linspace(0, last, 4).round().astype(int)):
        menu = solution.menu(int(period), states)
        value, chances = menu.weigh(economy.taste_shock)
        options = economy.every_option(1)
        for name, amounts in (menu.amounts | options).items():
            mean = np.where(value > -np.inf, (chances * amounts).sum(axis=0), np.nan)
            panels[name].plot(points, mean, label=f"Period {period}")
            panels[name].set_xlabel(graph.lead)
    if economy.model.periods:
        figure.legend(handles=next(iter(panels.values())).lines, loc="outside upper right", ncols=4)


def _policies(solution: Solution, profiles: pd.DataFrame | None) -> Chapter:
    economy, lead = solution.economy, solution.economy.graph.lead
    low, high = economy.nodes[lead][[0, -1]]
    if profiles is not None:
        reached = (profiles[f"mean_{lead}"] + 3 * profiles[f"sd_{lead}"]).max()
        high = min(high, low + 1.2 * (reached - low)) if reached > low else high
    states = _typical_states(economy)
    held = ", ".join(f"{name} = {states[name][0]:.4g}" for name in economy.graph.others)
    caption = f"Choices by {lead}" + (f", at {held}" if held else "")
    caption += ", averaged over the taste shocks." if economy.taste_shock else "."
    draw = functools.partial(_draw_policies, solution, np.linspace(low, high, 1000))
    method = "on endogenous grids" if economy.endogenous else "by search"
    plot = Plot("policies", caption, draw, _size(len(economy.model.choices)))
    return Chapter("Policies", f"The model was solved {method}.", [plot])


def _draw_profiles(profiles: pd.DataFrame, names: list[str], figure: Any) -> None:
    period = profiles["period"]
    for name, axes in _panels(figure, names).items():
        mean, sd = profiles[f"mean_{name}"], profiles[f"sd_{name}"]
        if not np.allclose(sd**2, mean * (1 - mean)):  # as it is for a yes or a no
            axes.fill_between(period, mean - sd, mean + sd, color=MODEL, alpha=0.15, lw=0)
        axes.plot(period, mean, color=MODEL)
        axes.set_xlabel("Period")
        axes.locator_params(axis="x", integer=True)


def _families(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Moments whose names differ only in a number at the end share a panel."""
    panels: dict[str, dict[str, str]] = {}
    for name in names:
        match = re.fullmatch(r"(.+?)_(-?[\d.]+(_-?[\d.]+)*)", name)
        panels.setdefault(match[1] if match else name, {})[match[2] if match else ""] = name
    return panels


def _simulation(settings: Settings, tables: Tables) -> Chapter:
    profiles, moments = tables["profiles"], tables["moments"]
    names = [column[5:] for column in profiles if column.startswith("mean_")]
    draw = functools.partial(_draw_profiles, profiles, names)
    caption = "Means by period. A band is one standard deviation on each side."
    exhibits: list[Plot | Table] = [Plot("profiles", caption, draw, _size(len(names)))]
    text = f"{settings.simulation.people:,} simulated people."
    if len(profiles) == 1 and not settings.GRAPH.model.periods:
        text, means = "The long-run distribution, on the grid.", profiles.drop(columns="period")
        table = means.T.set_axis(["value"], axis=1).rename_axis("statistic").reset_index()
        exhibits = [Table("long_run", "Means and standard deviations.", table)]
    if len(fit := moments.dropna(subset="data")):
        shown = _families(fit["moment"][:_MOST_PLOTTED])
        exhibits.append(moments_plot("The moments against their targets.", fit, shown))
    exhibits.append(Table("moments", "The moments.", moments.dropna(axis=1, how="all")))
    return Chapter("Simulation", text, exhibits)


def _accuracy(graph: Graph, tables: Tables) -> Chapter:
    unit = "the period's consumption" if graph.consumption else "the s.d. of the value"
    caption = (
        f"The value lost against a dense search, in percent of {unit}. An Euler-equation error is "
        "a share of consumption, where saving is above its limit."
    )
    exhibits = [Table("accuracy", caption, tables["accuracy"])]
    if "finer_grids" in tables:
        caption = "The moments with one grid twice as fine, on the same draws."
        exhibits.append(Table("finer_grids", caption, tables["finer_grids"]))
    return Chapter("Accuracy", "Checks at simulated states.", exhibits)


def _scenarios(tables: Tables) -> Chapter:
    caption = "Each scenario's moments, and its welfare gain over the baseline."
    errors = "The simulation error of each difference from the baseline."
    exhibits = [
        Table("scenarios", caption, tables["scenarios"]),
        Table("scenario_errors", errors, tables["scenario_errors"].drop(columns=BASELINE)),
    ]
    return Chapter("Scenarios", "The same people live under each set of parameters.", exhibits)


def _finding(settings: Settings, tables: Tables) -> str:
    sentences = []
    if "moments" in tables and len(fit := tables["moments"].dropna(subset="data")):
        gaps = ((fit["model"] - fit["data"]) / fit["std_error"].astype(float)).abs().dropna()
        if len(gaps):
            sentences.append(
                f"The model is within two standard errors of {(gaps <= 2).sum()} of its "
                f"{len(gaps)} targets, and furthest from {fit['moment'][gaps.idxmax()]}."
            )
    if "prices" in tables:
        prices = (f"{name} = {value:.4g}" for name, value, *_ in tables["prices"].to_numpy())
        sentences.append(f"The markets clear at {', '.join(prices)}.")
    if "profiles" in tables:
        means = tables["profiles"].filter(regex="^mean_").mean().dropna()
        chosen = [name for name in settings.GRAPH.model.choices if f"mean_{name}" in means]
        if chosen:
            listed = ", ".join(f"{name} = {means[f'mean_{name}']:.3g}" for name in chosen)
            when = "Over all periods" if len(tables["profiles"]) > 1 else "In the long run"
            sentences.append(f"{when}, the average choice is {listed}.")
    return " ".join(sentences)


def _opened_by_finding(text: str, found: list[Chapter]) -> list[Chapter]:
    """The first figure moves up to stand under the finding."""
    plots = [each for chapter in found for each in chapter.exhibits if isinstance(each, Plot)][:1]
    rest = [
        dataclasses.replace(chapter, exhibits=[e for e in chapter.exhibits if e not in plots])
        for chapter in found
    ]
    notes = [chapter.text for chapter in rest if not chapter.exhibits]
    opening = Chapter(FINDING, " ".join([text, *notes]).strip(), plots)
    return [opening] * bool(opening.text) + [chapter for chapter in rest if chapter.exhibits]


def chapters(settings: Settings, policies: Arrays | None, tables: Tables) -> list[Chapter]:
    graph, found = settings.GRAPH, []
    if "profiles" in tables:
        found.append(_simulation(settings, tables))
    if "prices" in tables:
        table = Table("prices", "Each price, and the gap left in its market.", tables["prices"])
        found.append(Chapter("Equilibrium", "All results are at these prices.", [table]))
    if policies is not None and graph.lead and not (graph.seen or settings.solver.reachable):
        solution = Solution(expected_economy(settings), policies)
        found.append(_policies(solution, tables.get("profiles")))
    if "scenarios" in tables:
        found.append(_scenarios(tables))
    if "accuracy" in tables:
        found.append(_accuracy(graph, tables))
    return _opened_by_finding(_finding(settings, tables), found)
