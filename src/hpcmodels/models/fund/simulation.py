"""Moving countries through time, in a market economy or under a contract.

A country's draws depend on its number and the period alone, so all economies share them. Spending
can still differ between economies, through effort. The kernels record only states and choices;
the rest follows from those.
"""

import abc
from typing import NamedTuple

import numpy as np

from hpcmodels.io.layout import Arrays
from hpcmodels.models.fund import decentralisation
from hpcmodels.models.fund.borrowing import Menu, resources
from hpcmodels.models.fund.budget import Budget, utility, utility_and_consumption
from hpcmodels.models.fund.contract import (
    Contract,
    Weights,
    entry_weights,
    next_weight,
    place,
    read,
    read_contract,
    static_allocation,
    weight_grid,
)
from hpcmodels.models.fund.economy import Economy, Shocks, Terms, spending_chance
from hpcmodels.models.fund.market import Market, read_market
from hpcmodels.parallel.jit import Array, inline, kernel
from hpcmodels.parallel.vector_math import exp
from hpcmodels.simulate.draws import Key, uniform

_PRODUCTIVITY, _SPENDING, _NOISE, _END, _BORROWING, _REENTRY = range(6)  # streams of draws
FREE = EXCLUDED = -1

RECORDED = {
    "productivity": "theta, before any penalty for default",
    "spending": "government spending",
    "output": "output",
    "consumption": "consumption",
    "labour": "labour",
    "effort": "effort",
    "primary_surplus": "primary surplus over output",
    "debt": "debt at the end of the period; NaN while excluded",
    "debt_to_gdp": "the same over output",
    "price": "bond price; NaN while excluded",
    "spread": "yearly spread, at most 1; NaN while excluded",
    "default": "1 in the period of a default",
    "excluded": "1 from the period of a default until re-entry",
    "periods_with_access": "periods since the last exclusion, this one included",
    "weight": "the borrower's Pareto weight z, under a contract",
    "borrower_binds": "1 if the borrower's participation constraint binds",
    "lender_binds": "1 if the lender's participation constraint binds",
    "state": "index of productivity times the number of spending levels, plus that of spending",
}
Outcomes = dict[str, Array]


class Countries(NamedTuple):
    """Where each country stands at the start of a period.

    Attributes:
        position: The index of its debt or EXCLUDED; under a contract, its weight on arrival.
    """

    keys: Array
    level: Array
    spending: Array
    position: Array
    with_access: Array

    def copy(self) -> "Countries":
        return Countries(*(array.copy() for array in self))


class Spell(NamedTuple):
    """Periods to simulate. The shocks that follow each can be forced, by their index."""

    first: int
    periods: int
    level: int = FREE
    spending: int = FREE
    worst_noise: bool = False  # from the second period on


@inline
def _next_state(
    shocks: Shocks,
    cumulative: Array,
    spell: Spell,
    key: Key,
    period: int,
    s: tuple[int, int],
    effort: float,
) -> tuple[int, int]:
    """Both by the inverse of their distribution function."""
    draw, below, level = uniform(key, period, _PRODUCTIVITY), cumulative[s[0]], 0
    for k in range(len(below) - 1):
        level += below[k] <= draw
    draw, g = uniform(key, period, _SPENDING), 0
    for k in range(len(shocks.spending) - 1):
        draw -= spending_chance(shocks, s[1], k, effort)
        g += draw >= 0
    return (
        level if spell.level == FREE else spell.level,
        g if spell.spending == FREE else spell.spending,
    )


@inline
def _draw_debt(
    budget: Budget,
    terms: Terms,
    menu: Menu,
    market: Market,
    at_end: tuple[int, int, int, int],
    spending: float,
    draw: float,
) -> int:
    choice, last = np.int64(market.lowest_choice[at_end]), market.highest_choice[at_end]
    debt, inclusive = menu.debts[at_end[3]], market.value_if_repay[at_end]
    while choice < last:
        value = utility(budget, menu.level, resources(terms, menu, debt, spending, int(choice)))
        draw -= exp((value + menu.continuation[choice] - inclusive) / terms.taste_shock)
        if draw < 0:
            break
        choice += 1
    return int(choice)


@kernel
def _advance_market(
    budget: Budget,
    shocks: Shocks,
    terms: Terms,
    cumulative: Array,
    debts: Array,
    no_debt: int,
    market: Market,
    countries: Countries,
    spell: Spell,
    history: Array,
) -> None:
    last = market.value_if_default.shape[2] - 1
    for c in range(len(countries.keys)):
        key, level, g = countries.keys[c], countries.level[c], countries.spending[c]
        i, with_access = int(countries.position[c]), countries.with_access[c]
        for step in range(spell.periods):
            period = spell.first + step
            t = 1.0 if spell.worst_noise and step > 0 else uniform(key, period, _NOISE)
            repays = i != EXCLUDED
            if repays and market.default_probability[level, g, i] > 0:
                low = market.value_if_repay[level, g, 0, i] - market.value_if_default[level, g, 0]
                high = (
                    market.value_if_repay[level, g, last, i]
                    - market.value_if_default[level, g, last]
                )
                repays = low + t * (high - low) >= 0
            if repays:
                end = last if uniform(key, period, _END) < t else 0
                spending = shocks.spending[g] + shocks.noise * (2 * end - 1)
                menu = Menu(level, debts, market.price[level, g], market.continuation[level, g])
                draw = uniform(key, period, _BORROWING)
                j = _draw_debt(budget, terms, menu, market, (level, g, end, i), spending, draw)
                effort, with_access = market.effort[level, g, j], with_access + 1
            else:
                j, effort, with_access = EXCLUDED, market.default_effort[level, g], 0
            if history.shape[2]:
                record = history[:, c, step]
                record[0], record[1], record[2], record[3] = level, g, i, j
                record[4], record[5], record[6] = t, effort, with_access
            i = no_debt if j == EXCLUDED and uniform(key, period, _REENTRY) < terms.reentry else j
            level, g = _next_state(shocks, cumulative, spell, key, period, (level, g), effort)
        countries.level[c], countries.spending[c] = level, g
        countries.position[c], countries.with_access[c] = i, with_access


@kernel
def _advance_contract(
    shocks: Shocks,
    terms: Terms,
    cumulative: Array,
    grid: Weights,
    contract: Contract,
    countries: Countries,
    spell: Spell,
    history: Array,
) -> None:
    for step in range(spell.periods):  # countries inside, as each period waits for the last
        for c in range(len(countries.keys)):
            s, x = (countries.level[c], countries.spending[c]), countries.position[c]
            z = min(max(x, contract.lowest_weight[s]), contract.highest_weight[s])
            cell, share = place(grid, z)
            effort = read(contract.effort[s], cell, share)
            if history.shape[2]:
                record = history[:, c, step]
                record[0], record[1], record[2], record[3] = s[0], s[1], cell, share
                record[4], record[5], record[6] = x, effort, z
            key, period = countries.keys[c], spell.first + step
            level, g = _next_state(shocks, cumulative, spell, key, period, s, effort)
            xi = read(contract.multiplier[s], cell, share)
            countries.level[c], countries.spending[c] = level, g
            countries.position[c] = next_weight(shocks, terms, s[1], g, z, effort, xi)


class Simulator(abc.ABC):
    def __init__(self, economy: Economy) -> None:
        self.economy = economy
        self._cumulative = economy.shocks.transitions.cumsum(axis=1)

    @abc.abstractmethod
    def positions(self, debt: Array) -> tuple[Array, Array]:
        """By state: where a country starts with this debt, and whether that is too much to take."""

    @abc.abstractmethod
    def _advance(self, countries: Countries, spell: Spell, history: Array) -> None: ...

    @abc.abstractmethod
    def _outcomes(self, level: Array, g: Array, history: Array) -> Outcomes: ...

    def start(self, keys: Array, level: Array | int, g: Array | int, positions: Array) -> Countries:
        level, g = (np.full(len(keys), index) for index in (level, g))
        return Countries(keys, level, g, positions[level, g], np.full(len(keys), 10**6))

    def skip(self, countries: Countries, spell: Spell) -> None:
        """Move the countries on, and record nothing."""
        self._advance(countries, spell, np.empty((7, len(countries.keys), 0)))

    def run(self, countries: Countries, spell: Spell) -> Outcomes:
        """Move the countries on, and give all that is RECORDED, by country and period."""
        history = np.empty((7, len(countries.keys), spell.periods))
        self._advance(countries, spell, history)
        level, g = history[:2].astype(np.int64)
        out = self._outcomes(level, g, history)
        return out | {
            "productivity": self.economy.levels[level],
            "effort": history[5],
            "primary_surplus": 1 - (out["consumption"] + out["spending"]) / out["output"],
            "debt_to_gdp": out["debt"] / out["output"],
            "spread": np.minimum(self.economy.spread(out["price"]), 1.0),
            "state": level * self.economy.shape[1] + g,
        }


class MarketSimulator(Simulator):
    def __init__(self, economy: Economy, policies: Arrays) -> None:
        super().__init__(economy)
        self._market, self._budget = read_market(policies, economy.name), economy.budget

    def positions(self, debt: Array) -> tuple[Array, Array]:
        debts = self.economy.debts
        return np.abs(debt[..., None] - debts).argmin(axis=-1).astype(float), debt > debts[-1]

    def _advance(self, countries: Countries, spell: Spell, history: Array) -> None:
        e = self.economy
        model = self._budget, e.shocks, e.terms, self._cumulative, e.debts, e.no_debt
        _advance_market(*model, self._market, countries, spell, history)

    def _outcomes(self, level: Array, g: Array, history: Array) -> Outcomes:
        economy, terms, budget = self.economy, self.economy.terms, self._budget
        i, j = history[2:4].astype(np.int64)
        excluded = j == EXCLUDED
        spending = economy.shocks.spending[g] + economy.shocks.noise * (2 * history[4] - 1)
        price = np.where(excluded, np.nan, self._market.price[level, g, j])
        owed, debt = economy.debts[i], np.where(excluded, np.nan, economy.debts[j])
        raised = price * (debt - terms.unmatured * owed) - terms.payment * owed
        net = np.where(excluded, 0.0, raised) - spending
        working = level + excluded * economy.shape[0]
        consumption = utility_and_consumption(budget, working, net)[1]
        output, absent = consumption - net, np.full(level.shape, np.nan)
        labour = (output / budget.levels[working]) ** (1 / budget.labour_share)
        return {
            "spending": spending,
            "output": output,
            "consumption": consumption,
            "labour": labour if economy.parameters.leisure_weight else np.ones(level.shape),
            "debt": debt,
            "price": price,
            "default": 1.0 * (excluded & (i != EXCLUDED)),
            "excluded": 1.0 * excluded,
            "periods_with_access": history[6],
        } | dict.fromkeys(("weight", "borrower_binds", "lender_binds"), absent)


class ContractSimulator(Simulator):
    def __init__(self, economy: Economy, policies: Arrays) -> None:
        super().__init__(economy)
        self._contract = read_contract(policies, economy.name)
        self._price = decentralisation.position(policies, economy.name, "price")
        self._grid = weight_grid(economy.log_weights)
        self._labour = static_allocation(economy, economy.log_weights)[0]

    def positions(self, debt: Array) -> tuple[Array, Array]:
        contract = self._contract
        weights = entry_weights(self.economy, self.economy.log_weights, contract.lender, debt)
        bounded = weights.clip(contract.lowest_weight, contract.highest_weight)
        return bounded, weights < contract.lowest_weight

    def _advance(self, countries: Countries, spell: Spell, history: Array) -> None:
        model = self.economy.shocks, self.economy.terms, self._cumulative, self._grid
        _advance_contract(*model, self._contract, countries, spell, history)

    def _outcomes(self, level: Array, g: Array, history: Array) -> Outcomes:
        economy, cell = self.economy, history[2].astype(np.int64)
        share, x, z = history[3], history[4], history[6]

        def at_weight(values: Array, *s: Array) -> Array:
            return np.asarray((1 - share) * values[*s, cell] + share * values[*s, cell + 1])

        labour, price = at_weight(self._labour, level), at_weight(self._price, level, g)
        output = economy.levels[level] * labour**economy.parameters.labour_share
        spending, never = economy.shocks.spending[g], np.zeros(level.shape)
        transfer = output - z - spending
        return {
            "spending": spending,
            "output": output,
            "consumption": z,
            "labour": labour,
            "debt": (at_weight(self._contract.lender, level, g) - transfer) / price,
            "price": price,
            "default": never,
            "excluded": never,
            "periods_with_access": never + np.inf,
            "weight": z,
            "borrower_binds": 1.0 * (x < z),
            "lender_binds": 1.0 * (x > z) * (economy.variant.kind != "one_sided"),
        }


def simulator(economy: Economy, policies: Arrays) -> Simulator:
    return (MarketSimulator if economy.variant.is_market else ContractSimulator)(economy, policies)
