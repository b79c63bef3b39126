"""A user's model as a problem for the backward-induction or the fixed-point driver."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays, Coordinate, Layout, Variable
from hpcmodels.own.declaring.settings import Iteration
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import search
from hpcmodels.own.solving.bellman import Bellman
from hpcmodels.own.solving.endogenous import EndogenousGrids
from hpcmodels.own.solving.policy import BEND, SLOPE, VALUE, Policy
from hpcmodels.protocol.engine import Problem
from hpcmodels.solve.drivers.backward import BackwardInduction
from hpcmodels.solve.drivers.fixed_point import FixedPoint, FixedPoints, Unit, stored

Named = Mapping[str, Array]

STATIONARY = "stationary"
# Evaluations at once: enough to hide Python's cost, while whole arrays of them stay in the cache.
_ARRAY_BATCH, _KERNEL_BATCH = 30_000, 200_000


def _descriptions(economy: Economy) -> dict[str, str]:
    graph = economy.graph
    described = dict.fromkeys(graph.amounts, "the best choice, given the discrete ones")
    described[VALUE] = "the value, given the discrete choices; -inf where they are not open"
    if graph.lead:
        described[graph.lead] = "the state at each knot; NaN after the last"
        described[SLOPE] = f"the slope of the value in {graph.lead}"
    if economy.endogenous:
        described[BEND] = "a share t of the way to the next knot, add t (1 - t) bend to the line"
    return described


def _rows_in_batch(economy: Economy, outcomes: int) -> int:
    in_kernel = economy.endogenous and len(economy.graph.grids) == 1
    evaluations = _KERNEL_BATCH if in_kernel else _ARRAY_BATCH
    return max(evaluations // (economy.points * outcomes * len(economy.options)), 1)


class _Updater:
    def __init__(self, economy: Economy) -> None:
        self._economy = economy
        self._grids = EndogenousGrids(economy) if economy.endogenous else None

    @np.errstate(all="ignore")
    def __call__(self, bellman: Bellman, rows: range, out: Named, *, check: bool = False) -> None:
        """Fill `out`, whose arrays are (those rows, options, knots)."""
        size = _rows_in_batch(self._economy, bellman.outcomes)
        if len(rows) > size:
            for start in range(0, len(rows), size):
                part = {name: array[start : start + size] for name, array in out.items()}
                self(bellman, rows[start : start + size], part, check=check)
        elif self._grids:
            self._grids.update(bellman, rows, out, check)
        else:
            search.update(bellman, rows, out)

    def last_period(self, period: int) -> dict[str, Array]:
        economy = self._economy
        shape = economy.rows, len(economy.options), economy.knots
        arrays = {name: np.empty(shape) for name in _descriptions(economy)}
        self(Bellman(economy, period, None), range(economy.rows), arrays, check=True)
        return arrays


def _labels(economy: Economy) -> dict[str, Array]:
    labels = {name: economy.nodes[name] for name in economy.graph.others} | economy.option_values
    return labels | ({"knot": np.arange(economy.knots)} if economy.graph.lead else {})


def _backward(economy: Economy, periods: int) -> BackwardInduction:
    labels = {"period": np.arange(periods)} | _labels(economy)
    described, update = _descriptions(economy), _Updater(economy)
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
        arrays = update.last_period(periods - 1)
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
    labels, described, update = _labels(economy), _descriptions(economy), _Updater(economy)
    sizes = {name: len(values) for name, values in labels.items()}

    def step(rows: range, old: Named, new: Named, changes: Array) -> None:
        out = {name: array[rows.start : rows.stop] for name, array in new.items()}
        update(Bellman(economy, 0, Policy(economy, 0, old)), rows, out)
        changes[rows.start : rows.stop] = _change(economy, rows, old, new)

    def build(earlier: Arrays) -> FixedPoint:
        return FixedPoint(
            update.last_period(0),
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
