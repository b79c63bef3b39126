"""Φ(θ, R): a period's utility when labour is chosen with net resources R.

With a labour choice, Φ is a cubic Hermite table whose slopes are the exact u'(c). With fixed labour
it is CRRA utility itself. Both go on in a straight line below the least resources that can be
lived on, which keeps Φ concave.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.models.fund import budget, preferences
from hpcmodels.models.fund.settings import Parameters

TABLE_POINTS = 1024
_MOST_GIVEN_UP = 0.9  # of full-time output, at the foot of the table
_LEAST_CONSUMED = 1e-6  # of output, when labour is fixed


class UtilityTable(NamedTuple):
    """Φ at each level of productivity. `cubics` is empty if labour is fixed."""

    levels: Array
    least: Array
    inverse_step: Array
    cubics: Array  # by level, cell and power; the first and last cells are straight lines
    risk_aversion: float


def make_table(levels: Array, most_resources: float, p: Parameters) -> UtilityTable:
    """A job's economies share it."""
    return _table(tuple(levels), most_resources, p.model_dump_json())


@functools.lru_cache(4)
def _table(given: tuple[float, ...], most_resources: float, parameters: str) -> UtilityTable:
    levels, p = np.array(given), Parameters.model_validate_json(parameters)
    if p.leisure_weight == 0:
        least, none = (_LEAST_CONSUMED - 1) * levels, np.empty((len(levels), 0, 4))
        return UtilityTable(levels, least, np.zeros(len(levels)), none, p.risk_aversion)
    least = -_MOST_GIVEN_UP * levels
    step = (most_resources - least) / (TABLE_POINTS - 1)
    resources = least[:, None] + step[:, None] * np.arange(TABLE_POINTS)
    labour = budget.labour_given_resources(levels[:, None], resources, p)
    consumption = budget.output(levels[:, None], labour, p) + resources
    value = preferences.period_utility(consumption, labour, p)
    slope, rise = step[:, None] / preferences.weight_at_consumption(consumption), np.diff(value)
    cubics = np.zeros((len(levels), TABLE_POINTS + 1, 4))
    cubics[:, 1:, 0], cubics[:, 1:, 1] = value, slope
    cubics[:, 1:-1, 2] = 3 * rise - 2 * slope[:, :-1] - slope[:, 1:]
    cubics[:, 1:-1, 3] = slope[:, :-1] + slope[:, 1:] - 2 * rise
    cubics[:, 0, 0], cubics[:, 0, 1] = value[:, 0] - slope[:, 0], slope[:, 0]
    return UtilityTable(levels, least, 1 / step, cubics, p.risk_aversion)


@inline
def _cubic(table: UtilityTable, level: int, resources: float) -> tuple[float, ...]:
    """How far across its cell R lies, and then the cell's coefficients."""
    position = (resources - at(table.least, level)) * at(table.inverse_step, level) + 1
    cell = min(max(int(position), 0), TABLE_POINTS)
    cubic = table.cubics[np.uint64(level), np.uint64(cell)]
    return position - cell, cubic[0], cubic[1], cubic[2], cubic[3]


@inline
def tabulated_utility(table: UtilityTable, level: int, resources: float) -> float:
    t, a, b, c, d = _cubic(table, level, resources)
    return a + t * (b + t * (c + t * d))


@inline
def crra_utility(table: UtilityTable, level: int, resources: float) -> float:
    feasible = max(resources, at(table.least, level))
    value = preferences.consumption_utility(at(table.levels, level) + feasible, table.risk_aversion)
    return float(value + 1e12 * (1 + abs(value)) * (resources - feasible))


@inline
def has_labour(table: UtilityTable) -> bool:
    return bool(table.cubics.shape[1] > 0)


@inline
def utility(table: UtilityTable, level: int, resources: float) -> float:
    if has_labour(table):
        return tabulated_utility(table, level, resources)
    return crra_utility(table, level, resources)


@inline
def consumption(table: UtilityTable, level: int, resources: float) -> float:
    """From the envelope condition ∂Φ/∂R = u'(c)."""
    if not has_labour(table):
        return float(table.levels[level] + resources)
    t, _, b, c, d = _cubic(table, level, resources)
    slope = (b + t * (2 * c + 3 * t * d)) * table.inverse_step[level]
    return float(preferences.consumption_at_weight(1 / slope))


@kernel
def _evaluate(table: UtilityTable, levels: Array, resources: Array, out: Array) -> None:
    for i in range(len(levels)):
        out[0, i] = utility(table, levels[i], resources[i])
        out[1, i] = consumption(table, levels[i], resources[i])


def utility_and_consumption(table: UtilityTable, levels: Array | int, resources: Array) -> Array:
    """Φ and c, stacked, for level numbers and resources that broadcast together."""
    numbers, amounts = np.broadcast_arrays(levels, resources)
    out = np.empty((2, amounts.size))
    _evaluate(table, numbers.flatten(), amounts.flatten(), out)
    return out.reshape(2, *amounts.shape)
