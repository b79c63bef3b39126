"""Beliefs, surprises, prices and welfare, in a saving problem that has a closed form.

With log utility and no income, the share of cash that is spent depends on the discount alone.
"""

import numpy as np
import pytest

from hpcmodels import api, own

ALONE = {"threads": 1, "quiet": True}
PERIODS, DISCOUNT = 5, 0.9


def next_cash(saving, gross, luck):
    return gross * luck * saving


PARTS = {
    "periods": PERIODS,
    "parameters": {"discount": DISCOUNT, "gross": 1.1, "other": 0.5, "risk": 0.0, "wealth": 1.0},
    "states": {
        "cash": own.Continuous(0, 6, points=200, curvature=2, next=next_cash, start="wealth")
    },
    "shocks": {"luck": lambda risk: ([1 - risk, 1 + risk], [0.5, 0.5])},
    "choices": {
        "c": own.Consumption(
            "cash", marginal_utility=lambda c: 1 / c, inverse_marginal_utility=lambda x: 1 / x
        )
    },
    "utility": lambda c: np.log(c),
    "statistics": {"c_in": own.mean("c", by="period")},
}


def spending(discounts, gross=1.1):
    """Of someone who plans in each period with that period's discount."""
    cash, path = 1.0, []
    for period, discount in enumerate(np.broadcast_to(discounts, PERIODS)):
        path.append(cash / (discount ** np.arange(PERIODS - period)).sum())
        cash = gross * (cash - path[-1])
    return np.array(path)


def gain(path, baseline):
    return 100 * np.expm1(
        np.average(np.log(path / baseline), weights=DISCOUNT ** np.arange(PERIODS))
    )


@pytest.fixture
def run(tmp_path):
    def run(call, parts, **job):
        job = {"model": own.Model(**PARTS | parts), "simulation.people": 20} | job
        return call(job, out=tmp_path, **ALONE)

    return run


def test_people_plan_on_their_beliefs_and_lose_by_them(run):
    scenarios = {"right": {"other": DISCOUNT}}
    table = run(api.compare, {"beliefs": {"discount": "other"}}, compare={"scenarios": scenarios})
    found = table["scenarios"].set_index("moment")
    assert list(found["baseline"]) == pytest.approx([0, *spending(0.5)], abs=1e-7)
    expected = [gain(spending(DISCOUNT), spending(0.5)), *spending(DISCOUNT)]
    assert list(found["right"]) == pytest.approx(expected, rel=1e-6)


def test_a_surprise_changes_nothing_before_it_and_all_plans_after(run):
    moments = run(api.simulate, {"surprises": {2: {"discount": lambda other: other}}})["moments"]
    assert list(moments["model"]) == pytest.approx(spending([0.9, 0.9, 0.5, 0.5, 0.5]))


@pytest.mark.parametrize("surprises", [{}, {3: {"other": 0}}])
def test_the_welfare_gain_is_the_equivalent_share_of_consumption(run, surprises):
    scenarios = {"richer": {"wealth": 1.25}, "low_return": {"gross": 1.0}}
    table = run(api.compare, {"surprises": surprises}, compare={"scenarios": scenarios})[
        "scenarios"
    ]
    expected = [0, 25, gain(spending(DISCOUNT, 1.0), spending(DISCOUNT))]
    assert table["moment"][0] == "welfare_gain_pct"
    assert list(table.iloc[0, 1:]) == pytest.approx(expected, abs=2e-3)


def market(c_in):
    return c_in[4] - 0.3


def test_a_price_clears_its_market_and_takes_on_the_noise(run):
    parts = {"prices": {"gross": own.Price(0.8, 1.5, clears=market)}}
    job = {"parameters.risk": 0.2, "simulation.people": 4000, "stages": ["simulate"]}
    moments = run(api.simulate, parts, **job)["moments"].set_index("moment")
    exact = (0.3 / spending(DISCOUNT, 1.0)[4]) ** 0.25
    error = exact / 4 * np.sqrt((1.04**4 - 1) / 4000)
    assert moments["model"]["c_in_4"] == pytest.approx(0.3, abs=1e-7)
    assert moments["model"]["gross"] == pytest.approx(exact, abs=3 * error)
    assert moments["simulation_error"]["gross"] == pytest.approx(error, rel=0.4)
    assert moments["simulation_error"]["c_in_4"] < 1e-12


def test_two_prices_clear_together_inside_a_sweep(run):
    prices = {"gross": own.Price(0.8, 1.5, clears=market)}
    prices["wealth"] = own.Price(0.1, 3, clears=lambda c_in, other: 1000 * (c_in[0] - other))
    sweep = run(api.sweep, {"prices": prices}, sweep={"grid": {"other": [0.2, 0.3]}})
    found = sweep["sweep_moments"]
    assert list(found["wealth"]) == pytest.approx(found["other"] / spending(DISCOUNT)[0], rel=1e-6)
    assert list(found["gross"]) == pytest.approx((0.3 / found["other"]) ** 0.25 / 0.9, rel=1e-6)


def priced(low=0.8, high=1.5, clears=market):
    return {"prices": {"gross": own.Price(low, high, clears=clears)}}


def scenario(**changes):
    return {"compare.scenarios.x": changes}


@pytest.mark.parametrize(
    ("parts", "job", "message"),
    [
        ({}, {}, "compare needs scenarios"),
        ({}, scenario(gros=1), 'x: "gros" is not a parameter. Did you mean "gross"'),
        ({}, scenario(gross="high"), "x.gross must be a number"),
        ({}, scenario(wealth=-1), "in the scenario x, in period 0, someone with cash = -1"),
        ({}, scenario() | {"compare.consumption": "luck"}, "no continuous choice or function"),
        ({"beliefs": {"discont": 1}}, {}, 'beliefs names "discont", which is not a parameter'),
        ({"beliefs": {"gross": [1, 2]}}, scenario(), "beliefs must give a finite number for gross"),
        ({"surprises": {5: {"gross": 1}}}, {}, "periods from 1 to 4"),
        (priced(high=1.0), {}, "no equilibrium was found: between 0.8 and 1, gross = 0.9999"),
        (priced(high="other"), {}, "limits of gross, 0.8 and 0.5, must rise"),
        (priced(clears=lambda c_in: c_in), {}, "must give one finite number"),
        (priced(), scenario(gross=1), r'add equilibrium.fixed = \["gross"\]'),
        ({"prices": {"rent": own.Price(0, 1, clears=market)}}, {}, '"rent", which is not a param'),
    ],
)
def test_a_mistake_is_named(run, parts, job, message):
    with pytest.raises(api.InputError, match=message):
        run(api.compare, parts, **job)
