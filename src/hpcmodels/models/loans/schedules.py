"""Taxes, benefits and a contract, turned into the table of income segments that kernels read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans.budget import SEGMENT, Budget
from hpcmodels.models.loans.calibration import PRICES_2004, UNIT
from hpcmodels.models.loans.contracts import Contract, annuity_share
from hpcmodels.models.loans.preferences import hours_ratio
from hpcmodels.models.loans.settings import Parameters, Policy
from hpcmodels.solve.grids import make_axis

TAX_RATES = (0.0, 0.17, 0.30, 0.42, 0.47)
TAX_LIMITS = ((0, 6_000, 21_600, 52_000, 62_500), (0, 6_000, 21_600, 58_000, 70_000))  # by regime
ASSET_TEST = 153_000 / UNIT
PENSION = 12_402 / UNIT
FULL_BENEFIT = 26 * 394.60  # dollars a year

# Smooth after-tax income is exp(1.129614) y^0.867753 in dollars; this is the same in units.
SMOOTH_EXPONENT = 0.867753
SMOOTH_SCALE = math.exp(1.129614) * UNIT ** (SMOOTH_EXPONENT - 1)
SMOOTH_BENEFIT_END = 16_863


class Lines(NamedTuple):
    """A function of income that is `levels[i] + slopes[i] y` above `starts[i]`, in units."""

    starts: Array
    levels: Array
    slopes: Array

    def at(self, income: Array) -> tuple[Array, Array]:
        piece = np.maximum(np.searchsorted(self.starts, income) - 1, 0)
        return self.levels[piece], self.slopes[piece]


def _continuous(starts: Sequence[float], slopes: Sequence[float], at_zero: float = 0.0) -> Lines:
    """The unbroken function with these slopes. `starts` and `at_zero` are in dollars."""
    x, slope = np.array(starts) / UNIT, np.array(slopes, dtype=float)
    heights = at_zero / UNIT + np.concatenate([[0], np.cumsum(slope[:-1] * np.diff(x))])
    return Lines(x, heights - slope * x, slope)


def _after_tax(policy: Policy, regime: int) -> Lines:
    if policy.fiscal == "smooth":  # tangents, which only serve as upper bounds
        starts = np.concatenate([[0], np.geomspace(0.1, 25.6, 9)])
        touch = np.maximum(starts * math.sqrt(2), 0.05)
        height = SMOOTH_SCALE * touch**SMOOTH_EXPONENT
        return Lines(starts, height * (1 - SMOOTH_EXPONENT), SMOOTH_EXPONENT * height / touch)
    prices = PRICES_2004 if regime == 0 else 1.0
    kept = 1.0 if policy.reinflate_2004 else prices
    limits = [limit / prices for limit in TAX_LIMITS[regime]]
    return _continuous(limits, [kept * (1 - rate) for rate in TAX_RATES])


def _benefit(policy: Policy) -> Lines:
    if policy.fiscal == "smooth":
        taper = FULL_BENEFIT / SMOOTH_BENEFIT_END
        return _continuous([0, SMOOTH_BENEFIT_END], [-taper, 0], FULL_BENEFIT)
    end = 142 + (394.60 - 0.5 * (142 - 62)) / 0.7  # the rules are for a fortnight
    return _continuous([0, 26 * 62, 26 * 142, 26 * end], [0, -0.5, -0.7, 0], FULL_BENEFIT)


def _income_contingent(contract: Contract) -> Lines:
    rates = {0.0: 0.0} | {b.above / contract.threshold_prices: b.rate for b in contract.brackets}
    lines = _continuous(list(rates), list(rates.values()))
    if contract.rates_apply_to == "whole_income":
        return lines._replace(levels=np.zeros(len(rates)))
    return lines


def debt_interest(contract: Contract, parameters: Parameters) -> float:
    return parameters.debt_interest if contract.interest is None else contract.interest


def lowest_debt(contract: Contract) -> float:
    return (contract.stop_at_balance or 0.0) / UNIT


class Terms(NamedTuple):
    """All of a contract that changes over its years."""

    owing: bool
    amount: float  # in dollars
    share: float  # of the balance
    cap_share: float


def terms_of(contract: Contract, parameters: Parameters, year: int) -> Terms:
    """In a year of the contract, counted from 1 at age 22."""
    interest, formula = debt_interest(contract, parameters), contract.formula
    share = annuity_share(contract.annuity_until, year, interest) if contract.annuity_until else 0
    cap_share = interest if contract.cap_at_balance else math.inf
    if contract.cap_at_annuity_until:
        cap_share = min(cap_share, annuity_share(contract.cap_at_annuity_until, year, interest))
    return Terms(
        contract.first_year <= year <= contract.last_year,
        contract.amount + formula.constant + formula.year * year,
        share + formula.balance,
        cap_share,
    )


def make_budget(
    policy: Policy, parameters: Parameters, regime: int, contract: Contract, terms: Terms
) -> Budget:
    """A worker's budget in a year that has these terms."""
    after_tax, benefit, due = (
        _after_tax(policy, regime),
        _benefit(policy),
        _income_contingent(contract),
    )
    interest = debt_interest(contract, parameters)
    # Forbearance ends at its limit, whereas a bracket begins just above its own.
    forbearance = max(np.nextafter(contract.forbearance_below / UNIT, 0), 0)
    fiscal_starts = np.union1d(after_tax.starts, benefit.starts)
    starts = np.union1d(fiscal_starts, np.append(due.starts, forbearance))
    tops = np.append(starts[1:], np.inf)
    # A segment includes its top, so each rule is read there.
    owing = (tops > forbearance) * terms.owing

    table = np.zeros(len(starts), SEGMENT)
    table["top"] = tops
    table["fiscal_top"] = np.append(fiscal_starts, np.inf)[np.searchsorted(fiscal_starts, tops)]
    table["net_level"], table["net_slope"] = after_tax.at(tops)
    table["benefit_level"], table["benefit_slope"] = benefit.at(tops)
    (level, slope), formula = due.at(tops), contract.formula
    table["due_level"] = owing * (level + terms.amount / UNIT)
    table["due_slope"] = owing * (slope + formula.income)
    table["due_curve"] = owing * formula.income_squared * UNIT
    table["due_share"] = owing * terms.share
    jump = np.diff(table["due_level"]) + np.diff(table["due_slope"]) * tops[:-1]
    jump += np.diff(table["due_curve"]) * tops[:-1] ** 2
    table["notch"][:-1] = np.sign(np.round(jump + np.diff(table["due_share"]), 12))
    _add_upper_bounds(table, benefit.starts[-1], parameters)

    statutory = policy.fiscal == "statutory"
    return Budget(
        incomes=make_axis(np.append(starts, 2 * starts[-1])),
        segments=table,
        smooth_scale=0.0 if statutory else SMOOTH_SCALE,
        smooth_exponent=SMOOTH_EXPONENT,
        curved=not statutory or formula.income_squared != 0,
        assessed_return=max(1 - 1 / parameters.gross_return, 0.0) if statutory else 0.0,
        asset_test=ASSET_TEST if statutory else math.inf,
        interest=interest,
        lowest_debt=lowest_debt(contract),
        endless=not contract.cap_at_balance and contract.stop_at_balance is None,
        cap_share=terms.cap_share,
        cap_at_cash=contract.cap_at_cash,
    )


def _add_upper_bounds(table: Array, benefit_end: float, parameters: Parameters) -> None:
    """Give each segment two lines whose maximum is nowhere below income after tax and benefit.

    That income is concave up to the end of the benefit, and concave again beyond it. So any
    tangent bounds its own side, and each segment takes the nearest one from each side.
    """
    segment = np.arange(len(table))
    last_aided = np.searchsorted(table["top"], benefit_end)
    aided = table[np.minimum(segment, last_aided)]
    unaided = table[np.maximum(segment, last_aided + 1)]
    table["aided_level"] = aided["net_level"] + aided["benefit_level"]
    table["aided_slope"] = np.maximum(aided["net_slope"] + aided["benefit_slope"], 0)
    table["unaided_level"], table["unaided_slope"] = unaided["net_level"], unaided["net_slope"]
    for side in ("aided", "unaided"):
        table[f"{side}_hours"] = hours_ratio(table[f"{side}_slope"], parameters)


def retiree_cash(wealth: Array, policy: Policy, parameters: Parameters) -> Array:
    """Wealth, plus transfers and the pension. Retirees always face the 2004 tax."""
    if policy.fiscal == "smooth":
        return wealth + PENSION + policy.retiree_benefit * FULL_BENEFIT / UNIT
    income = np.maximum(wealth, 0) * max(1 - 1 / parameters.gross_return, 0.0)
    level, slope = _after_tax(policy, regime=0).at(income)
    thousands_over = np.floor(np.maximum(wealth - ASSET_TEST, 0) * UNIT / 1000)
    pension = np.maximum(PENSION - 78 * thousands_over / UNIT, 0)
    return np.asarray(wealth + level + slope * income - income + pension)
