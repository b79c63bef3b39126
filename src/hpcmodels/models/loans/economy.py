"""From a job's settings to the grids, prices and rules of each age, in the form kernels take."""

import functools
import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans import calibration as given
from hpcmodels.models.loans.budget import Budget
from hpcmodels.models.loans.calibration import ALL_AGES, RETIRED_AGES, UNIT, WORKING_AGES
from hpcmodels.models.loans.contracts import Contract
from hpcmodels.models.loans.grids import debt_grid, hours_grid
from hpcmodels.models.loans.preferences import (
    Distaste,
    Patience,
    check_forms,
    distaste_of,
    disutility_at_slope,
    marginal_disutility,
)
from hpcmodels.models.loans.schedules import (
    Terms,
    debt_interest,
    lowest_debt,
    make_budget,
    terms_of,
)
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.transitions import mean_log_wage, next_wealth, return_on, returns_of
from hpcmodels.solve.cubics import stencils
from hpcmodels.solve.grids import Axis, make_axis, power_grid, two_sided_grid

REGIMES = (2004, 2005)  # the rules before and after the reform
TYPES = {"nonborrower": False, "borrower": True}
MOST_WEALTH = 100.0
PROHIBITIVE = 1e12  # a cost that nobody can pay, and yet a number to compute with
_NO_LOAN = Contract()


class Year(NamedTuple):
    """All that the choice of hours needs to know about an age, a regime and a type of person."""

    budget: Budget
    debt: Axis  # next year's
    resources: Axis
    hours: Axis
    cubic: Array | None  # its stencils, unless values are linear in hours
    stops: Array  # the hours grid, and then the most hours allowed
    effort: Array  # the money cost of effort at each stop
    marginal_effort: Array
    distaste: Distaste
    limit: float  # on saving
    low_cost: float  # of changing hours, in money: n f
    high_cost: float


class Economy:
    """The model at one job's settings: through the reform, or for borrowers under one contract."""

    def __init__(self, settings: Settings, only: Contract | None = None) -> None:
        self.settings = settings
        self.contracts = [only] if only else [settings.contract(r) for r in range(len(REGIMES))]
        self.types = {"borrower": True} if only else TYPES
        self.parameters = p = settings.parameters
        self.grid = grid = settings.grid
        self.returns = returns_of(p)
        check_forms(p)

        death, scale = given.fitted_death_probability(), given.fitted_household_scale()
        if table := settings.population.demographics:
            death = given.tabulated(table.age, table.death_probability, ALL_AGES)
            scale = given.tabulated(table.age, table.household_scale, ALL_AGES)
        self.survival = dict(zip(ALL_AGES, (1 - death).tolist(), strict=True))
        self.survival[RETIRED_AGES[-1]] = 0.0
        self.household = dict(zip(ALL_AGES, (scale / scale.mean()).tolist(), strict=True))

        # Without wage risk the grid would have no width.
        spread = max(math.hypot(p.sd_initial, p.sd_persistent), 0.01)
        self.productivity = two_sided_grid(0, 4 * spread, grid.productivity, 0.7)
        self.productivity_axis = make_axis(np.exp(self.productivity))
        self.hours = make_axis(hours_grid(grid, p, spread))
        self.productivity_cubic, self.hours_cubic = (
            stencils(axis.nodes) if grid.smooth_hours else None
            for axis in (self.productivity_axis, self.hours)
        )

        self.year = functools.cache(self._year)
        self._budget = functools.cache(self._make_budget)
        self._resource_axis = functools.cache(lambda age: make_axis(self.resources(age)))
        self._debt_axis = functools.cache(lambda *nodes: make_axis(np.array(nodes)))

    def log_wage(self, age: int, borrower: bool) -> float:
        return mean_log_wage(age, borrower, self.parameters)

    def patience(self, age: int) -> Patience:
        p = self.parameters
        return Patience(
            p.discount, p.risk_aversion, p.sigma, self.household[age], self.survival[age]
        )

    def wealth(self, age: int) -> Array:
        if age in WORKING_AGES:
            low = given.borrowing_limit(age) * self.returns.borrowing
            return power_grid(low, MOST_WEALTH, self.grid.wealth, 0.2)
        last = WORKING_AGES[-1]
        left = (RETIRED_AGES[-1] - age) / (RETIRED_AGES[-1] - last)
        low = left * given.borrowing_limit(last) * self.returns.borrowing
        return power_grid(low, MOST_WEALTH, self.grid.retired_wealth, 0.2)

    def debt(self, age: int, regime: int, borrower: bool = True) -> Array:
        if not borrower:
            return np.zeros(1)
        contract = self.contracts[regime]
        growth = debt_interest(contract, self.parameters) ** (age - WORKING_AGES[0])
        return debt_grid(self.grid, lowest_debt(contract), growth * given.MOST_DEBT / UNIT)

    def resources(self, age: int) -> Array:
        """From the borrowing limit to 128 above it, even in (1 + 2 x)^(-1/2).

        Points are about 8% apart where most people are, and far apart where F is nearly linear.
        """
        steps = np.linspace(1, 257**-0.5, self.grid.resources)
        return np.asarray(given.borrowing_limit(age + 1) + (steps**-2 - 1) / 2)

    def saving_knots(self, age: int) -> tuple[Array, Array]:
        """The savings at which next year's value has a kink, and the wealth that each brings."""
        limit, wealth = given.borrowing_limit(age + 1), self.wealth(age + 1)
        saving = wealth / return_on(wealth, self.returns)
        knots = np.union1d([limit, 0.0], saving[(saving > limit + 1e-13) & (abs(saving) > 1e-13)])
        return knots, next_wealth(knots, self.returns)

    def _contract(self, regime: int, borrower: bool) -> Contract:
        return self.contracts[regime] if borrower else _NO_LOAN

    def _make_budget(self, regime: int, borrower: bool, terms: Terms) -> Budget:
        contract = self._contract(regime, borrower)
        return make_budget(self.settings.policy, self.parameters, regime, contract, terms)

    def _year(self, age: int, regime: int, borrower: bool) -> Year:
        p, household = self.parameters, self.household[age]
        terms = terms_of(self._contract(regime, borrower), p, age - WORKING_AGES[0] + 1)
        stops = np.append(self.hours.nodes, given.MOST_HOURS)
        distaste = distaste_of(p, household)
        with np.errstate(over="ignore"):
            marginal_effort = np.minimum(marginal_disutility(stops, distaste), 1e200)
            effort = np.minimum(disutility_at_slope(stops, marginal_effort, distaste), 1e201)
        friction = 0.0 if age == WORKING_AGES[0] else household
        return Year(
            budget=self._budget(regime, borrower, terms),
            debt=self._debt_axis(*self.debt(age + 1, regime, borrower)),
            resources=self._resource_axis(age),
            hours=self.hours,
            cubic=self.hours_cubic,
            stops=stops,
            effort=effort,
            marginal_effort=marginal_effort,
            distaste=distaste,
            limit=given.borrowing_limit(age + 1),
            low_cost=friction * p.low_cost,
            high_cost=friction * min(p.high_cost, PROHIBITIVE),
        )
