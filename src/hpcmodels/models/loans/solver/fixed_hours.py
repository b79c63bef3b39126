"""The borrower's problem when hours are given for each age, with no effort and no adjustment."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel, read_only
from hpcmodels.compiled.simd import WIDTH, lane_numbers
from hpcmodels.models.loans.budget import holdings_of, settle
from hpcmodels.models.loans.calibration import VALUE_FLOOR, WORKING_AGES
from hpcmodels.models.loans.economy import Economy, Year
from hpcmodels.models.loans.solver.backward import Solver
from hpcmodels.models.loans.solver.choice import States
from hpcmodels.models.loans.solver.lookup import Plans, flat_square, level, make_plans, place_of
from hpcmodels.models.loans.solver.retirement import save_for_retirement, solve_retirement
from hpcmodels.solve.grids import Axis, locate
from hpcmodels.solve.shocks import certainty_equivalent, gauss_hermite


@kernel
def _values(
    states: States, hours: float, productivity: Axis, year: Year, plans: Plans, out: Array
) -> None:
    for start in range(0, len(out), WIDTH):
        i = min(start + lane_numbers(), len(out) - 1)
        holdings = holdings_of(states.wealth[i], states.debt[i], year.budget)
        outcome = settle(states.wage[i] * hours, holdings, year.budget)
        where = locate(productivity, states.productivity_level[i])
        place = place_of(where, outcome.next_debt, outcome.cash, year.debt, year.resources, plans)
        out[i] = max(level(flat_square(plans.value, place, plans), place), VALUE_FLOOR)


class FixedHours:
    """A solution. It has no hours axis and takes a fraction of a second, so one rank does it."""

    def __init__(self, economy: Economy, hours: Array) -> None:
        self._economy, self._hours = economy, hours
        grid, solver = economy.grid, Solver(economy, width=1)
        plans, saving = np.empty((2, grid.productivity, grid.debt, grid.resources, 1), np.float32)
        retired = solve_retirement(economy)["retired_value"][0]
        last = WORKING_AGES[-1]
        plans[:] = save_for_retirement(economy, last, retired, economy.resources(last))[1][:, None]
        self._plans = make_plans(
            plans, saving, plans[..., 0]
        )  # a view: `plans` moves back with age
        for age in reversed(WORKING_AGES[:-1]):
            following = read_only(self._grid_values(age + 1))
            for node in range(grid.productivity):
                year = economy.year(age, 0, True)
                solver.save(age, node, following, year, (plans[node], saving[node]))

    def _grid_values(self, age: int) -> Array:
        economy = self._economy
        shocks, chances = gauss_hermite(
            economy.grid.transitory_nodes, economy.parameters.sd_transitory
        )
        mesh = np.meshgrid(
            shocks, economy.productivity, economy.debt(age, 0), economy.wealth(age), indexing="ij"
        )
        shock, productivity, debt, wealth = (array.ravel() for array in mesh)
        wage = np.exp(economy.log_wage(age, True) + productivity + shock)
        outcomes = self.values(States(wealth, debt, np.exp(productivity), wage, wage, wage), age)
        expected = np.empty(mesh[0][0].size)
        certainty_equivalent(
            outcomes.reshape(len(shocks), -1), chances, economy.parameters.risk_aversion, expected
        )
        return expected.astype(np.float32).reshape(mesh[0].shape[1:])

    def values(self, states: States, age: int = WORKING_AGES[0]) -> Array:
        """Once solved, only age 22 is left. Last hours and the cost are not read."""
        economy, out = self._economy, np.empty(len(states.wage))
        hours, year = self._hours[age - WORKING_AGES[0]], economy.year(age, 0, True)
        _values(states, hours, economy.productivity_axis, year, self._plans, out)
        return out
