"""The Fund's contract, by iteration on the borrower's and the lender's values.

The state is the borrower's Pareto weight. On arrival at x it is clipped to z, between the weights
at which each side's participation constraint binds. Then c = z, and tomorrow's weight is

    x'(g') = η(z + 2(1 - e) ξ D(g, g')/π(g'|g, e)).

Hidden effort e and the multiplier ξ solve ωe = (1 - e)Δ_b and ωξ = (1 - e)²Δ_l, where Δ is what
each side gains, in discounted value, from the high-effort transitions over the low-effort ones.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.io.layout import Arrays, Variable
from hpcmodels.models.fund.budget import allocation_at_weight
from hpcmodels.models.fund.economy import (
    Economy,
    Shocks,
    Terms,
    best_effort,
    expect,
    spending_chance,
)
from hpcmodels.parallel.jit import Array, at, inline, kernel
from hpcmodels.parallel.vector_math import log
from hpcmodels.solve.fixed_point import FixedPoint, Named, Unit, stored

LEAST_EFFORT, MOST_EFFORT = 1e-9, 1 - 1e-6
_NEWTON_STEPS, _RESIDUAL = 12, 1e-11


class Contract(NamedTuple):
    """The solution. `VARIABLES` describes each array."""

    borrower: Array
    lender: Array
    effort: Array
    multiplier: Array
    borrower_on_arrival: Array
    lender_on_arrival: Array
    lowest_weight: Array
    highest_weight: Array


BY_WEIGHT = ("productivity", "spending", "weight")
VARIABLES = {
    name: Variable(BY_WEIGHT[: 2 if name.endswith("_weight") else 3], "float64", text)
    for name, text in {
        "borrower": "the borrower's value at the weight z",
        "lender": "the lender's value at the weight z",
        "effort": "effort at the weight z",
        "multiplier": "multiplier of the incentive constraint at the weight z",
        "borrower_on_arrival": "the borrower's value at the weight x, before it is clipped",
        "lender_on_arrival": "the lender's value at the weight x, before it is clipped",
        "lowest_weight": "weight at which the borrower's participation constraint binds",
        "highest_weight": "weight at which the lender's participation constraint binds",
    }.items()
}


class Weights(NamedTuple):
    """A grid that is even in logs."""

    nodes: Array
    first_log: float
    inverse_step: float


def weight_grid(log_weights: Array) -> Weights:
    step = (log_weights[-1] - log_weights[0]) / (len(log_weights) - 1)
    return Weights(np.exp(log_weights), float(log_weights[0]), float(1 / step))


@inline
def place(grid: Weights, weight: float) -> tuple[int, float]:
    """A weight's cell and its share of the way up it. Values are flat beyond the grid."""
    position = (log(max(weight, 1e-300)) - grid.first_log) * grid.inverse_step
    position = min(max(position, 0.0), len(grid.nodes) - 1.0)
    cell = min(int(position), len(grid.nodes) - 2)
    return cell, position - cell


@inline
def read(values: Array, cell: int, share: float) -> float:
    return float(at(values, cell) + share * (at(values, cell + 1) - at(values, cell)))


@inline
def next_weight(
    shocks: Shocks, terms: Terms, g: int, following: int, z: float, effort: float, xi: float
) -> float:
    chance = spending_chance(shocks, g, following, effort)
    reward = 2 * (1 - effort) * shocks.gain[g, following] / chance if chance > 0 else 0.0
    return float(terms.discount * (1 + terms.interest) * (z + xi * reward))


class _Rules(NamedTuple):
    grid: Weights
    utility: Array  # by θ and z
    surplus: Array  # output less consumption
    outside: Array
    lender_outside: float
    hidden: bool


class _Outlook(NamedTuple):
    """A node, and both sides' values on arrival, by g' and x', averaged over θ'."""

    g: int
    z: float
    borrower: Array
    lender: Array


class _Side(NamedTuple):
    """For one side: E_e V, (E^h - E^l)V, and the latter's slopes in e and ξ."""

    mean: float
    gain: float
    by_effort: float
    by_xi: float


@inline
def _add(
    side: _Side, value: float, slope: float, chance: float, d: float, by_e: float, by_xi: float
) -> _Side:
    return _Side(
        side.mean + chance * value,
        side.gain + d * value,
        side.by_effort + d * slope * by_e,
        side.by_xi + d * slope * by_xi,
    )


@inline
def _look_ahead(
    shocks: Shocks, terms: Terms, grid: Weights, node: _Outlook, effort: float, xi: float
) -> tuple[_Side, _Side]:
    borrower = lender = _Side(0.0, 0.0, 0.0, 0.0)
    eta = terms.discount * (1 + terms.interest)
    for following in range(len(shocks.spending)):
        d, chance = (
            shocks.gain[node.g, following],
            spending_chance(shocks, node.g, following, effort),
        )
        if chance > 0 or d != 0:
            ratio = 2 * d / max(chance, 1e-300)
            reward = (1 - effort) * ratio
            weight = eta * (node.z + xi * reward)
            cell, share = place(grid, weight)
            inside = grid.nodes[0] < weight < grid.nodes[len(grid.nodes) - 1]
            cells = eta * grid.inverse_step / weight if inside else 0.0
            by_e, by_xi = -cells * xi * (ratio + reward**2), cells * reward
            b, v = node.borrower[following], node.lender[following]
            rise_b, rise_l = at(b, cell + 1) - at(b, cell), at(v, cell + 1) - at(v, cell)
            borrower = _add(borrower, read(b, cell, share), rise_b, chance, d, by_e, by_xi)
            lender = _add(lender, read(v, cell, share), rise_l, chance, d, by_e, by_xi)
    return borrower, lender


@inline
def _incentive_gap(terms: Terms, borrower: _Side, effort: float) -> float:
    return terms.effort_cost * effort - (1 - effort) * terms.discount * borrower.gain


@inline
def _planner_gap(terms: Terms, lender: _Side, effort: float, xi: float) -> float:
    return terms.effort_cost * xi - (1 - effort) ** 2 * lender.gain / (1 + terms.interest)


@inline
def _newton(
    shocks: Shocks, terms: Terms, grid: Weights, node: _Outlook, effort: float, xi: float
) -> tuple[bool, float, float, float, float]:
    """Whether it converged, and then e, ξ and both sides' expected values."""
    beta, safe, cost = terms.discount, 1 / (1 + terms.interest), terms.effort_cost
    for _ in range(_NEWTON_STEPS):
        borrower, lender = _look_ahead(shocks, terms, grid, node, effort, xi)
        f, h = _incentive_gap(terms, borrower, effort), _planner_gap(terms, lender, effort, xi)
        cornered = effort <= LEAST_EFFORT and f > 0
        if (cornered or abs(f) < _RESIDUAL) and abs(h) < _RESIDUAL:
            return True, effort, xi, borrower.mean, lender.mean
        rest = 1 - effort
        f_e = cost + beta * (borrower.gain - rest * borrower.by_effort)
        f_xi = -rest * beta * borrower.by_xi
        h_e = safe * rest * (2 * lender.gain - rest * lender.by_effort)
        h_xi = cost - safe * rest**2 * lender.by_xi
        if cornered:
            f = f_xi = 0.0
        inverse = 1 / (f_e * h_xi - f_xi * h_e)
        if not abs(inverse) < np.inf:
            break
        effort = min(max(effort - (f * h_xi - h * f_xi) * inverse, LEAST_EFFORT), MOST_EFFORT)
        xi = min(max(xi - (h * f_e - f * h_e) * inverse, -node.z), node.z)
    return False, effort, xi, 0.0, 0.0


@kernel
def _bisect(
    shocks: Shocks, terms: Terms, grid: Weights, node: _Outlook
) -> tuple[float, float, float, float]:
    """Bisection on ξ, around one on e, for the few nodes at which Newton's method fails."""
    xi, xi_step = 0.0, node.z / 2
    while True:
        effort, step = (LEAST_EFFORT + MOST_EFFORT) / 2, (MOST_EFFORT - LEAST_EFFORT) / 4
        while True:
            borrower, lender = _look_ahead(shocks, terms, grid, node, effort, xi)
            if step < 1e-13:
                break
            effort += step if _incentive_gap(terms, borrower, effort) < 0 else -step
            step /= 2
        if xi_step < 1e-13 * node.z:
            return effort, xi, borrower.mean, lender.mean
        xi += xi_step if _planner_gap(terms, lender, effort, xi) < 0 else -xi_step
        xi_step /= 2


@inline
def _contractible(
    shocks: Shocks, terms: Terms, grid: Weights, node: _Outlook
) -> tuple[float, float, float]:
    """The effort that both sides would agree on, and their expected values."""
    borrower, lender = _look_ahead(shocks, terms, grid, node, 0.0, 0.0)
    joint = terms.discount * borrower.gain + lender.gain / ((1 + terms.interest) * node.z)
    effort = best_effort(joint, terms.effort_cost)
    shift = 1 - (1 - effort) ** 2
    return effort, borrower.mean + shift * borrower.gain, lender.mean + shift * lender.gain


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
                node, n, xi = _Outlook(g, grid.nodes[i], means[0], means[1]), (level, g, i), 0.0
                if hidden:
                    solved, effort, xi, borrower, lender = _newton(
                        shocks, terms, grid, node, old.effort[n], old.multiplier[n]
                    )
                    if not solved:
                        effort, xi, borrower, lender = _bisect(shocks, terms, grid, node)
                else:
                    effort, borrower, lender = _contractible(shocks, terms, grid, node)
                felt = rules.utility[level, i] - terms.effort_cost * effort**2
                transfer = rules.surplus[level, i] - shocks.spending[g]
                new.effort[n], new.multiplier[n] = effort, xi
                new.borrower[n] = felt + terms.discount * borrower
                new.lender[n] = transfer + lender / (1 + terms.interest)
                moved = abs(new.borrower[n] - old.borrower[n]), abs(new.lender[n] - old.lender[n])
                change = np.maximum(change, np.maximum(moved[0], moved[1]))
            _clip(rules, (level, g), new)
        changes[level] = change


def static_allocation(economy: Economy, log_weights: Array) -> tuple[Array, Array, Array]:
    """Labour, utility before effort, and output less consumption, by θ and weight."""
    levels, p = economy.levels[:, None], economy.parameters
    labour, utility = allocation_at_weight(levels, log_weights, p)
    return labour, utility, levels * labour**p.labour_share - np.exp(log_weights)


def outside_value(economy: Economy, policies: Arrays) -> Array:
    if economy.parameters.outside_option == "default":
        return np.array(stored(policies, "imd", "default_value"))
    return np.array(stored(policies, "imd", "value")[..., economy.no_debt])


def entry_weights(economy: Economy, log_weights: Array, lender: Array, debt: Array) -> Array:
    """By state, the z at which the lender's value is that of the debt taken over."""
    logs = np.empty(economy.shape)
    for s in np.ndindex(economy.shape):
        rising = np.maximum.accumulate(-lender[s])
        logs[s] = np.interp(-debt[s] * economy.due_per_bond, rising, log_weights)
    return np.exp(logs)


def is_viable(contract: Contract) -> bool:
    return bool(np.all(contract.lowest_weight <= contract.highest_weight))


def _checked(economy: Economy, arrays: Named) -> Named:
    """Where the bounds cross there is no contract, and only the bounds are kept."""
    contract, (least, most) = Contract(**arrays), np.exp(economy.log_weights[[0, -1]])
    low, high = contract.lowest_weight, contract.highest_weight
    if not is_viable(contract):
        return {name: a if a.ndim == 2 else np.full_like(a, np.nan) for name, a in arrays.items()}
    used = np.array([low] if economy.variant.kind == "one_sided" else [low, high])
    for edge, change in (
        (used.min() < least * (1 + 1e-9), "Lower grid.min_weight"),
        (used.max() > most * (1 - 1e-9), "Raise grid.max_weight"),
    ):
        if edge:
            raise InputError(
                f'in the economy "{economy.name}" a participation constraint binds beyond the '
                f"grid of Pareto weights, [{least:.4g}, {most:.4g}]. {change}."
            )
    return arrays


def fixed_point(economy: Economy, outside: Array) -> FixedPoint:
    terms, shocks, kind = economy.terms, economy.shocks, economy.variant.kind
    _, utility, surplus = static_allocation(economy, economy.log_weights)
    limit = -np.inf if kind == "one_sided" else economy.parameters.lender_outside
    grid = weight_grid(economy.log_weights)
    rules = _Rules(grid, utility, surplus, outside, limit, kind != "observable")
    shape = (*economy.shape, len(grid.nodes))
    start = Contract(*(np.zeros(shape[: len(v.dims)]) for v in VARIABLES.values()))
    start.borrower[:] = utility[:, None] / (1 - terms.discount)
    start.lender[:] = (surplus[:, None] - shocks.spending[:, None]) * (1 + 1 / terms.interest)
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


def read_contract(policies: Arrays, name: str) -> Contract:
    return Contract(*(stored(policies, name, key) for key in Contract._fields))
