"""Each kind of state, choice and horizon, against a closed form or the other method."""

import itertools
import re

import numpy as np
import pytest
import xarray
from scipy.special import logsumexp, softmax

from hpcmodels import api
from hpcmodels.compiled.jit import read_only
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.arithmetic import power
from hpcmodels.solve.chains import rouwenhorst
from support import ROOT, contents, hpcmodels, sets

LOG_CONSUMPTION = """
def utility(c): return np.log(c)
def spending(**more):
    return own.Consumption(
        out_of="m", **more,
        marginal_utility=lambda c: 1 / c, inverse_marginal_utility=lambda x: 1 / x,
    )
"""


def curve(policies, name, at, lead="m", **labels):
    chosen = policies[[lead, name]].sel(labels).dropna("knot")
    return np.interp(at, chosen[lead], chosen[name])


def checks(tables):
    return tables["accuracy"].set_index("check")["p99"]


def test_growth_with_full_depreciation_saves_a_fixed_share_by_either_method(job_for):
    """Brock and Mirman: c = (1 - αβ) m."""
    run = job_for(
        LOG_CONSUMPTION
        + """
def output(saving, z, alpha): return np.exp(z) * saving**alpha
MODEL = own.Model(
    periods=None, parameters={"discount": 0.6, "alpha": 0.4}, utility=utility,
    states={"m": own.Continuous(0, 2, points=100, curvature=2, next=output, start=0.5)},
    shocks={"z": lambda: own.normal(0.1, 3)}, choices={"c": spending()},
)"""
    )
    at = np.linspace(0.2, 1.5, 14)
    for search, tolerance in ((False, 1e-5), (True, 2e-3)):
        policies = run(api.solve, {"solver.search": search})
        found = curve(policies, "stationary_c", at, "stationary_m")
        assert found == pytest.approx((1 - 0.4 * 0.6) * at, rel=tolerance)
    assert checks(run(api.verify))["log10_euler_error"] < -4.5


def test_the_manuals_model_meets_its_euler_equation_on_any_machine_shape(job_for, tmp_path):
    (source,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/own-model.md").read_text(), re.S)
    run, small = job_for(source, head=""), {"simulation.periods": 30, "verify.finer": False}
    policies = run(api.solve).rename(stationary_cash="m", stationary_consumption="c").load()
    wages, chances = rouwenhorst(5, 0.9, 0.2)
    cash = np.linspace(3, 10, 8)
    for wage, row in zip(wages, chances, strict=True):
        now = curve(policies, "c", cash, log_wage=wage)
        later = [curve(policies, "c", 1.05 * (cash - now) + np.exp(w), log_wage=w) for w in wages]
        assert 0.9 * 1.05 * now * (row @ np.reciprocal(later)) == pytest.approx(1, abs=2e-4)
    assert checks(run(api.verify, small))["log10_euler_error"] < -3

    small |= {"simulation.people": 2000, "verify.states": 100, "verify.finer": "false"}
    team = ("--out", tmp_path / "team", "--threads", 2)
    hpcmodels("verify", tmp_path / "mine.toml", *sets(small), *team, ranks=2)
    alone, together = (contents(tmp_path / f, "policies.zarr", "tables") for f in ("run-1", "team"))
    assert alone == together


def test_borrowing_stops_at_the_natural_limit_and_a_bequest_is_left(job_for):
    """With log utility and βR = 1, wealth is spread evenly over the periods and the bequest."""
    run = job_for(
        LOG_CONSUMPTION
        + """
def bequest(m): return np.log(m) if m > 0 else -np.inf
MODEL = own.Model(
    periods=4, parameters={"floor": -6}, discount=1, utility=utility, terminal=bequest,
    states={"m": own.Continuous(-6, 10, points=400, next=lambda saving: saving + 1, start=-1)},
    choices={"c": spending(limit="floor")},
)"""
    )
    for search in (False, True):
        profiles = run(api.simulate, {"solver.search": search})["profiles"]
        assert list(profiles["mean_c"]) == pytest.approx([(-1 + 4) / 5] * 4, rel=2e-3)


def test_hours_and_consumption_are_searched_together(job_for):
    """The first-order conditions give h = 1 / c, and c = 1 + h in each of two like periods."""
    run = job_for(
        """
        def utility(c, h): return np.log(c) - h**2 / 2
        def next_a(a, h, c): return a + h - c
        MODEL = own.Model(
            periods=2, parameters={}, discount=1, utility=utility,
            states={"a": own.Continuous(0, 3, points=31, next=next_a, start=2)},
            choices={"h": own.Between(0, 2), "c": own.Between(0, lambda a, h: a + h)},
        )"""
    )
    profiles, golden = run()["profiles"], (1 + 5**0.5) / 2
    assert list(profiles["mean_c"]) == pytest.approx([golden] * 2, rel=1e-3)
    assert list(profiles["mean_h"]) == pytest.approx([1 / golden] * 2, rel=1e-3)
    assert list(checks(run(api.verify, {"verify.finer": False})).index) == ["choice_loss_pct"]


def test_a_second_continuous_state_is_interpolated(job_for):
    """Income y halves each period, and is smoothed: c = (m + y / 2 + y / 4) / 3."""
    run = job_for(
        LOG_CONSUMPTION
        + """
MODEL = own.Model(
    periods=3, parameters={}, discount=1, utility=utility, choices={"c": spending()},
    states={
        "y": own.Continuous(0, 2, points=7, next=lambda y: y / 2, start=1.1),
        "m": own.Continuous(0, 8, points=40, next=lambda saving, next_y: saving + next_y, start=4),
    },
)"""
    )
    assert list(run()["profiles"]["mean_c"]) == pytest.approx([(4 + 0.75 * 1.1) / 3] * 3, rel=1e-5)


def test_engine_replacement_has_the_logit_choices_of_its_bellman_equation(job_for):
    run = job_for(
        """
        UPKEEP = [0.0, 0.5, 1.5, 3.0]
        def utility(age, replace): return -2.0 if replace else -UPKEEP[age]
        def next_age(age, replace, wear): return 0 if replace else min(age + wear, 3)
        MODEL = own.Model(
            periods=None, parameters={"discount": 0.8}, utility=utility, taste_shock=0.5,
            states={"age": own.Discrete(range(4), next=next_age, start=2)},
            shocks={"wear": lambda: ([0, 1], [0.3, 0.7])}, choices={"replace": own.Options([0, 1])},
        )"""
    )
    value = np.zeros(4)
    for _ in range(200):
        keep = -np.array([0, 0.5, 1.5, 3]) + 0.8 * (0.3 * value + 0.7 * value[[1, 2, 3, 3]])
        options = np.column_stack([keep, np.full(4, -2 + 0.8 * value[0])])
        value = 0.5 * logsumexp(options / 0.5, axis=1)
    assert run(api.solve)["stationary_value"].values == pytest.approx(options, abs=1e-6)
    people = {"simulation.people": 100_000, "simulation.periods": 2}
    share = run(api.simulate, people)["profiles"]["mean_replace"][0]
    assert share == pytest.approx(softmax(options[2] / 0.5)[1], abs=4 * 0.5 / 100_000**0.5)
    assert run(api.report).exists()


def test_statistics_are_those_of_the_stored_panel(job_for, tmp_path):
    run = job_for(
        """
        def moments(median_x, p90_x, sd_x): return {"median": median_x[-1], "top": p90_x[-1]}
        MODEL = own.Model(
            periods=20, parameters={}, discount=1, utility=lambda: 0, moments=moments,
            states={"x": own.Continuous(-30, 30, points=2, next=lambda x, e: x + e, start=-3)},
            shocks={"e": lambda: own.lognormal(1, 40)}, choices={"idle": own.Options([0])},
        )"""
    )
    profiles = run(api.simulate, {"simulation.people": 20_001, "simulation.panel": True})[
        "profiles"
    ]
    x = xarray.open_zarr(tmp_path / "run-0/panel.zarr", chunks=None, consolidated=False)["x"].values
    assert list(profiles["mean_x"]) == pytest.approx(x.mean(axis=0), abs=1e-9)
    assert list(profiles["sd_x"]) == pytest.approx(x.std(axis=0), abs=1e-6)
    for name, share in (("median_x", 0.5), ("p90_x", 0.9)):
        assert list(profiles[name]) == pytest.approx(np.quantile(x, share, axis=0), rel=1 / 64)
    assert profiles["mean_x"].iloc[-1] == pytest.approx(-3 + 19, abs=4 * x[:, -1].std() / 141)


def test_simulation_error_is_the_standard_error_of_a_mean(job_for):
    run = job_for(
        """
        def moments(mean_e): return {str(t): mean for t, mean in enumerate(mean_e)}
        MODEL = own.Model(
            periods=30, parameters={}, discount=1, utility=lambda: 0, moments=moments,
            states={"x": own.Discrete([0], next=0, start=0)},
            shocks={"e": lambda: ([-3, 3], [0.5, 0.5])}, choices={"idle": own.Options([0])},
        )"""
    )
    errors = run(api.simulate, {"simulation.people": 900})["moments"]["simulation_error"]
    assert (errors**2).mean() ** 0.5 == pytest.approx(3 / 900**0.5, rel=0.1)


def test_the_vectorised_power_is_numpys_for_any_arguments():
    bases = [0.0, 1.0, 0.3, 7.5, 1e-200, 1e200, -2.0, -0.5, np.inf, np.nan]
    for x, y in itertools.product(bases, [0.0, 1.0, 2.0, -3.0, 0.4, -2.5, np.nan]):
        with np.errstate(all="ignore"):
            assert power(x, y) == pytest.approx(np.power(x, y), rel=2e-11, abs=0, nan_ok=True)


def test_both_ways_to_locate_a_point_find_numpys_cell():
    rng, counts = np.random.default_rng(0), [2, 37, 50]
    knots = np.full((3, 50), np.nan)
    for row, count in zip(knots, counts, strict=True):
        row[:count] = np.sort(rng.lognormal(0, 2, count) - 1.2)
    x = np.r_[rng.lognormal(0, 3, 3000) - 1.5, knots[2], -1.0, 0.0]
    curves = rng.integers(3, size=len(x))
    expected = [
        50 * curve + np.searchsorted(knots[curve, 1 : counts[curve] - 1], point, "right")
        for curve, point in zip(curves, x, strict=True)
    ]
    guide = np.array([-1.0, 9.0]), np.empty((3, kernels.BUCKETS), np.int64)
    for locate, more in ((kernels.locate, ()), (kernels.locate_by_guide, guide)):
        cells = curves.copy()
        locate(read_only(knots).ravel(), 50, x, cells, np.empty(len(x)), *more)
        assert cells.tolist() == expected
