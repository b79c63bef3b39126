"""Finding a contract, by iteration on the borrower's and the lender's values."""

import functools
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.errors import InputError
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.preferences import effort_disutility
from hpcmodels.models.fund.solver.contract_solution import (
    VARIABLES,
    Contract,
    Weights,
    is_viable,
    outside_value,
    read,
    weight_grid,
)
from hpcmodels.models.fund.solver.effort import (
    Outlook,
    bisect_effort,
    contractible_effort,
    newton_effort,
)
from hpcmodels.models.fund.solver.expectation import expect
from hpcmodels.models.fund.transitions import Shocks
from hpcmodels.solve.drivers.fixed_point import FixedPoint, Named, Unit


class _Rules(NamedTuple):
    grid: Weights
    utility: Array  # by θ and z
    transfer: Array  # by θ, g^c and z
    outside: Array
    lender_outside: float
    hidden: bool


@inline
def _crossing(values: Array, target: float, sign: float) -> tuple[int, float]:
    """The place where `sign * values` first reaches `sign * target`, or the nearer end."""
    for i in range(len(values)):
        if sign * values[i] >= sign * target:
            return (
                (i - 1, (target - values[i - 1]) / (values[i] - values[i - 1])) if i else (0, 0.0)
            )
    return len(values) - 2, 1.0


@kernel
def _clip(rules: _Rules, s: tuple[int, int], new: Contract) -> None:
    """Find a state's bounds and its values on arrival. Bounds that cross meet at the lower one."""
    borrower, lender, grid = new.borrower[s], new.lender[s], rules.grid
    low, high = (
        _crossing(borrower, rules.outside[s], 1.0),
        _crossing(lender, rules.lender_outside, -1.0),
    )
    new.lowest_weight[s] = np.exp(grid.first_log + (low[0] + low[1]) / grid.inverse_step)
    new.highest_weight[s] = np.exp(grid.first_log + (high[0] + high[1]) / grid.inverse_step)
    if high[0] + high[1] < low[0] + low[1]:
        high = low
    for own, arriving in (
        (borrower, new.borrower_on_arrival[s]),
        (lender, new.lender_on_arrival[s]),
    ):
        floor, ceiling = read(own, low[0], low[1]), read(own, high[0], high[1])
        for i in range(len(own)):
            arriving[i] = floor if i <= low[0] else ceiling if i > high[0] else own[i]


@kernel
def _update(
    first: int,
    stop: int,
    shocks: Shocks,
    terms: Terms,
    rules: _Rules,
    old: Contract,
    new: Contract,
    means: Array,
    changes: Array,
) -> None:
    grid = rules.grid
    for level in range(first, stop):
        expect(shocks.transitions[level], old.borrower_on_arrival, means[0])
        expect(shocks.transitions[level], old.lender_on_arrival, means[1])
        change = 0.0
        for g in range(len(shocks.spending)):
            hidden = False
            for gain in shocks.gain[g]:
                hidden |= rules.hidden and gain != 0
            for i in range(len(grid.nodes)):
                node, n, xi = Outlook(g, grid.nodes[i], means[0], means[1]), (level, g, i), 0.0
                if hidden:
                    solved, effort, xi, borrower, lender = newton_effort(
                        shocks, terms, grid, node, old.effort[n], old.multiplier[n]
                    )
                    if not solved:
                        effort, xi, borrower, lender = bisect_effort(shocks, terms, grid, node)
                else:
                    effort, borrower, lender = contractible_effort(shocks, terms, grid, node)
                felt = rules.utility[level, i] - effort_disutility(terms, effort)
                new.effort[n], new.multiplier[n] = effort, xi
                new.borrower[n] = felt + terms.discount * borrower
                new.lender[n] = rules.transfer[n] + lender / (1 + terms.interest)
                moved = abs(new.borrower[n] - old.borrower[n]), abs(new.lender[n] - old.lender[n])
                change = np.maximum(change, np.maximum(moved[0], moved[1]))
            _clip(rules, (level, g), new)
        changes[level] = change


def _checked(economy: Economy, arrays: Named) -> Named:
    """Where the bounds cross there is no contract, and only the bounds are kept."""
    contract, (least, most) = Contract(**arrays), np.exp(economy.log_weights[[0, -1]])
    low, high = contract.lowest_weight, contract.highest_weight
    too_low = high.max() > most * (1 - 1e-9)
    if economy.variant.kind == "one_sided":  # it needs the weight of entry with no debt instead
        too_low = low.max() > most * (1 - 1e-9) or contract.lender[..., -1].max() > 0
    # A narrow grid can make bounds cross, so it is ruled out first.
    for edge, change in (
        (low.min() < least * (1 + 1e-9), "Lower grid.min_weight"),
        (too_low, "Raise grid.max_weight"),
    ):
        if edge:
            raise InputError(
                f'in the economy "{economy.name}" the contract reaches beyond the grid of Pareto '
                f"weights, [{least:.4g}, {most:.4g}]. {change}."
            )
    if not is_viable(contract):
        return {name: a if a.ndim == 2 else np.full_like(a, np.nan) for name, a in arrays.items()}
    return arrays


def fixed_point(economy: Economy, outside: Array) -> FixedPoint:
    terms, shocks, kind = economy.terms, economy.shocks, economy.variant.kind
    _, utility, transfer = economy.allocation(economy.log_weights)
    limit = -np.inf if kind == "one_sided" else economy.parameters.lender_outside
    grid = weight_grid(economy.log_weights)
    rules = _Rules(grid, utility, transfer, outside, limit, kind != "observable")
    shape = (*economy.shape, len(grid.nodes))
    start = Contract(*(np.zeros(shape[: len(v.dims)]) for v in VARIABLES.values()))
    start.borrower[:] = utility[:, None] / (1 - terms.discount)
    start.lender[:] = transfer * (1 + 1 / terms.interest)
    start.effort[:] = 0.3
    for level, g in np.ndindex(economy.shape):
        _clip(rules, (level, g), start)

    def step(rows: range, old: Named, new: Named, changes: Array) -> None:
        values = Contract(**old), Contract(**new), np.empty((2, *shape[1:]))
        _update(rows.start, rows.stop, shocks, terms, rules, *values, changes)

    return FixedPoint(
        start._asdict(),
        step,
        frozenset({"borrower_on_arrival", "lender_on_arrival"}),
        economy.settings.solver.fund_tolerance,
        finish=functools.partial(_checked, economy),
        advice="Raise solver.max_iterations, or change grid.weights.",
    )


def unit(economy: Economy) -> Unit:
    return Unit(VARIABLES, lambda earlier: fixed_point(economy, outside_value(economy, earlier)))
