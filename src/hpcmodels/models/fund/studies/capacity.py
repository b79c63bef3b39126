"""A market's debt capacity: by state, the most debt that is more likely repaid than not.

A rich country would repay more than any country ever borrows, and so more than the grid holds.
For such states the market is solved again on a longer grid with the same step.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.settings import MOST_DEBTS, MOST_POINTS
from hpcmodels.models.fund.solver import market_iteration
from hpcmodels.models.fund.solver.market_solution import Market, read_market
from hpcmodels.models.fund.solver.problem import problem
from hpcmodels.protocol.engine import Engine

_MOST_DOUBLINGS = 3
_TOLERANCE = 1e-5  # a step of the grid moves the gain from default by a thousand times as much


class Capacity(NamedTuple):
    """By state. It is `cut_short` where even the top of the longest grid is repaid."""

    debt: Array
    cut_short: Array


def on_grid(economy: Economy, market: Market) -> Capacity:
    debt = np.where(market.default_probability < 0.5, economy.debts, 0.0).max(axis=-1)
    return Capacity(debt, (debt == economy.debts[-1]) & (economy.variant.kind == "imd"))


def _doubled(economy: Economy, market: Market, engine: Engine) -> tuple[Economy, Market]:
    """The iteration starts from `market`, with default on all the new debts."""
    settings, name, added = economy.settings, economy.name, len(economy.debts) - 1 - economy.no_debt
    grid = {"debts": len(economy.debts) + added, "max_debt": 2 * settings.grid.max_debt}
    solver = {"tolerance": max(settings.solver.tolerance, _TOLERANCE), "start_from": None}
    sections = {
        "grid": settings.grid.model_copy(update=grid),
        "solver": settings.solver.model_copy(update=solver),
    }
    longer = Economy(settings.model_copy(update=sections), name)
    point = market_iteration.fixed_point(longer)
    point.start["default_value"][:] = market.default_value
    point.start["value"][:] = market.default_value[..., None]
    point.start["price"][:] = point.start["payoff"][:] = 0.0
    for key in ("value", "price", "payoff"):
        point.start[key][..., :-added] = getattr(market, key)
    whole = problem(longer.settings, [name])
    units = {name: dataclasses.replace(whole.units[name], build=lambda earlier: point)}
    solution = engine.solve(dataclasses.replace(whole, units=units), "debt capacity")
    return longer, read_market(solution, name)


def market_capacity(economy: Economy, policies: Arrays, engine: Engine) -> Capacity:
    market = read_market(policies, economy.name)
    found = on_grid(economy, market)
    for _ in range(_MOST_DOUBLINGS):
        too_long = 2 * len(economy.debts) > MOST_DEBTS or 2 * market.value.size > MOST_POINTS
        if too_long or not found.cut_short.any():
            break
        try:
            economy, market = _doubled(economy, market, engine)
        except HpcmodelsError:  # no equilibrium was found, and the table's note will say "at least"
            break
        debt, cut_short = on_grid(economy, market)
        found = Capacity(np.where(found.cut_short, debt, found.debt), found.cut_short & cut_short)
    return found
