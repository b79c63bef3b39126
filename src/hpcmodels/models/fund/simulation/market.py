"""Countries that borrow in a market, and may default."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.compiled.vector_math import exp
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund import budget
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.simulation.countries import (
    BORROWING,
    END,
    EXCLUDED,
    NOISE,
    REENTRY,
    Countries,
    Outcomes,
    Simulator,
    Spell,
    next_state,
)
from hpcmodels.models.fund.solver.borrowing import Menu, resources_after
from hpcmodels.models.fund.solver.market_solution import Market, read_market
from hpcmodels.models.fund.solver.utility_table import (
    UtilityTable,
    utility,
    utility_and_consumption,
)
from hpcmodels.models.fund.transitions import Shocks
from hpcmodels.simulate.draws import uniform


@inline
def _draw_debt(
    table: UtilityTable,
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
        left = resources_after(terms, menu, debt, spending, int(choice))
        value = utility(table, menu.level, left)
        draw -= exp((value + menu.continuation[choice] - inclusive) / terms.taste_shock)
        if draw < 0:
            break
        choice += 1
    return int(choice)


@kernel
def _advance_market(
    table: UtilityTable,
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
            t = 1.0 if spell.worst_noise and step > 0 else uniform(key, period, NOISE)
            repays = i != EXCLUDED
            if repays and market.default_probability[level, g, i] > 0:
                low = market.value_if_repay[level, g, 0, i] - market.value_if_default[level, g, 0]
                high = (
                    market.value_if_repay[level, g, last, i]
                    - market.value_if_default[level, g, last]
                )
                repays = low + t * (high - low) >= 0
            if repays:
                end = last if uniform(key, period, END) < t else 0
                spending = shocks.spending[g] + shocks.noise * (2 * end - 1)
                menu = Menu(level, debts, market.price[level, g], market.continuation[level, g])
                draw = uniform(key, period, BORROWING)
                j = _draw_debt(table, terms, menu, market, (level, g, end, i), spending, draw)
                effort, with_access = market.effort[level, g, j], with_access + 1
            else:
                j, effort, with_access = EXCLUDED, market.default_effort[level, g], 0
            if history.shape[2]:
                record = history[:, c, step]
                record[0], record[1], record[2], record[3] = level, g, i, j
                record[4], record[5], record[6] = t, effort, with_access
            i = no_debt if j == EXCLUDED and uniform(key, period, REENTRY) < terms.reentry else j
            level, g = next_state(shocks, cumulative, spell, key, period, (level, g), effort)
        countries.level[c], countries.spending[c] = level, g
        countries.position[c], countries.with_access[c] = i, with_access


class MarketSimulator(Simulator):
    def __init__(self, economy: Economy, policies: Arrays) -> None:
        super().__init__(economy)
        self._market, self._table = read_market(policies, economy.name), economy.utility_table

    def positions(self, debt: Array) -> tuple[Array, Array]:
        debts = self.economy.debts
        return np.abs(debt[..., None] - debts).argmin(axis=-1).astype(float), debt > debts[-1]

    def _advance(self, countries: Countries, spell: Spell, history: Array) -> None:
        e = self.economy
        model = self._table, e.shocks, e.terms, self._cumulative, e.debts, e.no_debt
        _advance_market(*model, self._market, countries, spell, history)

    def _outcomes(self, level: Array, g: Array, history: Array) -> Outcomes:
        economy, terms, table = self.economy, self.economy.terms, self._table
        i, j = history[2:4].astype(np.int64)
        excluded = j == EXCLUDED
        spending = economy.shocks.spending[g] + economy.shocks.noise * (2 * history[4] - 1)
        price = np.where(excluded, np.nan, self._market.price[level, g, j])
        owed, debt = economy.debts[i], np.where(excluded, np.nan, economy.debts[j])
        raised = budget.net_borrowing(terms, owed, debt, price)
        net = np.where(excluded, 0.0, raised) - spending
        working = level + excluded * economy.shape[0]
        consumption = utility_and_consumption(table, working, net)[1]
        output, absent = consumption - net, np.full(level.shape, np.nan)
        labour = budget.labour_for_output(table.levels[working], output, economy.parameters)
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
