import numpy as np
import pytest

from hpcmodels.models.loans.solver.policies import stored
from hpcmodels.models.loans.studies.accuracy import Twin, sample_decisions
from hpcmodels.models.loans.studies.verification import MOST_LOSS_PCT

NO_FRICTIONS = {"parameters__low_cost": 0, "parameters__high_cost": 0}
COARSE = {"grid__productivity": 9, "grid__hours": 9, "grid__wealth": 15}
SMOOTH = {"policy__fiscal": "smooth"}
ECONOMIES = {
    "published": {},
    "no frictions, elastic": NO_FRICTIONS | {"parameters__frisch": 0.5},
    "linear in hours": {"grid__smooth_hours": False},
    "calvo": {"parameters__low_cost": 0, "parameters__high_cost": "inf"},
    "separate eis": {"parameters__risk_aversion": 4, "parameters__inverse_eis": 1.5},
    "long hours": {"parameters__log10_disutility": -1.5, "parameters__frisch": 0.3},
    "smooth, fixed and shares": SMOOTH
    | {"policy__contract_before": "fixed_10", "policy__contract_after": "isa_purdue_threshold"},
    "quadratic": {
        "policy__contract_after": "mine",
        "contracts__mine__formula": {
            "constant": -3000,
            "income": 0.05,
            "income_squared": 3e-6,
            "balance": 0.03,
        },
    },
    "dear debt": {"parameters__debt_interest": 1.06, "policy__contract_before": "us_ibr_cap"},
}


@pytest.mark.parametrize("name", ECONOMIES)
def test_choices_and_values_match_exhaustive_search(solved, name):
    model = solved(**ECONOMIES[name])
    decisions = sample_decisions(model.economy, model.policies, 100)
    twin = Twin(model.economy, model.policies)
    losses = [twin.choice_loss(decision) for decision in decisions]
    assert np.percentile(losses, 99) < MOST_LOSS_PCT
    assert min(losses) > -0.01  # or the search is not exhaustive
    assert max(map(twin.value_gap, decisions[::25])) < MOST_LOSS_PCT


def test_retirees_values_match_the_plain_twins_own(solved):
    model = solved(**COARSE)
    assert Twin(model.economy, model.policies).retired_gaps().max() < 1e-4


def test_chosen_hours_do_not_stick_to_nodes(solved):
    model = solved(grid__productivity=9, simulation__people=2000)
    hours = model.simulate()[1].query("age == 22")["hours"].to_numpy()
    gaps = np.abs(hours[:, None] - model.economy.hours.nodes).min(axis=1)
    assert (gaps < 1e-6).mean() < 0.02


def test_nobody_earns_just_above_a_notch_when_hours_are_free(solved):
    _, panel = solved(**NO_FRICTIONS, **COARSE, simulation__people=20_000).simulate()
    income = panel.query("year >= 2005 and debt > 20_000 and age < 30")["income"]
    assert income.between(34_999.98, 35_000).sum() > 100
    assert not income.between(35_000, 35_300).any()


def test_without_frictions_or_debt_hours_solve_the_static_condition(solved):
    model = solved(**NO_FRICTIONS, **COARSE, **SMOOTH, simulation__people=2000)
    rows = model.simulate()[1].query("debt == 0 and income > 17_000")
    p, household = model.economy.parameters, rows["age"].map(model.economy.household)
    net_wage = (
        rows["wage"] / 40_000 * np.exp(1.129614) * 0.867753 * rows["income"] ** (0.867753 - 1)
    )
    expected = (net_wage / household / 10**p.log10_disutility) ** p.frisch
    assert rows["hours"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)


def test_debt_that_is_never_collected_costs_nothing(solved):
    same = {"parameters__borrower_level": 0, "parameters__borrower_age": 0}
    policies = solved(**COARSE, **same, policy__contract_after="cancellation").policies
    borrower, other = (stored(policies, "value", 22, 1, kind) for kind in (True, False))
    assert borrower == pytest.approx(np.broadcast_to(other, borrower.shape), rel=1e-5)
    in_debt = stored(policies, "value", 22, 0, True)
    assert (in_debt[:, -1] < in_debt[:, 0]).all()


def test_the_last_saving_choice_has_its_closed_form(solved):
    model = solved(**COARSE, **SMOOTH)
    economy, p = model.economy, model.economy.parameters
    income, wealth = (12_402 + 10_259.6) / 40_000, economy.wealth(88)
    growth = (p.discount * economy.survival[88] * p.gross_return) ** (1 / p.sigma)
    growth *= economy.household[89] / economy.household[88]
    saving = (growth * (wealth + income) - income) / (growth + p.gross_return)
    ours = model.policies.chunk("retired_saving", 0)[88 - 65]
    assert ours[saving > 0.01] == pytest.approx(saving[saving > 0.01], rel=1e-8)
