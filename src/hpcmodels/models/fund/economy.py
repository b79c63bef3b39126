"""The arrays that a job's settings imply: shocks, grids and the terms of a bond."""

import functools
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline
from hpcmodels.errors import InputError
from hpcmodels.models.fund.budget import Budget, make_budget, utility_and_consumption
from hpcmodels.models.fund.settings import Matrix, Productivity, Settings
from hpcmodels.models.fund.variants import VARIANTS
from hpcmodels.solve import chains


class Shocks(NamedTuple):
    """Spending moves by π(e) = high_effort - (1 - e)² gain, independently of productivity."""

    transitions: Array
    spending: Array
    high_effort: Array
    gain: Array
    noise: float


class Terms(NamedTuple):
    discount: float
    interest: float
    effort_cost: float
    unmatured: float
    payment: float
    safe_price: float
    reentry: float
    taste_shock: float


def _normalised(matrix: Matrix) -> Array:
    rows = np.array(matrix, dtype=float)
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


def productivity_chain(section: Productivity) -> chains.Chain:
    """The levels θ and their transitions."""
    if section.levels:
        return chains.Chain(np.array(section.levels, float), _normalised(section.transitions))
    if section.process == "regimes":
        by_regime = section.means, section.persistence, section.shock_sds
        means, persistence, sds = (np.array(values, float) for values in by_regime)
        regimes = chains.Regimes(means, persistence, sds, _normalised(section.transitions))
        chain = chains.discretise(regimes, section.nodes, section.sd_over_mean)
        return chain._replace(nodes=chains.productivity_levels(chain.nodes))
    ar1 = section.nodes, section.ar1_persistence, section.ar1_sd
    tauchen = section.process == "tauchen"
    chain = chains.tauchen(*ar1, section.width) if tauchen else chains.rouwenhorst(*ar1)
    return chain._replace(nodes=np.exp(chain.nodes))


class Economy:
    """One of the `VARIANTS`, at a job's settings."""

    def __init__(self, settings: Settings, name: str = "imd") -> None:
        self.settings, self.name, self.variant = settings, name, VARIANTS[name]
        self.parameters = p = settings.parameters.model_copy(update=dict(self.variant.changes))
        self.levels, transitions = productivity_chain(settings.productivity)
        low = high = np.ones((1, 1))
        if len(p.spending) > 1:
            low, high = map(_normalised, (p.low_effort_transitions, p.high_effort_transitions))
        if not p.moral_hazard:
            low = high = (low + high) / 2
        spending = np.array(p.spending, float)
        self.shocks = Shocks(transitions, spending, high, high - low, p.spending_noise)
        payment = 1 - p.unmatured_share + p.unmatured_share * p.coupon
        self.terms = Terms(
            p.discount,
            p.interest,
            p.effort_cost,
            p.unmatured_share,
            payment,
            payment / (1 + p.interest - p.unmatured_share),
            p.reentry,
            p.taste_shock,
        )
        self.shape = len(self.levels), len(spending)
        self.level_named = {
            "low": int(self.levels.argmin()),
            "mid": len(self.levels) // 2,
            "high": int(self.levels.argmax()),
        }
        self.spending_named = {"high": 0, "mid": len(spending) // 2, "low": len(spending) - 1}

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
        return self.terms.payment + self.terms.unmatured * self.terms.safe_price

    @property
    def impatience(self) -> float:
        """η = β(1 + r)."""
        return self.terms.discount * (1 + self.terms.interest)

    @functools.cached_property
    def default_levels(self) -> Array:
        p, levels = self.parameters, self.levels
        if given := self.settings.productivity.default_levels:
            return np.array(given, float)
        if p.penalty == "quadratic":
            loss = p.loss_linear * levels + p.loss_quadratic * levels**2
            return np.asarray(levels - np.maximum(0, loss))
        weights = chains.stationary(self.shocks.transitions) if p.penalty == "ceiling" else None
        return np.asarray(np.minimum(levels, p.default_ceiling * np.average(levels, 0, weights)))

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
    def budget(self) -> Budget:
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
        return make_budget(levels, max(0.5, most), self.parameters)

    @functools.cached_property
    def autarky_output(self) -> Array:
        """Output in each state when R = -g^c, by which debt ratios are set."""
        numbers, spending = np.arange(self.shape[0])[:, None], self.shocks.spending
        return np.asarray(utility_and_consumption(self.budget, numbers, -spending)[1] + spending)

    def spread(self, price: Array) -> Array:
        """A bond's yearly return if it is never defaulted on, above the safe one."""
        terms, periods = self.terms, self.parameters.periods_per_year
        gross = terms.payment / np.maximum(price, 1e-12) + terms.unmatured
        return np.asarray(gross**periods - (1 + terms.interest) ** periods)


@inline
def best_effort(gain: float, cost: float) -> float:
    """The e that maximises -ωe² - (1 - e)²Δ."""
    return max(gain, 0.0) / (cost + max(gain, 0.0))


@inline
def spending_chance(shocks: Shocks, today: int, tomorrow: int, effort: float) -> float:
    move = today, tomorrow
    return float(shocks.high_effort[move] - (1 - effort) ** 2 * shocks.gain[move])


@inline
def expect(chances: Array, values: Array, out: Array) -> None:
    """The mean of `values` over tomorrow's productivity, by tomorrow's spending and grid point."""
    for g in range(len(out)):
        mean = out[g]
        for i in range(len(mean)):
            mean[i] = 0.0
        for level in range(len(chances)):
            chance, row = chances[level], values[level, g]
            if chance > 0:
                for i in range(len(mean)):
                    mean[i] += chance * row[i]
