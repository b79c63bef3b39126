"""A contract's solution, on a grid of the borrower's Pareto weight.

On arrival at x the weight is clipped to z, between those at which each side's participation
constraint binds.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline
from hpcmodels.compiled.vector_math import log
from hpcmodels.io.stores.layout import Arrays, Variable
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.transitions import Shocks, effort_effect, next_weight, spending_chance
from hpcmodels.solve.drivers.fixed_point import stored


class Contract(NamedTuple):
    """The solution. `VARIABLES` describes each array."""

    borrower: Array
    lender: Array
    effort: Array
    multiplier: Array
    borrower_on_arrival: Array
    lender_on_arrival: Array
    lowest_weight: Array
    highest_weight: Array


BY_WEIGHT = ("productivity", "spending", "weight")
VARIABLES = {
    name: Variable(BY_WEIGHT[: 2 if name.endswith("_weight") else 3], "float64", text)
    for name, text in {
        "borrower": "the borrower's value at the weight z",
        "lender": "the lender's value at the weight z",
        "effort": "effort at the weight z",
        "multiplier": "multiplier of the incentive constraint at the weight z",
        "borrower_on_arrival": "the borrower's value at the weight x, before it is clipped",
        "lender_on_arrival": "the lender's value at the weight x, before it is clipped",
        "lowest_weight": "weight at which the borrower's participation constraint binds",
        "highest_weight": "weight at which the lender's participation constraint binds",
    }.items()
}


class Weights(NamedTuple):
    """A grid that is even in logs."""

    nodes: Array
    first_log: float
    inverse_step: float


def weight_grid(log_weights: Array) -> Weights:
    step = (log_weights[-1] - log_weights[0]) / (len(log_weights) - 1)
    return Weights(np.exp(log_weights), float(log_weights[0]), float(1 / step))


@inline
def place(grid: Weights, weight: float) -> tuple[int, float]:
    """A weight's cell and its share of the way up it. Values are flat beyond the grid."""
    position = (log(max(weight, 1e-300)) - grid.first_log) * grid.inverse_step
    position = min(max(position, 0.0), len(grid.nodes) - 1.0)
    cell = min(int(position), len(grid.nodes) - 2)
    return cell, position - cell


@inline
def read(values: Array, cell: int, share: float) -> float:
    return float(at(values, cell) + share * (at(values, cell + 1) - at(values, cell)))


@inline
def weight_after(
    shocks: Shocks, terms: Terms, g: int, following: int, z: float, effort: float, xi: float
) -> float:
    """x', if spending moves from `g` to `following`."""
    chance = spending_chance(shocks, g, following, effort)
    ratio = effort_effect(effort) * shocks.gain[g, following] / chance if chance > 0 else 0.0
    return float(next_weight(terms, z, xi * ratio))


def outside_value(economy: Economy, policies: Arrays) -> Array:
    if economy.parameters.outside_option == "default":
        return np.array(stored(policies, "imd", "default_value"))
    return np.array(stored(policies, "imd", "value")[..., economy.no_debt])


def entry_weights(economy: Economy, log_weights: Array, lender: Array, debt: Array) -> Array:
    """By state, the z at which the lender's value is that of the debt taken over."""
    logs = np.empty(economy.shape)
    for s in np.ndindex(economy.shape):
        rising = np.maximum.accumulate(-lender[s])
        logs[s] = np.interp(-debt[s] * economy.due_per_bond, rising, log_weights)
    return np.exp(logs)


def is_viable(contract: Contract) -> bool:
    return bool(np.all(contract.lowest_weight <= contract.highest_weight))


def read_contract(policies: Arrays, name: str) -> Contract:
    return Contract(*(stored(policies, name, key) for key in Contract._fields))
