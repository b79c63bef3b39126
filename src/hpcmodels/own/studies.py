"""The `simulate` and `verify` stages of a user's model, and one evaluation for estimation."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.own.declaring.declaration import MOST_POINTS
from hpcmodels.own.declaring.functions import arguments_of
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.measurement import Definition, profile
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.own.economy import Economy
from hpcmodels.own.moments.naming import moments_of
from hpcmodels.own.moments.tally import Tally
from hpcmodels.own.simulating.population import BATCHES, OUTSIDE, population
from hpcmodels.own.simulating.simulation import periods_of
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


def _tally(economy: Economy, statistics: Mapping[str, Definition], engine: Engine) -> Tally:
    with engine.team.together():
        return Tally(economy, statistics, periods_of(economy))


def _moments(economy: Economy, tally: Tally, merged: Mapping[str, Array]) -> dict[str, float]:
    return moments_of(economy, tally, tally.results(tally.unpacked(merged)))


def _simulated_moments(solution: Solution, engine: Engine, label: str) -> dict[str, float]:
    economy = solution.economy
    tally = _tally(economy, economy.graph.measurement.for_moments, engine)
    statistics = engine.simulate(population(solution, tally), label)
    with engine.team.together():
        return _moments(economy, tally, statistics)


def _solved(graph: Graph, settings: Settings, engine: Engine, label: str = "solve") -> Solution:
    with engine.team.together():
        economy = Economy(graph, settings)
        problem = solver.problem(economy)
    return Solution(economy, engine.solve(problem, label))


def measure(graph: Graph, settings: Settings, engine: Engine) -> Measured:
    solution = _solved(graph, settings, engine)

    def noise() -> Array:
        tally = _tally(solution.economy, graph.measurement.for_moments, engine)
        statistics = engine.simulate(population(solution, tally, (), BATCHES))
        return statistics.noise(functools.partial(_moments, solution.economy, tally))

    moments = _simulated_moments(solution, engine, "simulate")
    return Measured(moments, settings.simulation.people, noise)


def _warnings(economy: Economy, statistics: Mapping[str, Array]) -> list[str]:
    graph, warnings = economy.graph, []
    shares = statistics[OUTSIDE][1:] / statistics[OUTSIDE][0]
    for (name, grid), share in zip(graph.grids.items(), shares, strict=True):
        if share > _MOST_OUTSIDE:
            warnings.append(
                f"{name} lies outside its grid, {grid.low:g} to {grid.high:g}, in "
                f"{share:.1%} of person-periods. Widen the grid."
            )
    read = {name for rule in graph.rules.values() for name in rule.arguments}
    read |= {key for d in graph.measurement.statistics.values() for key in d.sample.reads}
    read |= set(arguments_of(graph.model.moments, "moments") if graph.model.moments else ())
    unread = [name for name in (*graph.model.parameters, *graph.model.shocks) if name not in read]
    return warnings + [f"no function has {name} as an argument." for name in unread]


def simulate(graph: Graph, settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    economy = _economy(graph, settings, engine)
    measurement = graph.measurement
    shown = {f"{k}_{n}": profile(k, n) for n in measurement.observables for k in ("mean", "sd")}
    shown |= {name: d for name, d in measurement.statistics.items() if d.sample.profile}
    tally = _tally(economy, shown | measurement.for_moments, engine)
    people = population(Solution(economy, policies), tally, measurement.recorded, BATCHES)
    statistics = engine.simulate(people, panel="panel" if settings.simulation.panel else "")
    with engine.team.together():
        moments = _moments(economy, tally, statistics)
        noise = statistics.noise(functools.partial(_moments, economy, tally))
        for name in (name for name in settings.estimation.data if name not in moments):
            hint = suggestion(name, moments)
            raise InputError(f'estimation.targets: "{name}" is not a moment. {hint}')
    results = tally.results(tally.unpacked(statistics))
    profiles = {"period": np.arange(periods_of(economy))} | {name: results[name] for name in shown}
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
