"""The arrays that a job's settings imply: shocks, grids and the terms of a bond."""

import functools
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.models.fund import budget, preferences, transitions
from hpcmodels.models.fund.calibration import VARIANTS, Terms
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.solver.utility_table import (
    UtilityTable,
    make_table,
    utility_and_consumption,
)


class Allocation(NamedTuple):
    """What a contract gives in a period, by θ and weight."""

    labour: Array
    utility: Array  # before effort
    transfer: Array  # τ = y - c - g^c, with g^c as the second axis


class Economy:
    """One of the `VARIANTS`, at a job's settings."""

    def __init__(self, settings: Settings, name: str = "imd") -> None:
        self.settings, self.name, self.variant = settings, name, VARIANTS[name]
        self.parameters = p = settings.parameters.model_copy(update=dict(self.variant.changes))
        self._chain = transitions.productivity_chain(settings.productivity)
        self.levels, self.shocks = self._chain.nodes, transitions.make_shocks(self._chain, p)
        self.terms = Terms(
            p.discount,
            p.interest,
            p.effort_cost,
            p.unmatured_share,
            budget.bond_payment(p),
            budget.safe_price(p),
            p.reentry,
            p.taste_shock,
        )
        self.shape = len(self.levels), len(p.spending)
        self.level_named = {
            "low": int(self.levels.argmin()),
            "mid": len(self.levels) // 2,
            "high": int(self.levels.argmax()),
        }
        self.spending_named = {"high": 0, "mid": len(p.spending) // 2, "low": len(p.spending) - 1}

    @property
    def shown_states(self) -> dict[str, tuple[int, int]]:
        """Low, middle and high productivity, each with high and with low spending."""
        return {
            f"theta_{level}_g_{spending}": (i, self.spending_named[spending])
            for spending in ("high", "low")[: self.shape[1]]
            for level, i in self.level_named.items()
        }

    @property
    def due_per_bond(self) -> float:
        """p + δq0: what a safe bond is worth before this period's payment."""
        return float(budget.bond_payoff(self.terms, self.terms.safe_price))

    @property
    def impatience(self) -> float:
        return transitions.impatience(self.terms)

    @functools.cached_property
    def default_levels(self) -> Array:
        if given := self.settings.productivity.default_levels:
            return np.array(given, float)
        return budget.productivity_in_default(self._chain, self.parameters)

    @functools.cached_property
    def debts(self) -> Array:
        """Even points, of which one is exactly zero. Safe debt stretches them to its own limit."""
        grid = self.settings.grid
        debts = np.linspace(grid.min_debt, grid.max_debt, grid.debts)
        debts[np.abs(debts).argmin()] = 0.0
        if self.variant.kind == "im" and grid.safe_limit:
            debts *= grid.safe_limit / grid.max_debt
        return debts

    @property
    def no_debt(self) -> int:
        return int(np.abs(self.debts).argmin())

    @functools.cached_property
    def log_weights(self) -> Array:
        grid = self.settings.grid
        return np.linspace(np.log(grid.min_weight), np.log(grid.max_weight), grid.weights)

    @functools.cached_property
    def utility_table(self) -> UtilityTable:
        """Φ at the levels of productivity, and then at those in default."""
        levels = np.concatenate([self.levels, self.default_levels])
        most_spent = self.shocks.spending[0] + self.shocks.noise
        if 0.9 * levels.min() <= most_spent:
            raise InputError(
                f"government spending reaches {most_spent:.4g}, which takes over 90% of the lowest "
                f"productivity, in or out of default ({levels.min():.4g}). Lower "
                "parameters.spending, or soften the penalty for default."
            )
        most = self.terms.safe_price * self.debts[-1] - self.due_per_bond * self.debts[0]
        return make_table(levels, max(0.5, most), self.settings.parameters)

    @functools.cached_property
    def autarky_output(self) -> Array:
        """Output in each state when R = -g^c, by which debt ratios are set."""
        numbers, spending = np.arange(self.shape[0])[:, None], self.shocks.spending
        return np.asarray(
            utility_and_consumption(self.utility_table, numbers, -spending)[1] + spending
        )

    def allocation(self, log_weights: Array) -> Allocation:
        levels, p = self.levels[:, None], self.parameters
        labour = np.ones((len(levels), len(log_weights)))
        utility = labour * preferences.utility_at_log_weight(log_weights)
        if p.leisure_weight:
            labour, log_leisure = budget.labour_at_weight(levels, log_weights, p)
            utility += preferences.leisure_utility(log_leisure, p)
        consumption = preferences.consumption_at_weight(np.exp(log_weights))
        surplus = budget.output(levels, labour, p) - consumption
        transfer = surplus[:, None] - self.shocks.spending[:, None]
        return Allocation(labour, utility, transfer)
