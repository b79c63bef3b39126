import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.models.fund import plain
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.solver import market_iteration as fast
from hpcmodels.models.fund.solver.market_solution import read_market
from hpcmodels.models.fund.solver.utility_table import utility_and_consumption
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.solve.drivers.fixed_point import convergence_path

FIXED_LABOUR = {"leisure_weight": 0.0}
FINE = {"grid.debts": 801, "solver.tolerance": 1e-2}  # near enough to compare two steps


def test_the_utility_table_is_the_maximum_over_labour():
    economy = Economy(Settings())
    for level, resources in [(0, -0.05), (13, -0.029), (26, 0.1)]:

        def loss(n, theta=economy.levels[level], resources=resources):
            leisure = 1.4 * ((1 - n) ** (1 - 0.6887) - 1) / (1 - 0.6887)
            return -np.log(theta * n**0.566 + resources) - leisure

        best = minimize_scalar(loss, bounds=(0.16, 0.99), options={"xatol": 1e-10})
        utility, c = utility_and_consumption(economy.utility_table, level, np.array(resources))
        assert utility == pytest.approx(-best.fun, abs=1e-9)
        assert c == pytest.approx(economy.levels[level] * best.x**0.566 + resources, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("imd", FIXED_LABOUR),
        ("imd", FIXED_LABOUR | {"risk_aversion": 1.5, "spending_noise": 0.004}),
        ("im_no_moral_hazard", FIXED_LABOUR | {"spending_noise": 0.0}),
    ],
)
def test_the_plain_solver_reaches_the_same_equilibrium(solved, name, parameters):
    case = solved("tiny", [name], **parameters)
    economy, market = case.economy(name), read_market(case.policies, name)
    values = plain.MarketValues(*(0 * getattr(market, key) for key in plain.MarketValues._fields))
    for _ in convergence_path(case.policies, name):
        values = plain.market_step(economy, values)
    for key, slow in values._asdict().items():
        assert getattr(market, key) == pytest.approx(slow, abs=1e-7), key


@pytest.mark.parametrize(
    ("size", "changes", "limit"), [("benchmark", {}, 1e-9), ("tiny", FINE, 1e-7)]
)
def test_the_short_cuts_agree_with_a_full_scan(solved, size, changes, limit):
    """Only a fine grid is interpolated, and that must stay within the solver's tolerance."""
    case = solved(size, ["imd"] if changes else None, changes)
    economy = Economy(with_overrides(case.settings, {"solver.tolerance": 1e-7}))
    point, old = fast.fixed_point(economy), read_market(case.policies, "imd")._asdict()
    old, results = {name: array.copy() for name, array in old.items()}, []
    for step in (point.step, point.confirm):
        results.append({name: np.zeros_like(array) for name, array in old.items()})
        step(range(len(old["value"])), old, results[-1], np.zeros(len(old["value"])))
    for name in ("value", "payoff", "price"):
        assert np.abs(results[0][name] - results[1][name]).max() < limit


def test_more_debt_lowers_values_and_prices_and_makes_default_likelier(solved):
    case = solved("benchmark")
    market, safe = read_market(case.policies, "imd"), case.economy().terms.safe_price
    assert safe == pytest.approx(1.202856, abs=1e-6)
    assert 0 <= market.price.min() <= market.price.max() <= safe
    assert np.diff(market.value).max() <= 0
    assert np.diff(market.price).max() <= 1e-12
    assert np.diff(market.default_probability).min() >= 0
    assert not market.default_probability[..., 0].any()


@pytest.mark.parametrize(
    ("size", "expected"),
    [("benchmark", (-46.689, -47.843, 1.148)), ("small", (-50.882, -52.110, 1.102))],
)
def test_values_and_price_are_those_of_a_separate_implementation(solved, size, expected):
    market = read_market(solved(size).policies, "imd")
    s = len(market.value) // 2, 1
    found = market.value[s][0], market.default_value[s], market.price[s][0]
    assert found == pytest.approx(expected, abs=1e-3)


def test_effort_is_the_best_on_a_fine_grid(solved):
    case = solved("small")
    p, market = case.settings.parameters, read_market(case.policies, "imd")
    efforts = np.linspace(0, 1, 10_001)[:, None]
    for level, g, j in [(0, 0, 0), (4, 1, 20), (8, 2, 50)]:
        low, high = p.low_effort_transitions[g], p.high_effort_transitions[g]
        chances = (1 - efforts) ** 2 * low + (1 - (1 - efforts) ** 2) * high
        ahead = case.economy().shocks.transitions[level] @ market.value[:, :, j]
        best = efforts[np.argmax(p.discount * chances @ ahead - p.effort_cost * efforts[:, 0] ** 2)]
        assert market.effort[level, g, j] == pytest.approx(best[0], abs=1e-4)


def test_nobody_makes_an_effort_without_moral_hazard(solved):
    market = read_market(solved("small").policies, "imd_no_moral_hazard")
    assert not market.effort.any()
    assert not market.default_effort.any()


def test_a_ruinous_default_makes_debt_safe(solved):
    policies = solved("tiny", ["im"], default_stigma=1e3).policies
    risky, safe = read_market(policies, "imd"), read_market(policies, "im")
    assert risky.price == pytest.approx(safe.price, abs=1e-6)
    assert risky.value == pytest.approx(safe.value, abs=1e-5)


def test_the_default_threshold_is_where_the_country_is_indifferent(solved):
    market = read_market(solved("tiny", ["imd"], spending_noise=0.004).policies, "imd")
    inside = np.isfinite(market.default_threshold)
    assert inside.any()
    t = (market.default_threshold + 0.004) / 0.008
    gain = market.value_if_repay - market.value_if_default[..., None]
    assert ((1 - t) * gain[:, :, 0] + t * gain[:, :, 1])[inside] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"solver.max_iterations": 20}, HpcmodelsError, '"imd" did not converge: after 20'),
        ({"grid.safe_limit": 5.0}, InputError, "could not be serviced"),
        ({"grid.safe_limit": 3.5}, InputError, "almost nothing left"),
        ({"parameters.default_ceiling": 0.1}, InputError, "spending reaches"),
    ],
)
def test_an_economy_that_cannot_be_solved_says_why(solved, changes, error, message):
    with pytest.raises(error, match=message):
        solved("tiny", ["im"], changes)
