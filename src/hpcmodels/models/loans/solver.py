"""The two-stage solver: at each age, first the saving stage F, then hours and the value V.

A row of the work is one regime and one node of productivity, for both types of people.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.io.layout import Array
from hpcmodels.models.loans.budget import means_of, settle
from hpcmodels.models.loans.calibration import MOST_HOURS, RETIRED_AGES, VALUE_FLOOR, WORKING_AGES
from hpcmodels.models.loans.economy import Economy, Year
from hpcmodels.models.loans.hours import (
    Worker,
    best_hours,
    if_feasible,
    most_maxima,
    place_after,
    value_of,
    within_reach,
)
from hpcmodels.models.loans.lookup import Stage, level, make_stage, square_at
from hpcmodels.models.loans.policies import layout, with_debt_axis
from hpcmodels.models.loans.retirement import save_for_retirement, solve_retirement
from hpcmodels.parallel.jit import at, inline, kernel
from hpcmodels.solve.backward import BackwardInduction, Named
from hpcmodels.solve.envelope import Aggregator, SavingScratch, best_saving, saving_scratch
from hpcmodels.solve.grids import blend, brackets, cell_of
from hpcmodels.solve.shocks import certainty_equivalent, gauss_hermite

# Both costs share one search, unless the extra cost takes more than this share of what is to spend.
_SHARED_SEARCH = 0.2


class Outlook(NamedTuple):
    """Where this year's productivity and each saving knot lead, on next year's grids."""

    productivity_cells: Array
    productivity_weights: Array
    chances: Array
    risk_aversion: float
    knots: Array
    wealth_cells: Array
    wealth_weights: Array


class Shocks(NamedTuple):
    """This year's wages, and the chance of each wage with the low and then the high cost."""

    wages: Array
    untaxed_hours: Array
    chances: Array
    risk_aversion: float


class Scratch(NamedTuple):
    outcomes: Array  # by shock, then by (wealth, hours)
    expected: Array
    worth: Array
    saving: Array
    value: Array
    envelope: SavingScratch
    found: Array


@kernel
def _saving_stage(
    following: Array,
    outlook: Outlook,
    resources: Array,
    tastes: Aggregator,
    scratch: Scratch,
    value: Array,
    saving: Array,
) -> None:
    """Fill F and its saving rule by (debt, resources, hours), from next year's V."""
    debts, _, width = value.shape
    for debt in range(debts):
        for shock in range(len(outlook.chances)):
            cell, weight = outlook.productivity_cells[shock], outlook.productivity_weights[shock]
            low, high, out = (
                following[cell, debt],
                following[cell + 1, debt],
                scratch.outcomes[shock],
            )
            for i in range(len(out)):
                out[i] = max(blend(np.float64(low[i]), np.float64(high[i]), weight), VALUE_FLOOR)
        certainty_equivalent(
            scratch.outcomes, outlook.chances, outlook.risk_aversion, scratch.expected
        )
        for node in range(width):
            for knot in range(len(outlook.knots)):
                index = outlook.wealth_cells[knot] * width + node
                poorer, richer = at(scratch.expected, index), at(scratch.expected, index + width)
                worth = blend(poorer, richer, outlook.wealth_weights[knot])
                scratch.worth[knot] = max(worth, VALUE_FLOOR)
            best_saving(
                outlook.knots,
                scratch.worth,
                resources,
                tastes,
                scratch.envelope,
                scratch.saving,
                scratch.value,
            )
            for point in range(len(resources)):
                value[debt, point, node] = scratch.value[point]
                saving[debt, point, node] = scratch.saving[point]


@kernel
def _fill_ceiling(value: Array, nodes: Array, ceiling: Array) -> None:
    """The highest F over all allowed hours, which reach past the grid."""
    reach = (MOST_HOURS - nodes[-2]) / (nodes[-1] - nodes[-2])
    for debt in range(value.shape[0]):
        for point in range(value.shape[1]):
            row = value[debt, point]
            best = blend(np.float64(row[-2]), np.float64(row[-1]), reach)
            for node in range(len(row)):
                best = max(best, row[node])
            ceiling[debt, point] = best


@inline
def _values_by_last_hours(
    worker: Worker, year: Year, stage: Stage, found: Array, low: Array, high: Array
) -> None:
    """V at each node of last year's hours, under the low and under the high cost."""
    segment = cell_of(
        year.budget.incomes, worker.wage * worker.untaxed_hours + worker.means.capital_income
    )
    extra = year.high_cost - year.low_cost
    cost, cheap = year.low_cost, 0.0
    while True:
        best, anchor, segment = best_hours(cost, segment, worker, year, stage, found)
        dear = best.value
        if cost > year.low_cost:
            break
        cheap = best.value
        if extra <= _SHARED_SEARCH * (best.resources - cost - year.limit) or extra == 0:
            left = best.resources - year.high_cost
            dear = value_of(best.hours, left, best.next_debt, worker, year, stage)
            break
        cost = year.high_cost
    for node in range(len(low)):
        low[node], high[node] = max(cheap, VALUE_FLOOR), max(dear, VALUE_FLOOR)

    # Outside this range of nodes, staying put loses even to paying the high cost.
    first, last = within_reach(anchor.least_resources - year.high_cost, segment, worker, year)
    for node in range(first + (first > 0), last):
        outcome = settle(worker.wage * at(year.stops, node), worker.means, year.budget)
        resources = outcome.cash - at(year.effort, node)
        place = place_after(resources, outcome.next_debt, worker, year, stage)
        stay = level(square_at(stage.value, len(low), node, place, stage), place)
        stay = if_feasible(stay, resources, year)
        index = np.uint64(node)
        low[index], high[index] = max(low[index], stay), max(high[index], stay)


@kernel
def _hours_stage(
    wealth: Array,
    debts: Array,
    shocks: Shocks,
    year: Year,
    stage: Stage,
    scratch: Scratch,
    out: Array,
) -> None:
    """Fill V by debt and (wealth, last hours): the certainty equivalent over wage and cost."""
    width = len(year.hours.nodes)
    for debt in range(len(debts)):
        for point in range(len(wealth)):
            means = means_of(wealth[point], debts[debt], year.budget)
            start = point * width
            for shock in range(len(shocks.wages)):
                worker = Worker(means, shocks.wages[shock], shocks.untaxed_hours[shock], (0, 0.0))
                low = scratch.outcomes[2 * shock, start : start + width]
                high = scratch.outcomes[2 * shock + 1, start : start + width]
                _values_by_last_hours(worker, year, stage, scratch.found, low, high)
        certainty_equivalent(
            scratch.outcomes, shocks.chances, shocks.risk_aversion, scratch.expected
        )
        for i in range(len(scratch.expected)):
            out[debt, i] = scratch.expected[i]


class Solver:
    """The rows of each age, for `BackwardInduction`. `width` is the length of the hours axis."""

    def __init__(self, economy: Economy, width: int | None = None) -> None:
        self.economy, self._width = economy, width or economy.grid.hours
        p, grid = economy.parameters, economy.grid
        steps, self._persistent_chances = gauss_hermite(grid.persistent_nodes, p.sd_persistent)
        ahead = np.exp(p.persistence * economy.productivity[:, None] + steps)
        self._ahead = brackets(economy.productivity_axis.nodes, ahead)
        self._transitory, chances = gauss_hermite(grid.transitory_nodes, p.sd_transitory)
        self._chances = np.outer(
            chances, [p.low_cost_probability, 1 - p.low_cost_probability]
        ).ravel()
        self._knots = functools.cache(self._locate_knots)
        self._wealth = functools.cache(economy.wealth)
        self._debts = functools.cache(economy.debt)

    def _locate_knots(self, age: int) -> tuple[Array, Array, Array]:
        knots, wealth = self.economy.saving_knots(age)
        return knots, *brackets(self.economy.wealth(age + 1), wealth)

    def _scratch(self, age: int, year: Year) -> Scratch:
        grid, knots = self.economy.grid, len(self._knots(age)[0])
        shocks, states = max(grid.persistent_nodes, len(self._chances)), grid.wealth * self._width
        return Scratch(
            np.empty((shocks, states)),
            np.empty(states),
            np.empty(knots),
            np.empty(grid.resources),
            np.empty(grid.resources),
            saving_scratch(knots, grid.resources),
            np.empty(most_maxima(year)),
        )

    def save(
        self, age: int, node: int, following: Array, year: Year, value: Array, saving: Array
    ) -> None:
        """The saving stage at one node of productivity, before the last working age."""
        economy, (cells, weights) = self.economy, self._ahead
        gamma, tastes = economy.parameters.risk_aversion, economy.aggregator(age)
        outlook = Outlook(
            cells[node], weights[node], self._persistent_chances, gamma, *self._knots(age)
        )
        following = following.reshape(len(following), len(value), -1)
        _saving_stage(
            following,
            outlook,
            year.resources.nodes,
            tastes,
            self._scratch(age, year),
            value,
            saving,
        )

    def step(self, period: int, row: tuple[int, ...], following: Named, out: Named) -> None:
        economy, age, (regime, node) = self.economy, WORKING_AGES[period], row
        for name, borrower in economy.types.items():
            year = economy.year(age, regime, borrower)
            best, saving, ceiling = (
                with_debt_axis(out[f"{name}_{part}"], borrower, axis=0)
                for part in ("stage_value", "saving", "ceiling")
            )
            if age + 1 == RETIRED_AGES[0]:
                last = save_for_retirement(
                    economy, age, following["retired_value"][0], year.resources.nodes
                )
                saving[:], best[:] = (array[:, None] for array in last)
            else:
                self.save(age, node, following[f"{name}_value"][0, regime], year, best, saving)
            _fill_ceiling(best, year.hours.nodes, ceiling)

            stage, scratch = (
                make_stage(best[None], saving[None], ceiling[None]),
                self._scratch(age, year),
            )
            wages = np.exp(
                economy.log_wage(age, borrower) + economy.productivity[node] + self._transitory
            )
            untaxed_hours = (wages / year.effort_scale) ** year.frisch
            shocks = Shocks(wages, untaxed_hours, self._chances, economy.parameters.risk_aversion)
            debts = self._debts(age, regime, borrower)
            value = out[f"{name}_value"].reshape(len(debts), -1)
            _hours_stage(self._wealth(age), debts, shocks, year, stage, scratch, value)
            if not np.isfinite(value).all():
                raise InputError(
                    f"the value at age {age} is not finite: at these parameters, wages or "
                    "preferences are outside the range that can be computed."
                )


def problem(economy: Economy) -> BackwardInduction:
    return BackwardInduction(
        layout=layout(economy),
        terminal=functools.partial(solve_retirement, economy),
        step=Solver(economy).step,
        rows=(len(economy.contracts), economy.grid.productivity),
        carried=frozenset({"retired_value", "borrower_value", "nonborrower_value"}),
    )
