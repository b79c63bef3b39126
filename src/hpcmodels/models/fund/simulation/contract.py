"""Countries under a contract. Their weights follow the exact law, off the grid."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund import budget
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.preferences import consumption_at_weight
from hpcmodels.models.fund.simulation.countries import (
    Countries,
    Outcomes,
    Simulator,
    Spell,
    next_state,
)
from hpcmodels.models.fund.solver import decentralisation
from hpcmodels.models.fund.solver.contract_solution import (
    Contract,
    Weights,
    entry_weights,
    place,
    read,
    read_contract,
    weight_after,
    weight_grid,
)
from hpcmodels.models.fund.transitions import Shocks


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
            level, g = next_state(shocks, cumulative, spell, key, period, s, effort)
            xi = read(contract.multiplier[s], cell, share)
            countries.level[c], countries.spending[c] = level, g
            countries.position[c] = weight_after(shocks, terms, s[1], g, z, effort, xi)


class ContractSimulator(Simulator):
    def __init__(self, economy: Economy, policies: Arrays) -> None:
        super().__init__(economy)
        self._contract = read_contract(policies, economy.name)
        self._price = decentralisation.position(policies, economy.name, "price")
        self._grid = weight_grid(economy.log_weights)
        self._labour = economy.allocation(economy.log_weights).labour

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
        output = budget.output(economy.levels[level], labour, economy.parameters)
        spending, never = economy.shocks.spending[g], np.zeros(level.shape)
        consumption = consumption_at_weight(z)
        transfer = output - consumption - spending
        return {
            "spending": spending,
            "output": output,
            "consumption": consumption,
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
