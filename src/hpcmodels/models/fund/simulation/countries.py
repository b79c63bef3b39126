"""Moving countries through time, in a market economy or under a contract.

A country's draws depend on its number and the period alone, so all economies share them. Spending
can still differ between economies, through effort. The kernels record only states and choices;
the rest follows from those.
"""

import abc
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline
from hpcmodels.models.fund.budget import spread
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.transitions import Shocks, spending_chance
from hpcmodels.simulate.draws import Key, uniform

PRODUCTIVITY, SPENDING, NOISE, END, BORROWING, REENTRY = range(6)  # streams of draws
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
def next_state(
    shocks: Shocks,
    cumulative: Array,
    spell: Spell,
    key: Key,
    period: int,
    s: tuple[int, int],
    effort: float,
) -> tuple[int, int]:
    """Both by the inverse of their distribution function."""
    draw, below, level = uniform(key, period, PRODUCTIVITY), cumulative[s[0]], 0
    for k in range(len(below) - 1):
        level += below[k] <= draw
    draw, g = uniform(key, period, SPENDING), 0
    for k in range(len(shocks.spending) - 1):
        draw -= spending_chance(shocks, s[1], k, effort)
        g += draw >= 0
    return (
        level if spell.level == FREE else spell.level,
        g if spell.spending == FREE else spell.spending,
    )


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
            "spread": np.minimum(spread(out["price"], self.economy.parameters), 1.0),
            "state": level * self.economy.shape[1] + g,
        }
