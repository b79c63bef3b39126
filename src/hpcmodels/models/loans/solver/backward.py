"""The two-step solver: at each age, first the saving step F, then hours and the value V.

A row of the work is one regime and one node of productivity, for both types of people. Ranks that
share a row divide its debts.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.lanes import span
from hpcmodels.compiled.simd import WIDTH, any_lane, highest, lane_numbers, where
from hpcmodels.compiled.vector_math import power, raise_all
from hpcmodels.errors import InputError
from hpcmodels.models.loans.budget import Holdings, holdings_of, settle
from hpcmodels.models.loans.calibration import MOST_HOURS, RETIRED_AGES, VALUE_FLOOR, WORKING_AGES
from hpcmodels.models.loans.economy import PROHIBITIVE, Economy, Year
from hpcmodels.models.loans.preferences import aggregator, hours_at
from hpcmodels.models.loans.solver.hours import (
    Worker,
    best_hours,
    if_feasible,
    most_maxima,
    place_after,
    value_of,
    within_reach,
)
from hpcmodels.models.loans.solver.lookup import Plans, level, make_plans, square_at
from hpcmodels.models.loans.solver.policies import layout
from hpcmodels.models.loans.solver.retirement import save_for_retirement, solve_retirement
from hpcmodels.models.loans.transitions import next_productivity
from hpcmodels.parallel.team import Team
from hpcmodels.solve.cubics import arc_in, height, inner_arc, summit
from hpcmodels.solve.drivers.backward import BackwardInduction, Named
from hpcmodels.solve.grids import blend, brackets, cell_of
from hpcmodels.solve.saving.recursive_envelope import (
    Aggregator,
    SavingScratch,
    best_saving,
    saving_scratch,
)
from hpcmodels.solve.shocks import certainty_equivalent, gauss_hermite

# Both costs share one search, unless the extra cost takes more than this share of what is to spend.
_SHARED_SEARCH = 0.2
_MOST_VALUE = float(np.finfo(np.float32).max)


class Outlook(NamedTuple):
    """Where this year's productivity and each saving knot lead, on next year's grids."""

    productivity_cells: Array
    productivity_weights: Array
    productivity_cubic: Array | None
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
    stay: Array  # these four by hours, then by lane
    next_debt: Array
    terms: Array
    total: Array


@inline
def _between_productivities(
    following: Array, debt: int, cell: int, weight: float, cubic: Array | None, out: Array
) -> None:
    if cubic is not None:  # noqa: SIM102 - numba drops a branch only on a bare test for None
        if 0 < cell < len(cubic) - 1:
            a, b = following[cell - 1, debt], following[cell, debt]
            c, d = following[cell + 1, debt], following[cell + 2, debt]
            stencil = cubic[cell]
            weights = stencil.before, stencil.left, stencil.right, stencil.after
            for i in range(len(out)):
                four = np.float64(a[i]), np.float64(b[i]), np.float64(c[i]), np.float64(d[i])
                out[i] = max(height(inner_arc(four, weights), weight), VALUE_FLOOR)
            return
    low, high = following[cell, debt], following[cell + 1, debt]
    for i in range(len(out)):
        out[i] = max(blend(np.float64(low[i]), np.float64(high[i]), weight), VALUE_FLOOR)


@kernel
def _saving_step(
    following: Array,
    first_debt: int,
    outlook: Outlook,
    resources: Array,
    tastes: Aggregator,
    scratch: Scratch,
    value: Array,
    saving: Array,
) -> None:
    """Fill F and its saving rule by (debt, resources, hours), from next year's V.

    They may be only a part, which begins at `first_debt`.
    """
    debts, _, width = value.shape
    for debt in range(debts):
        for shock in range(len(outlook.chances)):
            cell, weight = outlook.productivity_cells[shock], outlook.productivity_weights[shock]
            _between_productivities(
                following,
                first_debt + debt,
                cell,
                weight,
                outlook.productivity_cubic,
                scratch.outcomes[shock],
            )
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
def _fill_ceiling(value: Array, nodes: Array, cubic: Array | None, ceiling: Array) -> None:
    """The highest F over all allowed hours, which reach past the grid."""
    reach = (MOST_HOURS - nodes[-2]) / (nodes[-1] - nodes[-2])
    for debt in range(value.shape[0]):
        for point in range(value.shape[1]):
            row = value[debt, point]
            best = blend(np.float64(row[-2]), np.float64(row[-1]), reach)
            for node in range(len(row)):
                best = max(best, row[node])
            if cubic is not None:
                for cell in range(1, len(row) - 2):
                    # An arc rises above its ends only beside a peak or a trough of the nodes.
                    rise = row[cell + 1] - row[cell]
                    before, after = row[cell] - row[cell - 1], row[cell + 2] - row[cell + 1]
                    if min(before, rise, after) < 0 < max(before, rise, after):
                        best = max(best, summit(arc_in(row, cell, cubic)))
            ceiling[debt, point] = best


@inline
def _changing(
    worker: Worker, year: Year, plans: Plans, found: Array
) -> tuple[float, float, int, int]:
    """The value of changing hours at the low and at the high cost, and the range of nodes
    outside which staying put loses even to the latter."""
    segment = cell_of(
        year.budget.incomes, worker.wage * worker.untaxed_hours + worker.holdings.capital_income
    )
    extra = year.high_cost - year.low_cost
    best, least, segment = best_hours(year.low_cost, segment, worker, year, plans, found)
    left = best.resources - year.high_cost
    dear = value_of(best.hours, left, best.next_debt, worker, year, plans)
    apart = (extra > _SHARED_SEARCH * (best.resources - year.low_cost - year.limit)) & (extra != 0)
    if extra < PROHIBITIVE / 10 and any_lane(apart):
        own, own_least, own_segment = best_hours(
            year.high_cost, segment, worker, year, plans, found
        )
        dear, least, segment = where(
            apart, (own.value, own_least, own_segment), (dear, least, segment)
        )
    first, last = within_reach(least - year.high_cost, segment, worker, year)
    cheap, dear = max(best.value, VALUE_FLOOR), max(dear, VALUE_FLOOR)
    return cheap, dear, -highest(0 - first - (first > 0)), highest(last)


@inline
def _staying(
    first: int, last: int, worker: Worker, year: Year, plans: Plans, scratch: Scratch
) -> None:
    """Fill `scratch.stay` with the value of keeping the hours at each of these nodes.

    Two short loops are quicker than one long one: the processor overlaps their rounds.
    """
    for node in range(first, last):
        i = span(node * WIDTH)
        outcome = settle(worker.wage * at(year.stops, node), worker.holdings, year.budget)
        scratch.stay[i] = outcome.cash - at(year.effort, node)
        scratch.next_debt[i] = outcome.next_debt
    for node in range(first, last):
        i = span(node * WIDTH)
        resources = scratch.stay[i]
        place = place_after(resources, scratch.next_debt[i], worker, year, plans)
        value = level(square_at(plans.value, len(year.hours.nodes), node, place, plans), place)
        scratch.stay[i] = max(if_feasible(value, resources, year), VALUE_FLOOR)


@inline
def _expect(holdings: Holdings, shocks: Shocks, year: Year, plans: Plans, scratch: Scratch) -> None:
    """E V^(1-γ) over the wage and the cost, at each node of last year's hours."""
    width, exponent, total = len(year.hours.nodes), 1 - shocks.risk_aversion, scratch.total
    for node in range(width):
        total[span(node * WIDTH)] = 0.0
    for shock in range(len(shocks.wages)):
        worker = Worker(holdings, shocks.wages[shock], shocks.untaxed_hours[shock], (0, 0.0))
        cheap, dear, first, last = _changing(worker, year, plans, scratch.found)
        cheap_term, dear_term = power(cheap, exponent), power(dear, exponent)
        _staying(first, last, worker, year, plans, scratch)
        for node in range(first, last):
            scratch.terms[span(node * WIDTH)] = scratch.stay[span(node * WIDTH)]
        raise_all(scratch.terms[first * WIDTH : last * WIDTH], exponent)
        low_chance, high_chance = shocks.chances[2 * shock], shocks.chances[2 * shock + 1]
        for node in range(width):
            i, low, high = span(node * WIDTH), cheap_term, dear_term
            if first <= node < last:
                stay, term = scratch.stay[i], scratch.terms[i]
                low, high = where(stay > cheap, term, low), where(stay > dear, term, high)
            total[i] += low_chance * low + high_chance * high


@kernel
def _hours_step(
    wealth: Array,
    debts: Array,
    shocks: Shocks,
    year: Year,
    plans: Plans,
    scratch: Scratch,
    out: Array,
) -> bool:
    """Fill V by debt and (wealth, last hours), and say whether all of it is finite.

    Neighbouring nodes of wealth share the lanes.
    """
    width, total, finite = len(year.hours.nodes), scratch.total, True
    for debt in range(len(debts)):
        for start in range(0, len(wealth), WIDTH):
            points = min(start + lane_numbers(), len(wealth) - 1)
            _expect(
                holdings_of(wealth[points], debts[debt], year.budget), shocks, year, plans, scratch
            )
            raise_all(total, 1 / (1 - shocks.risk_aversion))
            for lane in range(min(WIDTH, len(wealth) - start)):
                for node in range(width):
                    out[debt, (start + lane) * width + node] = total[node * WIDTH + lane]
                    finite &= total[node * WIDTH + lane] < _MOST_VALUE
    return finite


class Solver:
    """The rows of each age, for `BackwardInduction`. `width` is the length of the hours axis."""

    def __init__(self, economy: Economy, width: int | None = None) -> None:
        self.economy, self._width = economy, width or economy.grid.hours
        p, grid = economy.parameters, economy.grid
        steps, self._persistent_chances = gauss_hermite(grid.persistent_nodes, p.sd_persistent)
        ahead = np.exp(next_productivity(economy.productivity[:, None], steps, p.persistence))
        self._ahead = brackets(economy.productivity_axis.nodes, ahead)
        self._transitory, chances = gauss_hermite(grid.transitory_nodes, p.sd_transitory)
        self._chances = np.outer(
            chances, [p.low_cost_probability, 1 - p.low_cost_probability]
        ).ravel()
        self._knots = functools.cache(self._locate_knots)
        self._wealth = functools.cache(economy.wealth)
        self._debts = functools.cache(economy.debt)
        self._tastes = functools.cache(lambda age: aggregator(economy.patience(age)))
        self._shocks = functools.cache(self._shocks_by_node)
        self._room = functools.lru_cache(1024)(self._make_room)

    def _locate_knots(self, age: int) -> tuple[Array, Array, Array]:
        knots, wealth = self.economy.saving_knots(age)
        return knots, *brackets(self.economy.wealth(age + 1), wealth)

    def _shocks_by_node(self, age: int, borrower: bool) -> list[Shocks]:
        economy = self.economy
        persistent = economy.log_wage(age, borrower) + economy.productivity
        wages = np.exp(persistent[:, None] + self._transitory)
        untaxed_hours = hours_at(wages, economy.year(age, 0, borrower).distaste)
        gamma = economy.parameters.risk_aversion
        return [
            Shocks(*row, self._chances, gamma) for row in zip(wages, untaxed_hours, strict=True)
        ]

    def _make_room(self, thread: int, knots: int, maxima: int) -> Scratch:
        grid = self.economy.grid
        states = grid.wealth * self._width
        return Scratch(
            np.empty((grid.persistent_nodes, states)),
            np.empty(states),
            np.empty(knots),
            np.empty(grid.resources),
            np.empty(grid.resources),
            saving_scratch(knots, grid.resources),
            np.empty(maxima),
            *np.empty((4, WIDTH * self._width)),
        )

    def _scratch(self, age: int, year: Year) -> Scratch:
        return self._room(threading.get_ident(), len(self._knots(age)[0]), most_maxima(year))

    def save(
        self,
        age: int,
        node: int,
        following: Array,
        year: Year,
        out: tuple[Array, Array],
        first_debt: int = 0,
    ) -> None:
        """F and its saving rule at one node of productivity, before the last working age."""
        economy, (cells, weights) = self.economy, self._ahead
        outlook = Outlook(
            cells[node],
            weights[node],
            economy.productivity_cubic,
            self._persistent_chances,
            economy.parameters.risk_aversion,
            *self._knots(age),
        )
        following = following.reshape(len(following), -1, economy.grid.wealth * self._width)
        resources, scratch = year.resources.nodes, self._scratch(age, year)
        _saving_step(following, first_debt, outlook, resources, self._tastes(age), scratch, *out)

    def step(
        self, period: int, row: tuple[int, ...], following: Named, out: Named, group: Team
    ) -> None:
        economy, age, (regime, node) = self.economy, WORKING_AGES[period], row
        for name, borrower in economy.types.items():
            year, debts = economy.year(age, regime, borrower), self._debts(age, regime, borrower)
            shape, share = (len(debts), economy.grid.resources), group.share(len(debts))
            best = out[f"{name}_stage_value"].reshape(*shape, -1)
            saving = out[f"{name}_saving"].reshape(best.shape)
            ceiling, mine = out[f"{name}_ceiling"].reshape(shape), slice(share.start, share.stop)
            if age + 1 == RETIRED_AGES[0]:
                last = save_for_retirement(
                    economy, age, following["retired_value"][0], year.resources.nodes
                )
                saving[:], best[:] = (array[:, None] for array in last)
            else:
                ahead = following[f"{name}_value"][0, regime]
                self.save(age, node, ahead, year, (best[mine], saving[mine]), mine.start)
            _fill_ceiling(best[mine], year.hours.nodes, year.cubic, ceiling[mine])
            for array in (best, saving, ceiling):
                group.gather_rows(array)

            plans = make_plans(best[None], saving[None], ceiling[None])
            value, scratch = out[f"{name}_value"].reshape(len(debts), -1), self._scratch(age, year)
            wealth, shocks = self._wealth(age), self._shocks(age, borrower)[node]
            finite = _hours_step(wealth, debts[mine], shocks, year, plans, scratch, value[mine])
            group.gather_rows(value)
            if group.any(not finite):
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
