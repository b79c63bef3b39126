"""A market economy's solution: long-term debt that can be defaulted on (imd), or cannot (im)."""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays, Variable
from hpcmodels.models.fund import budget
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.solver.utility_table import utility_and_consumption
from hpcmodels.solve.drivers.fixed_point import stored


class Market(NamedTuple):
    """The solution. `variables` describes each array."""

    value: Array
    default_value: Array
    payoff: Array
    price: Array
    continuation: Array
    effort: Array
    default_effort: Array
    default_probability: Array
    default_threshold: Array
    value_if_default: Array
    value_if_repay: Array
    next_price: Array
    lowest_choice: Array
    highest_choice: Array


def variables(debt: str) -> dict[str, Variable]:
    state = ("productivity", "spending")
    by_debt, by_end = (*state, debt), (*state, "iid_spending", debt)
    floats = {
        "value": (by_debt, "value before iid spending is seen"),
        "default_value": (state, "value of exclusion before iid spending is seen"),
        "payoff": (by_debt, "what a bond is worth to its holder, before iid spending is seen"),
        "price": (by_debt, "bond price, by next period's debt"),
        "continuation": (by_debt, "discounted value less the cost of effort, by next debt"),
        "effort": (by_debt, "effort, by next period's debt"),
        "default_effort": (state, "effort while excluded"),
        "default_probability": (by_debt, "chance of default, over iid spending"),
        "default_threshold": (by_debt, "iid spending at which the country is indifferent, if any"),
        "value_if_default": (by_end[:-1], "value of defaulting"),
        "value_if_repay": (by_end, "value of repaying"),
        "next_price": (by_end, "mean price of the debt chosen, if it repays"),
    }
    return {name: Variable(dims, "float64", text) for name, (dims, text) in floats.items()} | {
        "lowest_choice": Variable(by_end, "int32", "lowest index of next debt that is chosen"),
        "highest_choice": Variable(by_end, "int32", "highest index of next debt that is chosen"),
    }


def iid_ends(economy: Economy) -> Array:
    noise = economy.shocks.noise
    return np.array([-noise, noise] if noise else [0.0])


def total_spending(economy: Economy) -> Array:
    """g^c + g^d, by g^c and end."""
    return np.asarray(economy.shocks.spending[:, None] + iid_ends(economy))


def autarky_utility(economy: Economy, *, in_default: bool) -> Array:
    """A period's utility with no borrowing, by state and end."""
    numbers = np.arange(economy.shape[0])[:, None, None] + in_default * economy.shape[0]
    utility = utility_and_consumption(economy.utility_table, numbers, -total_spending(economy))[0]
    return np.asarray(utility - in_default * economy.parameters.default_stigma)


def read_market(policies: Arrays, name: str) -> Market:
    return Market(*(stored(policies, name, key) for key in Market._fields))


def choice_probabilities(
    economy: Economy, market: Market, s: tuple[int, int]
) -> tuple[Array, Array]:
    """In one state, Pr(j) and the resources that choice j leaves, by end, debt and j."""
    terms, debts = economy.terms, economy.debts
    spending = total_spending(economy)[s[1], :, None, None]
    resources = budget.resources(terms, debts[:, None], debts, market.price[s], spending)
    choices = np.arange(len(debts))
    likely = (market.lowest_choice[s][..., None] <= choices) & (
        choices <= market.highest_choice[s][..., None]
    )
    chances = likely.astype(float)
    if terms.taste_shock:
        utility = utility_and_consumption(economy.utility_table, s[0], resources[likely])[0]
        rest = (market.continuation[s] - market.value_if_repay[s][..., None])[likely]
        chances[likely] = np.exp(np.minimum(utility + rest, 0) / terms.taste_shock)
    return chances / np.maximum(chances.sum(axis=-1, keepdims=True), 1e-300), resources
