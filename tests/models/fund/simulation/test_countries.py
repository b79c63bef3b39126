"""Simulated countries obey the model's conditions."""

import numpy as np
import pytest

from hpcmodels.models.fund.simulation.countries import Spell
from hpcmodels.models.fund.simulation.experiments import simulator
from hpcmodels.models.fund.solver.contract_solution import read_contract
from hpcmodels.models.fund.solver.market_solution import read_market
from hpcmodels.models.fund.studies import welfare
from hpcmodels.simulate.draws import person_keys


def long_run(case, name, countries=400):
    running = simulator(case.economy(name), case.policies)
    no_debt = running.positions(np.zeros(running.economy.shape))[0]
    start = running.start(person_keys(1, np.arange(countries)), 0, 0, no_debt)
    return running.run(start, Spell(0, 400))


@pytest.mark.parametrize("name", ["imd", "im", "fund"])
def test_labour_meets_its_first_order_condition_in_every_period(solved, name):
    out = long_run(solved("small"), name, 50)
    n, c = out["labour"], out["consumption"]
    assert 1.4 * (1 - n) ** -0.6887 * c == pytest.approx(0.566 * out["output"] / n, rel=5e-4)


def test_simulated_lenders_break_even_and_debt_stays_inside_the_grid(solved):
    case = solved("benchmark")
    out, terms = long_run(case, "imd", 2000), case.economy().terms
    payoff = np.nan_to_num(terms.payment + terms.unmatured * out["price"][:, 1:])
    profit = payoff / (1 + terms.interest) - out["price"][:, :-1]
    error = np.nanstd(profit) / np.sqrt(np.isfinite(profit).sum())
    assert abs(np.nanmean(profit)) < 4 * error
    assert np.nanmax(out["debt"]) < 0.3


def test_discounted_simulated_utility_is_the_value_function(solved):
    case = solved("small")
    values = {
        "imd": read_market(case.policies, "imd").value[0, 0, 0],
        "fund": welfare.standing(case.economy("fund"), case.policies, 0.0).value[0, 0],
    }
    for name, value in values.items():
        out = long_run(case, name, 2000)
        leisure = 1.4 * ((1 - out["labour"]) ** 0.3113 - 1) / 0.3113
        felt = np.log(out["consumption"]) + leisure - 0.1 * out["effort"] ** 2
        lives = felt @ 0.945 ** np.arange(400)
        assert abs(lives.mean() - value) < 4 * lives.std() / np.sqrt(len(lives))


def test_in_the_long_run_transfers_pay_the_interest_on_the_lenders_claim(solved):
    case = solved("small")
    out = {name: values[:, 100:] for name, values in long_run(case, "fund", 2000).items()}
    transfer, claim = out["primary_surplus"] * out["output"], out["debt"] * out["price"]
    assert transfer.mean() == pytest.approx(0.0248 * claim.mean(), rel=0.03)
    low = read_contract(case.policies, "fund").lowest_weight.ravel()[out["state"]]
    assert np.all(out["weight"][out["borrower_binds"] > 0] == low[out["borrower_binds"] > 0])


def test_economies_share_their_draws(solved):
    market, fund = (long_run(solved("small"), name, 20) for name in ("imd", "fund"))
    assert np.array_equal(market["productivity"], fund["productivity"])
