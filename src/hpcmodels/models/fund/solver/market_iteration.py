"""Iterating a market economy to its equilibrium.

One iteration finds effort and continuation values, moves prices towards what lenders would pay,
and updates the values. Iid spending is integrated out exactly, taking the values of repaying and
of defaulting as linear between the two ends of its range.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.errors import InputError
from hpcmodels.models.fund import budget
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.preferences import best_effort, effort_disutility
from hpcmodels.models.fund.solver.borrowing import Menu, Repayment, bisection_order, repay
from hpcmodels.models.fund.solver.expectation import expect
from hpcmodels.models.fund.solver.market_solution import (
    Market,
    autarky_utility,
    iid_ends,
    total_spending,
    variables,
)
from hpcmodels.models.fund.solver.utility_table import UtilityTable
from hpcmodels.models.fund.transitions import Shocks, after_exclusion, at_effort
from hpcmodels.solve.drivers.fixed_point import FixedPoint, Named, Unit

# Before the last iteration, interpolated values may err by this share of the tolerance...
_SLACK = 0.01
# ...or, far from convergence, by this share of the last change, up to this share of ε.
_EARLY_SLACK, _MOST_SLACK = 1e-3, 0.02


class _Rules(NamedTuple):
    debts: Array
    no_debt: int
    order: Array
    spending: Array  # by g^c and end
    default_utility: Array  # by state and end
    can_default: bool
    price_step: float
    slack: float


class _Scratch(NamedTuple):
    value: Array  # this and the next two are means over θ', by g'
    payoff: Array
    excluded: Array
    scores: Array
    never: Array


@inline
def _extremes(shocks: Shocks, g: int, means: Array) -> tuple[float, float]:
    """E^h X and (E^h - E^l) X."""
    high = gain = 0.0
    for following in range(len(means)):
        high += shocks.high_effort[g, following] * means[following]
        gain += shocks.gain[g, following] * means[following]
    return high, gain


@inline
def _look_ahead(shocks: Shocks, terms: Terms, g: int, means: Array) -> tuple[float, float]:
    """Effort, and -v(e) + βE_e X."""
    high, gain = _extremes(shocks, g, means)
    effort = best_effort(terms, terms.discount * gain)
    return effort, terms.discount * at_effort(effort, high, gain) - effort_disutility(terms, effort)


@inline
def _repaying_range(first: float, last: float) -> tuple[float, float]:
    """The part of [0, 1] on which a line from `first` to `last` is not negative."""
    if first >= 0:
        return 0.0, 1.0 if last >= 0 else first / (first - last)
    return first / (first - last) if last >= 0 else 1.0, 1.0


@inline
def _between(ends: Array, t: float) -> float:
    return float(ends[0] + t * (ends[len(ends) - 1] - ends[0]))


@inline
def _price(
    shocks: Shocks, terms: Terms, rules: _Rules, s: tuple[int, int], old: Market, new: Market,
    means: _Scratch,
) -> float:  # fmt: skip
    """Effort, W and the new prices in a state. Returns the undamped change in prices."""
    effort, continuation, price, was = (
        new.effort[s],
        new.continuation[s],
        new.price[s],
        old.price[s],
    )
    residual = 0.0
    for j in range(len(price)):
        effort[j], continuation[j] = _look_ahead(shocks, terms, s[1], means.value[:, j])
        fair = terms.safe_price
        if rules.can_default:
            high, gain = _extremes(shocks, s[1], means.payoff[:, j])
            fair = at_effort(effort[j], high, gain) * (1 / (1 + terms.interest))
        residual = max(residual, abs(fair - was[j]))
        price[j] = min(max(was[j] + rules.price_step * (fair - was[j]), 0.0), terms.safe_price)
    return residual


@inline
def _settle(
    terms: Terms,
    noise: float,
    s: tuple[int, int],
    top: int,
    limits: Array,
    old: Market,
    new: Market,
) -> float:
    """Average over iid spending in a state. Returns the largest change in value or payoff."""
    repaid, next_price, defaulted = new.value_if_repay[s], new.next_price[s], new.default_value[s]
    value, payoff, last = new.value[s], new.payoff[s], len(limits) - 1
    old_value, old_payoff = old.value[s], old.payoff[s]
    chance, threshold = new.default_probability[s], new.default_threshold[s]
    change = total = 0.0
    for i in range(len(value)):
        start = stop = 1.0
        if i <= top:
            start, stop = _repaying_range(repaid[0, i] - limits[0], repaid[last, i] - limits[last])
        share, middle = stop - start, (start + stop) / 2
        value[i], payoff[i], chance[i], threshold[i] = defaulted, 0.0, 1 - share, np.nan
        if share > 0:
            value[i] = _between(repaid[:, i], middle)
            payoff[i] = share * budget.bond_payoff(terms, _between(next_price[:, i], middle))
        if 0 < share < 1:
            value[i] = defaulted + share * (value[i] - _between(limits, middle))
            threshold[i] = noise * (2 * (start if start > 0 else stop) - 1)
        change = max(change, abs(value[i] - old_value[i]), abs(payoff[i] - old_payoff[i]))
        total += value[i]
    return change + 0 * total  # a NaN is kept


@kernel
def _update(
    first: int,
    stop: int,
    table: UtilityTable,
    shocks: Shocks,
    terms: Terms,
    rules: _Rules,
    old: Market,
    new: Market,
    scratch: _Scratch,
    changes: Array,
) -> None:
    for level in range(first, stop):
        chances = shocks.transitions[level]
        expect(chances, old.value, scratch.value)
        if rules.can_default:
            expect(chances, old.payoff, scratch.payoff)
        for g in range(len(shocks.spending)):
            staying = 0.0
            for following in range(len(chances)):
                staying += chances[following] * old.default_value[following, g]
            returning = scratch.value[g, rules.no_debt]
            scratch.excluded[g] = after_exclusion(terms.reentry, returning, staying)
        early = min(_EARLY_SLACK * changes[level], _MOST_SLACK * terms.taste_shock)
        slack = max(rules.slack, early) if rules.slack > 0 else 0.0
        changes[level] = 0.0
        for g in range(len(shocks.spending)):
            s = level, g
            residual = _price(shocks, terms, rules, s, old, new, scratch)
            new.default_effort[s], ahead = _look_ahead(shocks, terms, g, scratch.excluded)
            defaulting = new.value_if_default[s]
            for end in range(len(defaulting)):
                defaulting[end] = rules.default_utility[level, g, end] + ahead
            new.default_value[s] = _between(defaulting, 0.5)
            limits = defaulting if rules.can_default else scratch.never
            menu = Menu(level, rules.debts, new.price[s], new.continuation[s])
            out = Repayment(
                new.value_if_repay[s],
                new.next_price[s],
                new.lowest_choice[s],
                new.highest_choice[s],
            )
            spending, order = rules.spending[g], rules.order
            top = repay(table, terms, menu, spending, limits, order, slack, scratch.scores, out)
            change = _settle(terms, shocks.noise, s, top, limits, old, new)
            change += abs(new.default_value[s] - old.default_value[s])
            changes[level] = np.maximum(changes[level], np.maximum(change, residual))


def _step(
    economy: Economy, rules: _Rules, rows: range, old: Named, new: Named, changes: Array
) -> None:
    means = np.zeros((2, economy.shape[1], len(rules.debts)))
    never = np.full(rules.spending.shape[1], -np.inf)
    scratch = _Scratch(
        means[0], means[1], np.empty(economy.shape[1]), np.empty(len(rules.debts)), never
    )
    model = economy.utility_table, economy.shocks, economy.terms, rules
    _update(rows.start, rows.stop, *model, Market(**old), Market(**new), scratch, changes)


def _require_safe_limit(economy: Economy) -> None:
    terms, room = economy.terms, economy.levels.min() - total_spending(economy).max()
    natural = room / (terms.interest * terms.safe_price)
    if economy.debts[-1] >= natural:
        raise InputError(
            f"safe debt of {economy.debts[-1]:.4g} could not be serviced in the worst state. Set "
            f"its limit (grid.safe_limit or welfare.safe_limit) well below {natural:.4g}."
        )


def _checked(economy: Economy, arrays: Named) -> Named:
    """No choice that is made may lie where Φ is only a straight line."""
    market, debts, terms = Market(**arrays), economy.debts, economy.terms
    spending, least = total_spending(economy)[..., None], economy.utility_table.least
    repays = market.default_probability[:, :, None] < 1
    for choice in (market.lowest_choice, market.highest_choice):
        price = np.take_along_axis(market.price[:, :, None], choice, axis=-1)
        resources = budget.resources(terms, debts, debts[choice], price, spending)
        if np.any(repays & (least[: economy.shape[0]] > resources.T).T):
            raise InputError(
                f'in the economy "{economy.name}" a country would repay with almost nothing left '
                "to consume. Lower grid.max_debt, or for safe debt its safe_limit."
            )
    return arrays


def fixed_point(economy: Economy) -> FixedPoint:
    solver, can_default = economy.settings.solver, economy.variant.kind == "imd"
    if not can_default:
        _require_safe_limit(economy)
    sizes = {"iid_spending": len(iid_ends(economy)), "debt": len(economy.debts)}
    start = {
        name: np.zeros((*economy.shape, *(sizes[dim] for dim in v.dims[2:])), v.dtype)
        for name, v in variables("debt").items()
    }
    if solver.first_prices == "safe" or not can_default:
        start["price"] += economy.terms.safe_price
        start["payoff"] += economy.due_per_bond
    rules = _Rules(
        economy.debts,
        economy.no_debt,
        bisection_order(len(economy.debts)),
        total_spending(economy),
        autarky_utility(economy, in_default=True),
        can_default,
        solver.price_step,
        _SLACK * solver.tolerance,
    )
    return FixedPoint(
        start,
        functools.partial(_step, economy, rules),
        frozenset({"value", "default_value", "payoff"}),
        solver.tolerance,
        confirm=functools.partial(_step, economy, rules._replace(slack=0.0)),
        mixed=("value", "default_value", "payoff", "price"),
        patience=int(max(75 / solver.price_step, 3 / (1 - economy.terms.discount))),
        finish=functools.partial(_checked, economy),
        advice="If prices cycle, lower solver.price_step or raise parameters.taste_shock; if the "
        "change was still falling, raise solver.max_iterations.",
    )


def unit(economy: Economy) -> Unit:
    debt = "debt" if economy.variant.kind == "imd" else "safe_debt"
    return Unit(variables(debt), lambda earlier: fixed_point(economy))
