"""The `simulate` and `verify` stages of a user's model, and one evaluation for estimation."""

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.own.declaring import changes
from hpcmodels.own.declaring.declaration import MOST_POINTS
from hpcmodels.own.declaring.functions import arguments_of
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.measurement import profile
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.own.equilibrium.markets import Markets
from hpcmodels.own.simulating.census import Census, take_census
from hpcmodels.own.simulating.plans import Plans, make_plans
from hpcmodels.own.simulating.population import BATCHES
from hpcmodels.own.solving import accuracy
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.protocol.settings import suggestion, with_overrides
from hpcmodels.smm.stages.evaluation import Measured, fit_table

_MOST_OUTSIDE = 0.001  # the share of person-periods off a grid that passes without a warning


def measure(settings: Settings, engine: Engine) -> Measured:
    markets = Markets(settings, engine)
    census = markets.cleared()
    with engine.team.together():
        moments = census.moments()
    return Measured(moments, census.size, lambda: markets.noise(markets.in_batches(census)))


def _unread(graph: Graph) -> list[str]:
    model = graph.model
    plain = filter(None, [model.moments, *(price.clears for price in model.prices.values())])
    read = {name for rule in graph.rules.values() for name in rule.arguments}
    read |= {name for function in plain for name in arguments_of(function, "")}
    read |= {name for *_, term in changes.terms(model) for name in changes.reads(term)}
    read |= {key for d in graph.measurement.statistics.values() for key in d.sample.reads}
    return [name for name in (*model.parameters, *graph.shocks, *graph.seen) if name not in read]


def _warnings(graph: Graph, census: Census) -> list[str]:
    return [
        f"{name} lies outside its grid, {grid.low:g} to {grid.high:g}, in {share:.1%} of "
        "person-periods. Widen the grid."
        for (name, grid), share in zip(graph.grids.items(), census.outside, strict=True)
        if share > _MOST_OUTSIDE
    ] + [f"no function has {name} as an argument." for name in _unread(graph)]


def simulate(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    plans, measurement = make_plans(settings, engine, stored=policies), settings.GRAPH.measurement
    shown = {f"{k}_{n}": profile(k, n) for n in measurement.observables for k in ("mean", "sd")}
    shown |= {name: d for name, d in measurement.statistics.items() if d.sample.profile}
    # A declared statistic may have a profile's name, so the profiles go by others.
    more = {f"the profile {name}": d for name, d in shown.items()}
    census = take_census(plans, engine, more=more, batches=BATCHES, panel=settings.simulation.panel)
    with engine.team.together():
        moments = census.moments()
        for name in (name for name in settings.estimation.data if name not in moments):
            hint = suggestion(name, moments)
            raise InputError(f'estimation.targets: "{name}" is not a moment. {hint}')
    profiles = pd.DataFrame({name: census.results[f"the profile {name}"] for name in shown})
    profiles.insert(0, "period", profiles.index)
    noise = Markets(settings, engine).noise(census)
    tables = {"moments": fit_table(settings.estimation, moments, noise), "profiles": profiles}
    return Findings(tables, warnings=_warnings(settings.GRAPH, census))


def _accuracy(plans: Plans, engine: Engine) -> pd.DataFrame:
    """Each solution is checked in the economy for which it was made."""
    team, checks = engine.team, plans.economy.settings.verify
    with team.together():
        count = -(-checks.states // len(plans.solutions))
        points = [
            (s, *item) for s in plans.solutions.values() for item in accuracy.sample(s, count)
        ]
    parts = engine.spread(lambda item: accuracy.examine(*item), points, "dense search")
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


def verify(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    graph, plans = settings.GRAPH, make_plans(settings, engine, stored=policies)
    tables = {"accuracy": _accuracy(plans, engine)}
    if settings.verify.finer and (graph.grids or graph.seen):
        columns = {"model": engine.team.by_leader(take_census(plans, engine).moments)}
        for name, points in settings.grid:
            more = min(2 * points - 1, MOST_POINTS)
            label, finer = f"{name}_{more}", with_overrides(settings, {f"grid.{name}": more})
            columns[label] = engine.team.by_leader(Markets(finer, engine, label).cleared().moments)
        if graph.seen:
            half = with_overrides(settings, {"solver.half_draws": True})
            census = Markets(half, engine, "half_draws").cleared()
            columns["half_draws"] = engine.team.by_leader(census.moments)
        tables["finer_grids"] = pd.DataFrame(columns).rename_axis("moment").reset_index()
    loss, limit = tables["accuracy"]["p99"][0], settings.verify.most_loss_pct
    failure = (
        f"at the 99th percentile, choices lose {loss:.3g}% against a dense search; the limit is "
        f"{limit:g}%. Use finer grids or a larger solver.scan. See tables/accuracy.csv."
    )
    obstacle = graph.obstacle_to_euler() if graph.consumption else ""
    warnings = [f"there are no Euler-equation errors, because {obstacle}."] if obstacle else []
    return Findings(tables, "" if loss <= limit else failure, warnings=warnings)
