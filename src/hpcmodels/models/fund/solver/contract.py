"""The Fund's contract with a country.

The state is the borrower's Pareto weight. On arrival at x it is clipped to z, between the weights
at which each side's participation constraint binds. Then c = z, and tomorrow's weight is

    x'(g') = η(z + 2(1 - e) ξ D(g, g')/π(g'|g, e)).

Here e is effort, and ξ is the multiplier of the incentive constraint.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline
from hpcmodels.compiled.vector_math import log
from hpcmodels.io.stores.layout import Arrays, Variable
from hpcmodels.models.fund.budget import allocation_at_weight
from hpcmodels.models.fund.economy import Economy, Shocks, Terms, spending_chance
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
def next_weight(
    shocks: Shocks, terms: Terms, g: int, following: int, z: float, effort: float, xi: float
) -> float:
    chance = spending_chance(shocks, g, following, effort)
    reward = 2 * (1 - effort) * shocks.gain[g, following] / chance if chance > 0 else 0.0
    return float(terms.discount * (1 + terms.interest) * (z + xi * reward))


def static_allocation(economy: Economy, log_weights: Array) -> tuple[Array, Array, Array]:
    """Labour, utility before effort, and output less consumption, by θ and weight."""
    levels, p = economy.levels[:, None], economy.parameters
    labour, utility = allocation_at_weight(levels, log_weights, p)
    return labour, utility, levels * labour**p.labour_share - np.exp(log_weights)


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
