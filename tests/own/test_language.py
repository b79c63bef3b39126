"""Each part of the language, against a closed form or a plain iteration."""

import numpy as np
import pytest
from scipy.stats import norm

from hpcmodels import api, own

IDLE = {"choices": {"idle": own.Options([0])}, "parameters": {}, "discount": 1}


@pytest.fixture
def run(tmp_path):
    def run(model, call=api.simulate, *arguments, **overrides):
        changes = {"simulation.people": 20_000} | {
            k.replace("__", "."): v for k, v in overrides.items()
        }
        return call(model, *arguments, out=tmp_path, overrides=changes, threads=1, quiet=True)

    return run


def spending(**more):
    return own.Consumption(
        out_of="m",
        marginal_utility=lambda c, rho: c**-rho,
        inverse_marginal_utility=lambda x, rho: x ** (-1 / rho),
        **more,
    )


def crra(c, rho):
    return np.log(c) if rho == 1 else c ** (1 - rho) / (1 - rho)


def cash(following, **more):
    return own.Continuous(
        0, 10, **{"points": 120, "curvature": 2, "start": 4} | more, next=following
    )


def test_chances_and_starts_may_depend_on_types_states_and_choices(run):
    def health(sick_type, exercise):
        falls = (0.1 + 0.3 * sick_type) * (1 - exercise / 2)
        return [0, 1], [[1 - falls, falls], [0.2, 0.8]]

    model = own.Model(
        periods=2,
        parameters={"discount": 1, "shares": [0.75, 0.25]},
        states={
            "ill": own.Markov(
                health, start=lambda sick_type: ([0, 1], [0.5, 0.5]) if sick_type else 0
            ),
            "sick_type": own.Discrete([0, 1], start=lambda shares: ([0, 1], shares)),
        },
        choices={"exercise": own.Options([0, 1])},
        utility=lambda ill, exercise: -ill - 0.1 * exercise,
    )
    found = run(model, api.policy, {"period": 0, "ill": 0, "sick_type": [0, 1]})
    assert list(found["value"]) == pytest.approx([-0.1, -0.15, -0.4, -0.3])
    ill = run(model)["profiles"]["mean_ill"]
    assert list(ill) == pytest.approx([0.125, 0.075 + 0.125 * (0.8 + 0.2)], abs=0.01)


@pytest.mark.parametrize(
    "offer",
    [lambda e: ([0, 1], [1 - e, e]), lambda e: ([0, 1], [1 - min(e, 1), float(e)])],
    ids=["arrays", "numbers"],
)
def test_a_chance_may_depend_on_a_continuous_choice(run, offer):
    """Effort e costs e², and finds a job worth 0.8 with chance e."""
    model = own.Model(
        periods=2,
        parameters={"discount": 1},
        states={"job": own.Discrete([0, 1], next="offer", start=0)},
        shocks={"offer": offer},
        choices={"e": own.Between(0, 1)},
        utility=lambda job, e: 0.8 * job - e**2,
    )
    profiles = run(model)["profiles"]
    assert profiles["mean_e"][0] == pytest.approx(0.4, abs=1e-5)
    assert profiles["mean_job"][1] == pytest.approx(0.4, abs=0.012)


@pytest.mark.parametrize("search", [False, True])
def test_death_shortens_the_horizon_and_the_dead_are_in_no_statistic(run, search):
    """With log utility, the weights on today, tomorrow and bequests share out the cash."""
    model = own.Model(
        periods=2,
        parameters={"discount": 0.9, "rho": 1},
        states={"m": cash("saving")},
        choices={"c": spending()},
        utility=crra,
        survival=0.6,
        bequest=lambda saving: 0.5 * np.log(saving),
        statistics={"years": own.total(1), "last": own.mean("c", by="period")},
        moments=lambda years, last: {"years": years, "first": last[0], "second": last[1]},
    )
    first = 4 / (1 + 0.9 * (0.6 * 1.45 + 0.4 * 0.5))
    found = run(model, solver__search=search)["moments"]["model"]
    assert found[0] == pytest.approx(1.6, abs=0.012)
    assert list(found[1:]) == pytest.approx([first, (4 - first) / 1.45], rel=1e-3)


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize(("gamma", "rho"), [(6, 2), (2, 2), (5, 1), (1, 2), (4, 0.5)])
def test_epstein_zin_saving_follows_the_certainty_equivalent_return(run, gamma, rho, search):
    returns = np.array([0.8, 1.4])
    model = own.Model(
        periods=2,
        parameters={"discount": 0.9, "rho": rho, "gamma": gamma},
        states={"m": cash(lambda saving, r: saving * r)},
        shocks={"r": lambda: ([0.8, 1.4], [0.5, 0.5])},
        choices={"c": spending()},
        utility=crra,
        risk=own.EpsteinZin(risk_aversion="gamma", inverse_eis="rho"),
    )
    sure = (
        np.mean(returns ** (1 - gamma)) ** (1 / (1 - gamma))
        if gamma != 1
        else returns.prod() ** 0.5
    )
    found = run(model, api.policy, {"period": 0, "m": 4}, solver__search=search)["c"].item()
    assert found == pytest.approx(4 / (1 + (0.9 * sure ** (1 - rho)) ** (1 / rho)), rel=1e-3)


def test_the_best_of_two_correlated_shocks_that_are_seen_has_clarks_mean(run):
    model = own.Model(
        periods=3,
        parameters={"discount": 1},
        states={"wins": own.Discrete(range(50), next=lambda wins, first: wins + first, start=0)},
        seen={("a", "b"): lambda: own.multivariate_normal([[1, 0.3], [0.3, 0.5]], 4096)},
        choices={"first": own.Options([0, 1])},
        utility=lambda first, a, b: a + 0.2 if first else b,
    )
    spread = np.sqrt(1 + 0.5 - 0.6)
    best = 0.2 * norm.cdf(0.2 / spread) + spread * norm.pdf(0.2 / spread)
    policies = run(model, api.solve)
    assert policies.sizes["reached"] == 3
    assert float(policies["value"][0, 0]) == pytest.approx(3 * best, rel=1e-3)
    assert run(model)["profiles"]["mean_first"].mean() == pytest.approx(
        norm.cdf(0.2 / spread), abs=0.007
    )
    assert "half_draws" in run(model, api.verify)["finer_grids"]
    with pytest.raises(api.InputError, match="nobody can reach wins = 7 in period 1"):
        run(model, api.policy, {"period": 0, "wins": 7, "a": 0, "b": 0})


def test_a_seen_shock_to_tastes_moves_consumption(run):
    model = own.Model(
        periods=2,
        parameters={"discount": 1},
        states={"m": cash("saving")},
        seen={"need": lambda: ([1, 3], [0.5, 0.5])},
        choices={"c": own.Consumption(out_of="m")},
        utility=lambda c, need: need * np.log(c),
    )
    found = run(model, api.policy, {"period": 0, "m": 4, "need": [1, 3]})
    assert list(found["c"]) == pytest.approx([4 / 3, 12 / 5], rel=1e-3)


def test_hours_are_nested_in_endogenous_grids(run):
    """Pay arrives next period. The conditions give h = 1 / c, and 2 c = 4 + h."""
    model = own.Model(
        periods=2,
        parameters={"discount": 1, "rho": 1},
        states={"m": cash(lambda saving, h: saving + h)},
        choices={"c": spending(), "h": own.Between(0, 2)},
        utility=lambda c, h: np.log(c) - h**2 / 2,
    )
    found, c = run(model, api.policy, {"period": 0, "m": 4}), 1 + 1.5**0.5
    assert [found["c"].item(), found["h"].item()] == pytest.approx([c, 1 / c], rel=1e-3)


def test_chains_are_averaged_one_at_a_time_to_the_joint_expectation(run):
    first, second = own.rouwenhorst(3, 0.8, 0.3), own.rouwenhorst(4, 0.3, 0.5)
    model = own.Model(
        periods=3,
        parameters={"discount": 1},
        states={"a": own.Markov(lambda: first), "b": own.Markov(lambda: second)},
        choices={"take": own.Options([0, 1])},
        utility=lambda a, b, take: take * (a + b),
    )
    flow, joint = np.add.outer(first[0], second[0]).ravel().clip(0), np.kron(first[1], second[1])
    value = run(model, api.solve)["value"][0].max("take").to_numpy().ravel()
    assert value == pytest.approx(flow + joint @ (flow + joint @ flow))


@pytest.mark.parametrize("method", ["endogenous", "search", "mixing"])
def test_without_an_end_a_very_patient_grower_has_the_closed_form_value(run, method):
    """Brock and Mirman with no risk: at the steady state, the value is ln c / (1 - β)."""
    beta = 0.9999
    model = own.Model(
        periods=None,
        parameters={"discount": beta, "rho": 1},
        states={"m": own.Continuous(0, 1, points=200, next=lambda saving: saving**0.4, start=0.5)},
        choices={"c": spending(), **({"idle": own.Between(0, 0)} if method == "mixing" else {})},
        utility=crra,
    )
    steady = (0.4 * beta) ** (0.4 / 0.6)
    found = run(model, api.policy, {"m": steady}, solver__search=method == "search")
    assert found["value"].item() == pytest.approx(
        np.log((1 - 0.4 * beta) * steady) / (1 - beta), rel=1e-6
    )


def test_in_the_long_run_newcomers_replace_those_who_leave(run):
    model = own.Model(
        **IDLE | {"discount": 0.9},
        periods=None,
        states={"age": own.Discrete(range(3), next=lambda age: min(age + 1, 2), start=0)},
        survival=0.5,
        utility=lambda: 1,
        statistics={"mean": own.mean("age")},
        moments=lambda mean: {"age": mean},
    )
    assert list(run(model)["moments"].loc[0, ["model", "simulation_error"]]) == pytest.approx(
        [0.75, 0]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"survival": 1.5}, "survival gives 1.5, but a chance must be from 0 to 1"),
        ({"shocks": {("a", "b"): lambda: ([1, 2], [0.5, 0.5])}}, "must return rows of 2 values"),
        ({"seen": {"a": lambda c: 1}}, 'depends on "c"'),
        (
            {"seen": {("a", "b"): lambda: own.multivariate_normal([[1, 2], [2, 1]], 8)}},
            "not positive",
        ),
        (
            {"states": {"m": cash("saving", start="k"), "k": own.Discrete([1], start="m")}},
            "starts of ., . depend on one another",
        ),
        (
            {"utility": lambda c: c**0.5, "risk": own.EpsteinZin(risk_aversion=5, inverse_eis=2)},
            "under EpsteinZin it has the sign",
        ),
        (
            {
                "states": {
                    "m": cash("saving"),
                    **{n: own.Discrete(range(999), start=0) for n in "xyz"},
                }
            },
            "too large for this machine: .* GB",
        ),
    ],
)
def test_a_mistake_is_named(run, changes, message):
    sound = {"periods": 2, "parameters": {"discount": 1}, "states": {"m": cash("saving")}}
    sound |= {"choices": {"c": own.Consumption(out_of="m")}, "utility": lambda c: np.log(c)}
    with pytest.raises(api.InputError, match=message):
        run(own.Model(**sound | changes))
