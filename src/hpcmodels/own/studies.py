"""The `simulate` and `verify` stages of a user's model, and one evaluation for estimation."""

import functools
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.own.declaring.declaration import MOST_POINTS
from hpcmodels.own.declaring.functions import arguments_of, call, place
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.own.economy import Economy
from hpcmodels.own.simulating import tally
from hpcmodels.own.simulating.simulation import BATCHES, observables, periods_of, population
from hpcmodels.own.solving import accuracy, solver
from hpcmodels.own.solving.solver import Solution
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.protocol.settings import suggestion, with_overrides
from hpcmodels.smm.stages.evaluation import Measured, fit_table

_MOST_OUTSIDE = 0.001  # the share of person-periods off a grid that passes without a warning


def _economy(graph: Graph, settings: Settings, engine: Engine) -> Economy:
    with engine.team.together():
        return Economy(graph, settings)


def _moments(economy: Economy, statistics: Mapping[str, Array]) -> dict[str, float]:
    function = economy.model.moments
    if function is None:
        means = {n: tally.by_period(statistics, "mean", n) for n in observables(economy)}
        return {f"mean_{name}".lower(): float(values.mean()) for name, values in means.items()}
    known = economy.parameters | {
        argument: tally.by_period(statistics, *statistic)
        for argument, statistic in economy.graph.statistics.items()
    }
    with np.errstate(all="ignore"):
        result = call(function, [known[name] for name in arguments_of(function, "moments")])
    if not (isinstance(result, Mapping) and result):
        raise InputError(f"{place(function)} must return a dict of numbers, by name.")
    for name in (name for name, value in result.items() if not isinstance(value, Real)):
        raise InputError(f'{place(function)} must give one number for "{name}".')
    moments = {str(name).lower(): float(value) for name, value in result.items()}
    if len(moments) < len(result):
        raise InputError(f"{place(function)} gives names that differ only in their case.")
    return moments


def _read_by_moments(economy: Economy) -> list[str]:
    read = dict.fromkeys(name for _, name in economy.graph.statistics.values())
    return list(read) if economy.model.moments else observables(economy)


def _simulated_moments(solution: Solution, engine: Engine, label: str) -> dict[str, float]:
    economy = solution.economy
    statistics = engine.simulate(population(solution, _read_by_moments(economy)), label)
    with engine.team.together():
        return _moments(economy, statistics)


def _solved(graph: Graph, settings: Settings, engine: Engine, label: str = "solve") -> Solution:
    with engine.team.together():
        economy = Economy(graph, settings)
        problem = solver.problem(economy)
    return Solution(economy, engine.solve(problem, label))


def measure(graph: Graph, settings: Settings, engine: Engine) -> Measured:
    solution = _solved(graph, settings, engine)

    def noise() -> Array:
        people = population(solution, _read_by_moments(solution.economy), BATCHES)
        return engine.simulate(people).noise(functools.partial(_moments, solution.economy))

    moments = _simulated_moments(solution, engine, "simulate")
    return Measured(moments, settings.simulation.people, noise)


def _warnings(economy: Economy, statistics: Mapping[str, Array]) -> list[str]:
    graph, warnings = economy.graph, []
    for name, grid in graph.grids.items():
        share = tally.by_period(statistics, "outside", name)
        if share.mean() > _MOST_OUTSIDE:
            warnings.append(
                f"{name} lies outside its grid, {grid.low:g} to {grid.high:g}, in "
                f"{share.mean():.1%} of person-periods. Widen the grid."
            )
    read = {name for rule in graph.rules.values() for name in rule.arguments}
    read |= set(arguments_of(graph.model.moments, "moments") if graph.model.moments else ())
    unread = [name for name in (*graph.model.parameters, *graph.model.shocks) if name not in read]
    return warnings + [f"no function has {name} as an argument." for name in unread]


def simulate(graph: Graph, settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    economy = _economy(graph, settings, engine)
    names, simulation = observables(economy), settings.simulation
    people = population(Solution(economy, policies), names, BATCHES)
    statistics = engine.simulate(people, panel="panel" if simulation.panel else "")
    with engine.team.together():
        moments = _moments(economy, statistics)
        noise = statistics.noise(functools.partial(_moments, economy))
        for name in (name for name in settings.estimation.data if name not in moments):
            hint = suggestion(name, moments)
            raise InputError(f'estimation.targets: "{name}" is not a moment. {hint}')
    shown = [*((kind, n) for n in names for kind in ("mean", "sd")), *graph.statistics.values()]
    profiles = {"period": np.arange(periods_of(economy))} | {
        f"{kind}_{name}": tally.by_period(statistics, kind, name) for kind, name in shown
    }
    tables = {
        "moments": fit_table(settings.estimation, moments, noise),
        "profiles": pd.DataFrame(profiles),
    }
    return Findings(tables, warnings=_warnings(economy, statistics))


def _accuracy(solution: Solution, engine: Engine) -> pd.DataFrame:
    team, checks = engine.team, solution.economy.settings.verify
    engine.progress("dense search")
    with team.together():
        points = accuracy.sample(solution, checks.states)
        mine = [points[number] for number in team.share(len(points))]
        parts = team.map(lambda item: accuracy.examine(solution, *item), mine)
    parts = [part for share in team.collect(parts) for part in share]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    unit = found.get("worth", found["value"].std() or 1.0)
    with np.errstate(all="ignore"):
        loss = np.nan_to_num(100 * found["loss"] / unit, nan=0.0)
    rows = [("choice_loss_pct", loss, checks.most_loss_pct)]
    if len(errors := found.get("euler", ())):
        rows.append(("log10_euler_error", np.log10(np.maximum(errors, 1e-16)), np.nan))
    return pd.DataFrame(
        [(name, len(x), *np.percentile(x, [50, 99, 100]), limit) for name, x, limit in rows],
        columns=["check", "states", "median", "p99", "worst", "p99_limit"],
    )


def verify(graph: Graph, settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    solution = Solution(_economy(graph, settings, engine), policies)
    tables = {"accuracy": _accuracy(solution, engine)}
    if settings.verify.finer and graph.grids:
        columns = {"model": _simulated_moments(solution, engine, "simulate")}
        for name, points in settings.grid:
            more = min(2 * points - 1, MOST_POINTS)
            label, finer = f"{name}_{more}", with_overrides(settings, {f"grid.{name}": more})
            other = _solved(graph, finer, engine, f"solve, {label}")
            columns[label] = _simulated_moments(other, engine, f"simulate, {label}")
        tables["finer_grids"] = pd.DataFrame(columns).rename_axis("moment").reset_index()
    loss, limit = tables["accuracy"]["p99"][0], settings.verify.most_loss_pct
    failure = (
        f"at the 99th percentile, choices lose {loss:.3g}% against a dense search; the limit is "
        f"{limit:g}%. Use finer grids or a larger solver.scan. See tables/accuracy.csv."
    )
    obstacle = graph.obstacle_to_euler() if graph.consumption else ""
    warnings = [f"there are no Euler-equation errors, because {obstacle}."] if obstacle else []
    return Findings(tables, "" if loss <= limit else failure, warnings=warnings)
