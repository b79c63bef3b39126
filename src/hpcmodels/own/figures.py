"""The report's chapters on a user's model."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving.solver import Solution
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.style import DATA, MODEL

_COLUMNS = 3


def _panels(figure: Any, names: list[str]) -> dict[str, Any]:
    columns = min(len(names), _COLUMNS) if len(names) != 4 else 2
    rows = math.ceil(len(names) / columns)
    return {
        name: figure.add_subplot(rows, columns, n, title=name) for n, name in enumerate(names, 1)
    }


def _size(panels: int) -> tuple[float, float]:
    return 9, 0.6 + 2.6 * math.ceil(panels / _COLUMNS)


def _typical_states(economy: Economy) -> dict[str, Array]:
    """The other states at the median of their start."""
    states: dict[str, Array] = {}
    for name in economy.graph.others:
        values, chances = economy.starts[name]
        value = values[[np.searchsorted(np.cumsum(chances), 0.5)]]
        states |= (
            {name: value} if name in economy.graph.grids else economy.at_positions(name, value)
        )
    return states


@np.errstate(all="ignore")
def _draw_policies(solution: Solution, points: Array, figure: Any) -> None:
    economy, graph = solution.economy, solution.economy.graph
    panels = _panels(figure, list(economy.model.choices))
    states = _typical_states(economy) | {graph.lead: points}
    last = max((economy.model.periods or 0) - 2, 0)
    for period in np.unique(np.linspace(0, last, 4).round().astype(int)):
        menu = solution.policy(int(period)).menu(states)
        value, chances = menu.weigh(economy.taste_shock)
        options = {n: np.array([[option[n]] for option in economy.options]) for n in graph.options}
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


def _draw_fit(fit: pd.DataFrame, figure: Any) -> None:
    axes, errors = figure.subplots(), 1.96 * fit["std_error"].fillna(0)
    axes.errorbar(fit["moment"], fit["data"], errors, fmt="s", color=DATA, label="Data")
    noise = 1.96 * fit.get("simulation_error", 0 * errors).fillna(0)
    axes.errorbar(fit["moment"], fit["model"], noise, fmt="o", ms=4, color=MODEL, label="Model")
    axes.tick_params(axis="x", rotation=90, labelsize=8)
    axes.legend()


def _simulation(settings: Settings, tables: Tables) -> Chapter:
    profiles, moments = tables["profiles"], tables["moments"]
    names = [column[5:] for column in profiles if column.startswith("mean_")]
    draw = functools.partial(_draw_profiles, profiles, names)
    caption = "Means by period. A band is one standard deviation on each side."
    exhibits: list[Plot | Table] = [Plot("profiles", caption, draw, _size(len(names)))]
    if len(fit := moments.dropna(subset="data")):
        caption = (
            "The moments against their targets. Bars are 95% intervals: from the data's standard "
            "errors, and from the simulation's noise."
        )
        exhibits.append(Plot("moments", caption, functools.partial(_draw_fit, fit)))
    exhibits.append(Table("moments", "The moments.", moments.dropna(axis=1, how="all")))
    return Chapter("Simulation", f"{settings.simulation.people:,} simulated people.", exhibits)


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


def chapters(
    graph: Graph, settings: Settings, policies: Arrays | None, tables: Tables
) -> list[Chapter]:
    found = []
    if policies is not None and graph.lead:
        solution = Solution(Economy(graph, settings), policies)
        found.append(_policies(solution, tables.get("profiles")))
    if "profiles" in tables:
        found.append(_simulation(settings, tables))
    if "accuracy" in tables:
        found.append(_accuracy(graph, tables))
    return found
