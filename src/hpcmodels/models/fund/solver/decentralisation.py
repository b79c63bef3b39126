"""A contract as long-term debt and insurance, at the prices that support it.

    Q(s'|z, s) = Pr(s'|s, e) max(1, x'/z')/(1 + r),    q(z, s) = Σ Q (p + δ q(z', s'))

State prices rise above their risk-free level only where the lender's constraint binds.
"""

import functools

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.io.stores.layout import Arrays, Variable
from hpcmodels.models.fund import transitions
from hpcmodels.models.fund.budget import bond_payoff
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.solver.contract_solution import (
    BY_WEIGHT,
    Contract,
    Weights,
    is_viable,
    place,
    read,
    read_contract,
    weight_after,
    weight_grid,
)
from hpcmodels.models.fund.transitions import Shocks, spending_chance
from hpcmodels.solve.drivers.fixed_point import FixedPoint, Named, Unit, stored

_BY_NEXT = (*BY_WEIGHT, "next_spending")
VARIABLES = {
    "price": Variable(BY_WEIGHT, "float64", "price of the long bond"),
    "due": Variable(BY_WEIGHT, "float64", "debt at the start of the period, after insurance"),
    "issued": Variable(BY_WEIGHT, "float64", "debt at the end of the period"),
    "next_weight": Variable(_BY_NEXT, "float64", "next period's weight before it is clipped"),
    "wedge": Variable(_BY_NEXT, "float64", "reward for effort: next weight over eta z, less 1"),
    "insurance": Variable(
        _BY_NEXT, "float64", "debt due next period less debt issued, averaged over productivity"
    ),
}


@inline
def _bond_value(
    terms: Terms, chances: Array, x: float, cell: int, share: float, prices: Array, bounds: Array
) -> float:
    """The mean over θ' of max(1, x'/z') (p + δq). `bounds` has each θ's two, and q at them."""
    total = 0.0
    for k in range(len(chances)):
        low, high, premium = bounds[0, k], bounds[1, k], 1.0
        if x < low:
            price = bounds[2, k]
        elif x > high:
            premium, price = x / high, bounds[3, k]
        else:
            price = read(prices[k], cell, share)
        total += chances[k] * premium * bond_payoff(terms, price)
    return total


@kernel
def _update(
    first: int,
    stop: int,
    shocks: Shocks,
    terms: Terms,
    grid: Weights,
    contract: Contract,
    bounds: Array,
    old: Array,
    new: Array,
) -> None:
    for h in range(len(bounds)):
        for k in range(len(old)):
            for side in range(2):
                cell, share = place(grid, bounds[h, side, k])
                bounds[h, 2 + side, k] = read(old[k, h], cell, share)
    for level in range(first, stop):
        chances = shocks.transitions[level]
        for g in range(len(bounds)):
            for i in range(len(grid.nodes)):
                effort, xi = contract.effort[level, g, i], contract.multiplier[level, g, i]
                total = 0.0
                for h in range(len(bounds)):
                    chance = spending_chance(shocks, g, h, effort)
                    if chance > 0:
                        x = weight_after(shocks, terms, g, h, grid.nodes[i], effort, xi)
                        cell, share = place(grid, x)
                        value = _bond_value(terms, chances, x, cell, share, old[:, h], bounds[h])
                        total += chance * value
                new[level, g, i] = total / (1 + terms.interest)


def ceilings(economy: Economy, contract: Contract) -> Array:
    """The weights above which the lender's constraint binds."""
    return np.where(economy.variant.kind == "one_sided", np.inf, contract.highest_weight)


def next_weights(economy: Economy, contract: Contract) -> Array:
    """x' by state, weight and g'. It is NaN where g' cannot follow."""
    shocks, effort = economy.shocks, contract.effort[..., None]
    gain = shocks.gain[:, None]
    chance = transitions.at_effort(effort, shocks.high_effort[:, None], gain)
    ratio = transitions.effort_effect(effort) * gain / np.where(chance > 0, chance, np.nan)
    weights, xi = np.exp(economy.log_weights)[:, None], contract.multiplier[..., None]
    return np.asarray(transitions.next_weight(economy.terms, weights, xi * ratio))


def _positions(economy: Economy, contract: Contract, arrays: Named) -> Named:
    terms, logs, price = economy.terms, economy.log_weights, arrays["price"]
    transfer = economy.allocation(logs).transfer
    due = contract.lender / bond_payoff(terms, price)
    issued, following = (contract.lender - transfer) / price, next_weights(economy, contract)
    insurance = np.zeros(following.shape) - issued[..., None]
    for k, h in np.ndindex(economy.shape):
        z = following[..., h].clip(contract.lowest_weight[k, h], contract.highest_weight[k, h])
        chances = economy.shocks.transitions[:, k, None, None]
        insurance[..., h] += chances * np.interp(np.log(z), logs, due[k, h])
    wedge = following / (economy.impatience * np.exp(logs)[:, None]) - 1
    return dict(zip(VARIABLES, (price, due, issued, following, wedge, insurance), strict=True))


def _fixed_point(economy: Economy, earlier: Arrays) -> FixedPoint | Named:
    contract = read_contract(earlier, economy.name)
    shape = (*contract.effort.shape, economy.shape[1])
    if not is_viable(contract):
        return {name: np.full(shape[: len(v.dims)], np.nan) for name, v in VARIABLES.items()}
    model = economy.shocks, economy.terms, weight_grid(economy.log_weights), contract
    bounds = np.stack([contract.lowest_weight.T, ceilings(economy, contract).T] * 2, axis=1)

    def step(rows: range, old: Named, new: Named, changes: Array) -> None:
        was, price, mine = old["price"], new["price"], slice(rows.start, rows.stop)
        _update(rows.start, rows.stop, *model, bounds.copy(), was, price)
        changes[mine] = np.abs(price[mine] - was[mine]).max(axis=(1, 2))

    return FixedPoint(
        {"price": np.full(shape[:-1], economy.terms.safe_price)},
        step,
        frozenset({"price"}),
        economy.settings.solver.fund_tolerance,
        finish=functools.partial(_positions, economy, contract),
    )


def unit_name(name: str) -> str:
    return f"{name}_debt"


def unit(economy: Economy) -> Unit:
    return Unit(VARIABLES, functools.partial(_fixed_point, economy))


def position(policies: Arrays, name: str, variable: str) -> Array:
    return stored(policies, unit_name(name), variable)
