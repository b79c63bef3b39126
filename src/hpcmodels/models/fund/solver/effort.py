"""Effort under a contract, at one node of the grid of weights.

Hidden effort e and the multiplier ξ close both gaps in `preferences`. The slopes for Newton's
method are written out here. If they do not suit the gaps, bisection still finds the answer, slowly.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.models.fund import preferences, transitions
from hpcmodels.models.fund.calibration import LEAST_EFFORT, MOST_EFFORT, Terms
from hpcmodels.models.fund.solver.contract_solution import Weights, place, read
from hpcmodels.models.fund.transitions import Shocks, spending_chance

_NEWTON_STEPS, _RESIDUAL = 12, 1e-11


class Outlook(NamedTuple):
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
    shocks: Shocks, terms: Terms, grid: Weights, node: Outlook, effort: float, xi: float
) -> tuple[_Side, _Side]:
    borrower = lender = _Side(0.0, 0.0, 0.0, 0.0)
    eta = transitions.impatience(terms)
    for following in range(len(shocks.spending)):
        d, chance = (
            shocks.gain[node.g, following],
            spending_chance(shocks, node.g, following, effort),
        )
        if chance > 0 or d != 0:
            ratio = 2 * d / max(chance, 1e-300)
            reward = transitions.effort_effect(effort) / 2 * ratio
            weight = transitions.next_weight(terms, node.z, xi * reward)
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
    return float(preferences.incentive_gap(terms, effort, borrower.gain, terms.discount))


@inline
def _planner_gap(terms: Terms, lender: _Side, effort: float, xi: float) -> float:
    return float(preferences.planner_gap(terms, effort, xi, lender.gain, 1 + terms.interest))


@inline
def newton_effort(
    shocks: Shocks, terms: Terms, grid: Weights, node: Outlook, effort: float, xi: float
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
def bisect_effort(
    shocks: Shocks, terms: Terms, grid: Weights, node: Outlook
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
def contractible_effort(
    shocks: Shocks, terms: Terms, grid: Weights, node: Outlook
) -> tuple[float, float, float]:
    """The effort that both sides would agree on, and their expected values."""
    borrower, lender = _look_ahead(shocks, terms, grid, node, 0.0, 0.0)
    joint = terms.discount * borrower.gain + lender.gain / ((1 + terms.interest) * node.z)
    effort = preferences.best_effort(terms, joint)
    shift = 1 - transitions.low_effort_weight(effort)
    return effort, borrower.mean + shift * borrower.gain, lender.mean + shift * lender.gain
