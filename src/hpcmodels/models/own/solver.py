"""A user's model as a problem for the backward-induction or the fixed-point driver."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from hpcmodels.io.layout import Array, Arrays, Coordinate, Layout, Variable
from hpcmodels.models.engine import Problem
from hpcmodels.models.own import endogenous, search
from hpcmodels.models.own.bellman import Bellman
from hpcmodels.models.own.economy import Economy
from hpcmodels.models.own.graph import FEASIBLE
from hpcmodels.models.own.policy import SLOPE, VALUE, Policy
from hpcmodels.models.own.settings import Iteration
from hpcmodels.solve.backward import BackwardInduction
from hpcmodels.solve.fixed_point import FixedPoint, FixedPoints, Unit, stored

Named = Mapping[str, Array]

STATIONARY = "stationary"
BATCH = 30_000  # evaluations in one array: enough to hide Python's cost, and still in the cache


def _descriptions(economy: Economy) -> dict[str, str]:
    graph = economy.graph
    described = dict.fromkeys(graph.amounts, "the best choice, given the discrete ones")
    described[VALUE] = "the value, given the discrete choices; -inf where they are not open"
    if graph.lead:
        described[graph.lead] = "the state at each knot; NaN after the last"
        described[SLOPE] = f"the slope of the value in {graph.lead}"
    return described


def _empty(economy: Economy) -> dict[str, Array]:
    shape = economy.rows, len(economy.options), economy.knots
    return {name: np.empty(shape) for name in _descriptions(economy)}


def _rows_in_batch(economy: Economy, outcomes: int) -> int:
    return max(BATCH // (economy.points * outcomes * len(economy.options)), 1)


@np.errstate(all="ignore")
def update(bellman: Bellman, rows: range, out: Named, *, check: bool = False) -> None:
    """Fill `out`, whose arrays are (those rows, options, knots)."""
    economy, size = bellman.economy, _rows_in_batch(bellman.economy, bellman.outcomes)
    for start in range(0, len(rows), size):
        states = economy.states_of(rows[start : start + size])
        for number, option in enumerate(economy.options):
            part = {name: array[start : start + size, number] for name, array in out.items()}
            if economy.endogenous:
                _on_endogenous_grids(bellman, states, option, part, check)
            else:
                search.solve_option(bellman, states | option, part)


def _on_endogenous_grids(
    bellman: Bellman, states: Named, option: Named, out: Named, check: bool
) -> None:
    """Where the option is not open, nothing is evaluated."""
    economy, part = bellman.economy, out
    is_open = np.ones(len(out[VALUE]), bool)
    if FEASIBLE in economy.graph.rules:
        is_open &= np.ravel(economy.scope(bellman.period, states, option).number(FEASIBLE) != 0)
    if not is_open.all():
        endogenous.close(economy, out)
        states = {name: column[is_open] for name, column in states.items()}
        part = {name: array[is_open] for name, array in out.items()}
    if is_open.any():
        if check:
            endogenous.check_derivatives(bellman, {**states, **option})
        endogenous.solve_option(bellman, {**states, **option}, part)
    if part is not out:
        for name, array in out.items():
            array[is_open] = part[name]


def _last_period(economy: Economy, period: int) -> dict[str, Array]:
    arrays = _empty(economy)
    update(Bellman(economy, period, None), range(economy.rows), arrays, check=True)
    return arrays


def _labels(economy: Economy) -> dict[str, Array]:
    labels = {name: economy.nodes[name] for name in economy.graph.others} | economy.option_values
    return labels | ({"knot": np.arange(economy.knots)} if economy.graph.lead else {})


def _backward(economy: Economy, periods: int) -> BackwardInduction:
    labels = {"period": np.arange(periods)} | _labels(economy)
    described = _descriptions(economy)
    layout = Layout(
        {name: len(values) for name, values in labels.items()},
        {name: Variable(tuple(labels), "float64", text) for name, text in described.items()},
        {f"period-{t}": tuple((name, t) for name in described) for t in reversed(range(periods))},
        {name: Coordinate((name,), values) for name, values in labels.items()},
    )
    # The driver splits the first states, and leaves as many of the last as fit in a batch.
    most = _rows_in_batch(economy, len(economy.outcomes(0).chances))
    split = next(n for n in range(len(labels)) if math.prod(economy.shape[n:]) <= most)
    shape, size = economy.shape[:split], math.prod(economy.shape[split:])

    def terminal() -> Named:
        arrays = _last_period(economy, periods - 1)
        return {name: array.reshape(layout.chunk_shape(name)) for name, array in arrays.items()}

    def step(period: int, row: tuple[int, ...], following: Named, out: Named) -> None:
        first = size * int(np.ravel_multi_index(row, shape)) if row else 0
        bellman = Bellman(economy, period, Policy(economy, period + 1, following))
        flat = {name: array.reshape(size, -1, economy.knots) for name, array in out.items()}
        update(bellman, range(first, first + size), flat, check=period == 0)

    return BackwardInduction(layout, terminal, step, shape, frozenset(described))


@np.errstate(all="ignore")
def _change(economy: Economy, rows: range, old: Named, new: Named) -> Array:
    """Each row's largest change in value. Knots move, so both are read on the grid."""
    before, after = (arrays[VALUE][rows.start : rows.stop] for arrays in (old, new))
    if economy.endogenous:
        lead = economy.graph.lead
        before, after = (
            Policy(economy, 0, arrays).on_rows(rows, economy.nodes[lead][1:])
            for arrays in (old, new)
        )
    change = np.where(before == after, 0.0, np.abs(after - before) / (1 + np.abs(after)))
    opened_or_closed = np.isneginf(before) != np.isneginf(after)
    return np.asarray(np.where(opened_or_closed, 1.0, change).reshape(len(rows), -1).max(axis=1))


def _stationary(economy: Economy, solver: Iteration) -> FixedPoints:
    labels, described = _labels(economy), _descriptions(economy)
    sizes = {name: len(values) for name, values in labels.items()}

    def step(rows: range, old: Named, new: Named, changes: Array) -> None:
        out = {name: array[rows.start : rows.stop] for name, array in new.items()}
        update(Bellman(economy, 0, Policy(economy, 0, old)), rows, out)
        changes[rows.start : rows.stop] = _change(economy, rows, old, new)

    def build(earlier: Arrays) -> FixedPoint:
        return FixedPoint(
            _last_period(economy, 0),
            step,
            frozenset(described),
            solver.tolerance,
            finish=lambda arrays: {n: a.reshape(tuple(sizes.values())) for n, a in arrays.items()},
            advice="Check that the discount is below 1, or raise solver.max_iterations.",
        )

    variables = {name: Variable(tuple(labels), "float64", text) for name, text in described.items()}
    coordinates = {name: Coordinate((name,), values) for name, values in labels.items()}
    units = {STATIONARY: Unit(variables, build)}
    return FixedPoints(sizes, units, coordinates, solver.max_iterations)


def problem(economy: Economy) -> Problem:
    solver = economy.settings.solver
    if isinstance(solver, Iteration):
        return _stationary(economy, solver)
    assert economy.model.periods
    return _backward(economy, economy.model.periods)


class Solution:
    """The policy of each period, from stored arrays."""

    def __init__(self, economy: Economy, arrays: Arrays) -> None:
        self.economy, self._arrays = economy, arrays
        self._policy = functools.cache(self._read)

    def _read(self, period: int) -> Policy:
        economy, arrays = self.economy, self._arrays
        names = _descriptions(economy)
        if economy.model.periods:
            return Policy(economy, period, {name: arrays.chunk(name, period) for name in names})
        return Policy(economy, 0, {name: stored(arrays, STATIONARY, name) for name in names})

    def policy(self, period: int) -> Policy:
        return self._policy(period if self.economy.model.periods else 0)

    def bellman(self, period: int) -> Bellman:
        is_last = period + 1 == self.economy.model.periods
        return Bellman(self.economy, period, None if is_last else self.policy(period + 1))
