"""A solution's accuracy at simulated states: Euler-equation errors, and the loss against search."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Values
from hpcmodels.own.declaring.graph import LIMIT
from hpcmodels.own.lotteries import index_of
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
    names = [*model.states, *economy.graph.seen, *model.choices]
    names += [index_of(name) for name in model.states if name not in economy.graph.grids]
    periods = periods_of(economy)
    turn = np.arange(count) * periods // count
    cohort, points = Cohort(solution, range(count)), []
    for period, scope in enumerate(cohort.lives()):
        if (mine := (turn if cohort.present is None else turn[cohort.present]) == period).any():
            points.append((period, {n: np.broadcast_to(scope[n], mine.shape)[mine] for n in names}))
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
    options = {} if economy.taste_shock else economy.every_option(1)
    best = np.atleast_2d(best_choices(bellman, states | options, scan)[VALUE]).max(axis=0)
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
