"""A solution's accuracy at simulated states: Euler-equation errors, and the loss against search."""

from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Values
from hpcmodels.own.declaring.graph import LIMIT
from hpcmodels.own.economy import index_of
from hpcmodels.own.simulating.simulation import Cohort, periods_of
from hpcmodels.own.solving.bellman import Bellman, numerical_marginal
from hpcmodels.own.solving.policy import VALUE
from hpcmodels.own.solving.search import best_choices
from hpcmodels.own.solving.solver import Solution

_SCANS = 200, 30, 10  # for one continuous choice, two, and more


@np.errstate(all="ignore")
def sample(solution: Solution, count: int) -> list[tuple[int, dict[str, Array]]]:
    """States and choices by period: of the first `count` people, each in one period, in turn."""
    economy, model = solution.economy, solution.economy.model
    names = [*model.states, *model.choices]
    names += [index_of(name) for name in model.states if name not in economy.graph.grids]
    periods = periods_of(economy)
    turn = np.arange(count) * periods // count
    points = [
        (period, {name: scope[name][turn == period] for name in names})
        for period, scope in enumerate(Cohort(solution, range(count)).lives())
        if period in turn
    ]
    if model.periods:
        return points
    return [(0, {name: np.concatenate([point[name] for _, point in points]) for name in names})]


def euler_errors(bellman: Bellman, point: Values) -> Array:
    """|c* / c - 1| where saving is above its limit; c* meets the Euler equation, given tomorrow.

    Marginal utility comes from the utility itself. c* follows from its elasticity at c.
    """
    economy, period, name = bellman.economy, bellman.period, bellman.economy.graph.consumption
    scope = economy.scope(period, point)
    saving, consumption = scope["saving"], point[name]
    _, wanted = bellman.worth_of_saving({**point, "saving": saving}, numerical_marginal)
    now, more = (
        numerical_marginal(economy, period, {**point, name: consumption * factor})
        for factor in (1, 1.01)
    )
    errors = np.abs(np.expm1(np.log(wanted / now) * np.log(1.01) / np.log(more / now)))
    return np.asarray(errors[(saving - scope[LIMIT] > 1e-6 * consumption) & np.isfinite(errors)])


def losses(bellman: Bellman, point: Values) -> tuple[Array, Array]:
    """The value that a dense search gains over the policy's choices, and the value that it finds.

    With taste shocks any discrete option may be right, so the search keeps the one taken.
    """
    economy, graph = bellman.economy, bellman.economy.graph
    states = {name: values for name, values in point.items() if name not in graph.amounts}
    scan = _SCANS[min(len(graph.amounts), len(_SCANS)) - 1]
    options: list[Any] = [{}] if economy.taste_shock else economy.options
    best = np.max([best_choices(bellman, states | o, scan)[VALUE] for o in options], axis=0)
    return np.maximum(best - bellman.objective(point), 0), best


@np.errstate(all="ignore")
def examine(solution: Solution, period: int, point: Values) -> dict[str, list[float]]:
    economy, bellman = solution.economy, solution.bellman(period)
    loss, value = losses(bellman, point)
    found = {"loss": loss, "value": value}
    if name := economy.graph.consumption:
        found["worth"] = np.abs(numerical_marginal(economy, period, point) * point[name])
    if not economy.graph.obstacle_to_euler():
        found["euler"] = euler_errors(bellman, point)
    return {name: values.tolist() for name, values in found.items()}
