"""How far the fast solver is from its plain twin, and how far finer grids move the moments."""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans import plain
from hpcmodels.models.loans.calibration import REFORM_YEAR, UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.simulation.lives import population
from hpcmodels.models.loans.solver.policies import stored


class Decision(NamedTuple):
    """A simulated person-year."""

    age: int
    regime: int
    borrower: bool
    state: plain.State
    hours: float
    saving: float


def sample_decisions(economy: Economy, policies: Arrays, count: int) -> list[Decision]:
    """Person-years drawn evenly from a small simulation with the job's seed, in order of age."""
    settings, people = economy.settings, min(max(count, 100), 10_000)
    simulation = settings.simulation.model_copy(update={"people": people})
    few = population(Economy(settings.model_copy(update={"simulation": simulation})), policies)
    panel = few.empty_panel(people)
    few.simulate(range(people), panel)
    observed = np.argwhere(~np.isnan(panel["year"]))
    chosen = np.random.default_rng(simulation.seed).permutation(observed)[:count]
    decisions = []
    for person, period in chosen:
        row = {name: float(array[person, period]) for name, array in panel.items()}
        age = WORKING_AGES[period]
        state = plain.State(
            wealth=row["wealth"] / UNIT,
            debt=row["debt"] / UNIT,
            productivity=row["productivity"],
            last_hours=float(panel["hours"][person, period - 1]) if period else 1.0,
            wage=row["wage"] / UNIT,
            cost=row["adjustment_cost"] / UNIT / economy.household[age],
        )
        regime = int(row["year"] >= REFORM_YEAR)
        decisions.append(
            Decision(age, regime, bool(row["borrower"]), state, row["hours"], row["saving"] / UNIT)
        )
    return sorted(decisions)


def _nearest(nodes: Array, x: float) -> int:
    return int(np.abs(nodes - x).argmin())


class Twin:
    """Comparisons with exhaustive search, in percent of the value that it finds."""

    def __init__(self, economy: Economy, policies: Arrays) -> None:
        self._economy, self._policies = economy, policies
        self.plain = plain.Plain(economy, policies)

    def choice_loss(self, decision: Decision) -> float:
        """The value lost by our choice, both being judged by the plain Bellman equation."""
        problem = self.plain.bellman(*decision[:3], decision.state.productivity)
        best = plain.search(decision.state, problem)
        ours = plain.objective(decision.hours, decision.saving, decision.state, problem)
        return 100 * (1 - ours / best) if best > 0 else 0.0

    def retired_gaps(self) -> Array:
        """The stored value of retirees against the plain one, at every age and node."""
        stored_value = self._policies.chunk("retired_value", 0)
        return np.asarray(100 * np.abs(stored_value / self.plain.retired - 1)).ravel()

    def value_gap(self, decision: Decision) -> float:
        """The stored V against the plain one, at the grid point nearest to a simulated state."""
        economy, (age, regime, borrower, state, _, _) = self._economy, decision
        grids = (
            economy.productivity,
            economy.debt(age, regime, borrower),
            economy.wealth(age),
            economy.hours.nodes,
        )
        index = tuple(
            map(_nearest, grids, (state.productivity, state.debt, state.wealth, state.last_hours))
        )
        productivity, debt, wealth, hours = (
            float(grid[i]) for grid, i in zip(grids, index, strict=True)
        )
        point = plain.State(wealth, debt, productivity, hours, math.nan, math.nan)
        exact = self.plain.grid_value(age, regime, borrower, point)
        return 100 * abs(
            float(stored(self._policies, "value", age, regime, borrower)[index]) / exact - 1
        )
