"""The segment tables against the rules as the law states them, in dollars."""

import math

import numpy as np
import pytest

from hpcmodels.models.loans.budget import holdings_of, margin_at, settle
from hpcmodels.models.loans.contracts import Contract, built_in_contracts
from hpcmodels.models.loans.schedules import make_budget, retiree_cash, terms_of
from hpcmodels.models.loans.settings import Parameters, Policy

UNIT, P, R = 40_000, 48571 / 50929, 1.0184
POVERTY = 12_320.10


def tax(y, limits):
    edges = [6000, 21_600, *limits, math.inf]
    rates = (0.17, 0.30, 0.42, 0.47)
    return sum(
        r * max(min(y, hi) - lo, 0) for r, lo, hi in zip(rates, edges, edges[1:], strict=False)
    )


def transfers(y, wealth, fiscal, regime):
    if fiscal == "smooth":
        return math.exp(1.129614) * y**0.867753 - y + 10259.6 * max(1 - y / 16863, 0)
    net = y - tax(y, (58_000, 70_000)) if regime else P * y - tax(P * y, (52_000, 62_500))
    fortnight = y / 26
    benefit = 394.60 - 0.5 * np.clip(fortnight - 62, 0, 80) - 0.7 * max(fortnight - 142, 0)
    return net - y + 26 * max(benefit, 0) * (wealth < 153_000)


def help_rate(y, first, thresholds):
    passed = sum(y > threshold for threshold in thresholds)
    return first + 0.005 * (passed - 1) if passed else 0


def payment(name, y, debt, t, cash):
    def fixed(years):
        return min(debt / max(years + 1 - t, 1), max(cash, 0))

    ibr, save = 0.1 * max(y - 1.5 * POVERTY, 0), 0.05 * max(y - 2.25 * POVERTY, 0)
    uncapped = {
        "us_ibr_equity": ibr,
        "isa_purdue": 0.04 * y * (t <= 9),
        "isa_purdue_threshold": 0.04 * y * (t <= 9) * (y >= 20_540),
    }
    capped = {
        "help_2004": y * help_rate(P * y, 0.03, (25347, 26731, 28805, 33414, 40328, 42447, 45628)),
        "help_2005": y
        * help_rate(y, 0.04, (35000, 38987, 42972, 45232, 48621, 52657, 55429, 60971, 64999)),
        "fixed_25": fixed(25),
        "fixed_10": fixed(10),
        "fixed_10_deferred": fixed(20) * (t > 10),
        "us_ibr": ibr,
        "us_save": save,
        "us_ibr_cap": min(ibr, fixed(25)),
        "us_save_cap": min(save, fixed(25)),
        "us_ibr_forgive": ibr * (t <= 20),
        "us_save_forgive": save * (t <= 20),
        "cancellation": 0,
    }
    return uncapped[name] if name in uncapped else min(capped[name], debt)


def budget_of(contract, fiscal="statutory", regime=1, year=1, **policy):
    contract = built_in_contracts()[contract] if isinstance(contract, str) else contract
    terms = terms_of(contract, Parameters(), year)
    return make_budget(Policy(fiscal=fiscal, **policy), Parameters(), regime, contract, terms)


def settled(budget, earnings, wealth=0.0, debt=50_000.0):
    outcome = settle(earnings / UNIT, holdings_of(wealth / UNIT, debt / UNIT, budget), budget)
    return UNIT * np.array(outcome[:3])


def random_cases(name, fiscal, regime):
    rng = np.random.default_rng(0)
    for year in (1, 9, 10, 11, 20, 21, 25, 26, 43):
        budget = budget_of(name, fiscal, regime, year)
        for _ in range(40):
            earnings = rng.lognormal(10, 1.2)
            wealth = rng.choice([-14_000, -9000, 0, 30_000, 200_000]) * rng.uniform(0.8, 1)
            yield year, budget, earnings, wealth, rng.choice([0, 900, 40_000]) * rng.uniform()


SETTINGS = pytest.mark.parametrize(
    ("fiscal", "regime"), [("statutory", 0), ("statutory", 1), ("smooth", 1)]
)


@SETTINGS
@pytest.mark.parametrize("name", built_in_contracts())
def test_cash_and_payments_follow_the_written_rules(name, fiscal, regime):
    for year, budget, earnings, wealth, debt in random_cases(name, fiscal, regime):
        y = earnings + max(wealth * (R - 1) / R, 0) * (fiscal == "statutory")
        before = wealth + earnings + transfers(y, wealth, fiscal, regime)
        due = payment(name, y, debt, year, before)
        cash, _, paid = settled(budget, earnings, wealth, debt)
        assert (cash, paid) == pytest.approx((max(before - due, 40), due), abs=1e-4)


@pytest.mark.parametrize("name", built_in_contracts())
def test_the_budget_is_linear_up_to_the_end_of_its_margin(name):
    for _, budget, earnings, wealth, debt in random_cases(name, "statutory", 0):
        holdings = holdings_of(wealth / UNIT, debt / UNIT, budget)
        income = earnings / UNIT + holdings.capital_income
        margin = margin_at(income, holdings, budget)
        step = 0.999 * min(margin.end - income, 5) * UNIT
        change = settled(budget, earnings + step, wealth, debt) - settled(
            budget, earnings, wealth, debt
        )
        assert change[:2] == pytest.approx([margin.cash * step, margin.next_debt * step], abs=1e-5)


def test_nothing_is_due_at_a_threshold_and_the_whole_rate_a_cent_above():
    budget = budget_of("help_2005")
    assert settled(budget, 35_000)[2] == 0
    assert settled(budget, 35_000.01)[2] == pytest.approx(1400, abs=0.001)


def test_a_formula_is_due_where_it_is_positive_and_its_kink_is_found():
    formula = {
        "constant": -9000,
        "income": 0.1,
        "income_squared": 2e-6,
        "year": 100,
        "balance": 0.02,
    }
    budget = budget_of(Contract(formula=formula), year=10)
    assert settled(budget, 50_000)[2] == pytest.approx(-9000 + 5000 + 5000 + 1000 + 1000)
    assert settled(budget, 30_000)[2] == 0
    kink = margin_at(30_000 / UNIT, holdings_of(0.0, 50_000 / UNIT, budget), budget).end
    assert UNIT * kink == pytest.approx(max(np.roots([2e-6, 0.1, -7000])))


def test_an_annuity_with_interest_has_the_textbook_payment_and_clears_the_debt():
    debt, payments = 30_000.0, []
    for year in range(1, 11):
        budget = budget_of(Contract(annuity_until=10, interest=1.05), year=year)
        _, debt, paid = settled(budget, 60_000, debt=debt)
        payments.append(paid)
    assert payments == pytest.approx([30_000 * 0.05 / (1 - 1.05**-10)] * 10)
    assert debt == pytest.approx(0, abs=1e-6)


def test_an_income_share_stops_at_one_and_a_half_times_the_mean_debt():
    budget, stop = budget_of("isa_purdue"), -1.5 * math.exp(9.40411 + 0.8572**2 / 2)
    _, debt, paid = settled(budget, 100_000, debt=stop + 1)
    assert (debt, paid) == pytest.approx((stop, 4000), abs=0.01)
    assert settled(budget, 100_000, debt=debt)[2] == 0


def test_the_two_oddities_can_be_switched_off():
    cash = settled(budget_of("cancellation", regime=0, reinflate_2004=True), 60_000)[0]
    assert cash == pytest.approx(60_000 - tax(P * 60_000, (52_000, 62_500)) / P)
    for benefit in (True, False):
        policy = Policy(fiscal="smooth", retiree_benefit=benefit)
        assert UNIT * retiree_cash(np.zeros(1), policy, Parameters()) == pytest.approx(
            12_402 + benefit * 10_259.6
        )


def test_the_pension_falls_by_78_dollars_for_each_full_thousand():
    wealth = np.array([-3000, 153_999, 155_500, 400_000])
    y = np.maximum(wealth, 0) * (R - 1) / R
    net = np.array([P * x - tax(P * x, (52_000, 62_500)) - x for x in y])
    cash = UNIT * retiree_cash(wealth / UNIT, Policy(), Parameters())
    assert cash - wealth - net == pytest.approx([12_402, 12_402, 12_246, 0], abs=1e-6)
