"""The first best: no participation constraint, and effort that can be contracted on.

The weight falls by the factor η each period. On a grid whose step divides log η it lands on a
node, so one sweep from the lowest weights upwards solves the problem.
"""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Variable
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.preferences import best_effort, effort_disutility
from hpcmodels.models.fund.solver.contract_solution import VARIABLES
from hpcmodels.models.fund.transitions import at_effort
from hpcmodels.solve.drivers.fixed_point import Named, Unit

_WIDEST_STEP = 0.011  # in log weight
_FORGOTTEN = 1e-9  # the discount on the guess at the foot of the grid
_MOST_POINTS = 10_000_000


def _nodes_per_period(economy: Economy) -> int:
    return math.ceil(-math.log(economy.impatience) / _WIDEST_STEP)


def log_weights(economy: Economy) -> Array:
    grid, fall = economy.settings.grid, -math.log(economy.impatience)
    terms = economy.terms
    # Above this weight, even full-time work at the best productivity leaves the lender a loss.
    affordable = (1 - terms.discount) * economy.levels.max() * (1 + 1 / terms.interest)
    top, each = math.log(max(1.0, grid.max_weight, affordable)), _nodes_per_period(economy)
    horizon = -math.log(_FORGOTTEN) / math.log(1 + terms.interest)
    count = each * math.ceil((top - math.log(grid.min_weight)) / fall + horizon)
    if count * math.prod(economy.shape) > _MOST_POINTS:
        raise InputError(
            f"the first best would need {count:,} weights, because β(1 + r) or 1 + r is so near 1. "
            'Leave "first_best" out of study.economies.'
        )
    return np.asarray(top - fall / each * np.arange(count)[::-1])


def solve(economy: Economy) -> Named:
    terms, shocks, logs = economy.terms, economy.shocks, log_weights(economy)
    _, utility, transfer = economy.allocation(logs)
    values = np.stack(
        np.broadcast_arrays(
            utility[:, None] / (1 - terms.discount), transfer * (1 + 1 / terms.interest)
        )
    )
    effort, each = np.zeros(transfer.shape), _nodes_per_period(economy)
    discounts = np.array([terms.discount, 1 / (1 + terms.interest)])[:, None, None, None]
    for start in range(each, len(logs), each):
        now = slice(start, start + each)
        ahead = np.einsum("ab,sbgz->sagz", shocks.transitions, values[..., start - each : start])
        high, gain = (
            discounts * np.einsum("gh,sahz->sagz", matrix, ahead)
            for matrix in (shocks.high_effort, shocks.gain)
        )
        weights = np.exp(np.maximum(logs[now], -600))
        effort[..., now] = e = best_effort(terms, gain[0] + gain[1] / weights)
        values[..., now] = at_effort(e, high, gain)
        values[0, ..., now] += utility[:, None, now] - effort_disutility(terms, e)
        values[1, ..., now] += transfer[..., now]
    return {
        "borrower": np.ascontiguousarray(values[0]),
        "lender": np.ascontiguousarray(values[1]),
        "effort": effort,
    }


def unit(economy: Economy) -> Unit:
    dims = ("productivity", "spending", "first_best_log_weight")
    variables = {
        name: Variable(dims, "float64", VARIABLES[name].description)
        for name in ("borrower", "lender", "effort")
    }
    return Unit(variables, lambda earlier: solve(economy))
