"""Simulation and welfare. The reference figures come from a separate implementation."""

import functools

import numpy as np
import pytest

from hpcmodels.models.fund.simulation.countries import Spell
from hpcmodels.models.fund.simulation.experiments import simulator
from hpcmodels.models.fund.solver.contract import read_contract
from hpcmodels.models.fund.solver.market import read_market
from hpcmodels.models.fund.studies import stages, welfare
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.simulate.draws import person_keys

# The benchmark, the small economy, and the tolerance.
REFERENCE = {
    ("imd", "debt_to_gdp_pct"): (62.4, 74.2, 2),
    ("imd", "spread_pct"): (4.15, 3.69, 0.25),
    ("imd", "sd_spread_pct"): (3.33, 3.34, 0.25),
    ("imd", "default_rate_pct"): (3.3, 3.0, 0.25),
    ("imd", "excluded_pct"): (18.4, 17.2, 1),
    ("imd", "labour"): (0.370, 0.381, 0.005),
    ("imd", "spending_to_gdp_pct"): (19.0, 22.1, 0.5),
    ("imd", "low_effort_weight"): (0.503, 0.444, 0.005),
    ("imd", "relative_sd_consumption"): (1.39, 1.63, 0.06),
    ("fund", "relative_sd_consumption"): (0.33, 0.32, 0.06),
    ("imd", "correlation_primary_surplus"): (0.15, 0.05, 0.06),
    ("fund", "correlation_primary_surplus"): (0.95, 0.95, 0.06),
    ("fund", "debt_to_gdp_pct"): (225, 230, 6),
    ("fund", "spread_pct"): (-0.01, -0.01, 0.01),
}


@functools.cache
def simulated(case):
    settings = with_overrides(case.settings, {"study.economies": ["fund"]})
    return stages.simulate(settings, case.policies, case.engine).tables


def path(case, experiment, economy):
    paths = simulated(case)["paths"].set_index(["experiment", "economy", "period"]).sort_index()
    return paths.loc[experiment, economy]


def long_run(case, name, countries=400):
    running = simulator(case.economy(name), case.policies)
    no_debt = running.positions(np.zeros(running.economy.shape))[0]
    start = running.start(person_keys(1, np.arange(countries)), 0, 0, no_debt)
    return running.run(start, Spell(0, 400))


@pytest.mark.parametrize(("column", "size"), [(0, "benchmark"), (1, "small")])
def test_long_run_statistics_match_the_reference(solved, column, size):
    found = simulated(solved(size))["statistics"].set_index(["economy", "statistic"])["value"]
    for key, expected in REFERENCE.items():
        assert found[key] == pytest.approx(expected[column], abs=expected[2]), key


@pytest.mark.parametrize(
    ("size", "expected"),
    [("benchmark", [18.6, 10.6, 6.4, 9.7]), ("small", [18.6, 11.4, 7.3, 10.5])],
)
def test_welfare_gains_match_the_reference(solved, size, expected):
    gains = welfare.gains(solved(size).economy("fund"), solved(size).policies)["gain_pct"]
    assert list(gains.iloc[[0, 1, 2, -1]]) == pytest.approx(expected, abs=0.06)


def test_capacity_variants_and_decomposition_match_the_reference(solved):
    case = solved("benchmark")
    fund, one_sided, best = (
        welfare.gains(case.economy(name), case.policies)
        for name in ("fund", "one_sided", "first_best")
    )
    assert list(fund["debt_capacity"][:3]) == pytest.approx([0.209, 0.390, 0.758], abs=0.001)
    assert one_sided["gain_pct"]["theta_mid_g_high"] == pytest.approx(10.75, abs=0.01)
    assert best["gain_pct"]["theta_mid_g_high"] == pytest.approx(74, abs=1)
    shares = welfare.decomposition(case.economy("fund"), case.policies, case.engine)["share_pct"]
    assert list(shares) == pytest.approx([4, 1, 56, 39, 4, 1, 54, 40], abs=0.6)


def test_the_default_wave_matches_the_reference(solved):
    wave = simulated(solved("benchmark"))["default_wave"]
    assert list(wave["default_pct"][:4]) == pytest.approx([0, 14.7, 10.0, 7.1], abs=1.5)
    assert path(solved("benchmark"), "wave_defaulters", "imd")["ever_defaulted_pct"][9] == 100
    assert path(solved("benchmark"), "wave_others", "imd")["ever_defaulted_pct"][9] == 0


def test_a_country_with_too_much_debt_cannot_join(solved):
    case = solved("small")
    economy = type(case.economy())(with_overrides(case.settings, {"welfare.debt": 0.29}), "fund")
    gains = welfare.gains(economy, case.policies)
    assert list(gains["gain_pct"].isna()[:6]) == list(gains["debt_capacity"][:6] < 0.29)
    assert gains["note"]["theta_low_g_high"] == welfare.INFEASIBLE
    assert gains["note"]["average"].startswith("in some states")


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


@pytest.mark.parametrize("name", ["imd", "fund"])
def test_each_experiment_starts_where_it_says(solved, name):
    case = solved("small")
    levels, first = case.economy().levels, functools.partial(path, case, economy=name)
    noise = 0.0005 * (name == "imd")
    for experiment, level, spending in [
        ("counterfact", levels[4], 0.038),
        ("impulseneg", levels.min(), 0.038),
        ("impulseneg_g", first("unforced")["productivity"][0], 0.038),
        ("impulseneg_t", levels.min(), first("unforced")["spending"][0]),
        ("transition", first("unforced")["productivity"][0], first("unforced")["spending"][0]),
        ("long", levels[4], 0.029),
        ("longhb", levels[4], 0.029),
    ]:
        start = first(experiment).loc[0]
        assert start["productivity"] == pytest.approx(level), experiment
        assert start["spending"] == pytest.approx(spending, abs=noise + 1e-9), experiment
    crisis = first("acrisis")[1:]
    assert crisis["productivity"].to_numpy() == pytest.approx(levels.min())
    assert crisis["spending"].to_numpy() == pytest.approx(0.038 + noise)
    assert not first("impulseneg_g_gap")["productivity"].any()
    assert first("transition")["excluded_pct"][0] == first("transition")["default_pct"][0]
