"""What must hold when contracts are compared and optimised."""

import tomllib

import numpy as np
import pytest

from hpcmodels import api
from hpcmodels.models.loans.contracts import Contract, built_in_contracts
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.families import FAMILIES
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.solver.fixed_hours import FixedHours
from hpcmodels.models.loans.studies.appraisal import Appraiser
from hpcmodels.models.loans.studies.balance import Balancer, equally_good
from hpcmodels.models.loans.studies.comparison import compare
from hpcmodels.models.loans.studies.welfare import Graduates, boosted
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides
from support import ROOT, SMALL_LOANS, contents, hpcmodels, sets

SMALL = SMALL_LOANS | {"grid.wealth": 15, "grid.resources": 32, "compare.people": 2000}
SETTINGS = with_overrides(Settings(), SMALL | {"policy.fiscal": "smooth"})
CONTRACTS = built_in_contracts()


def compared(settings, *names):
    settings = with_overrides(settings, {"compare.contracts": names})
    return compare(settings, None, Engine(Team())).tables["contracts"].set_index("contract")


def values_at_22(settings, contract):
    economy = Economy(settings, contract)
    graduates = Graduates(economy)
    return graduates, graduates.values(economy, Engine(Team()).solve(backward.problem(economy)))


@pytest.fixture(scope="module")
def table():
    return compared(SETTINGS, "fixed_25", "cancellation", "us_ibr")


def test_the_baseline_against_itself_gives_zero(table):
    changes = table.loc["fixed_25"].filter(regex="change|transfer|gain|hours")
    assert changes.to_dict() == dict.fromkeys(changes.index, 0)
    assert table.loc["fixed_25", "payoff_age"] == pytest.approx(46, abs=0.01)


def test_cancellation_loses_exactly_the_baselines_payments(table):
    assert table.loc["cancellation", "payments_change"] == pytest.approx(
        -table.loc["fixed_25", "payments"], abs=1e-6
    )
    assert table.loc["cancellation", "never_pay_off_pct"] == 100


def test_fixed_payments_have_the_present_value_of_an_annuity(table):
    economy = Economy(SETTINGS)
    weights = np.cumprod([1, *(economy.survival[age] / 1.0184 for age in range(22, 46))])
    debt = 40_000 * Graduates(economy).states.debt.mean()
    assert table.loc["fixed_25", "payments"] == pytest.approx(debt / 25 * weights.sum(), rel=1e-3)


def test_as_hours_become_inelastic_they_cost_the_budget_nothing(table):
    once, twice = (
        compared(with_overrides(SETTINGS, {"parameters.frisch": frisch}), "us_ibr")["hours_effect"]
        for frisch in (0.001, 0.002)
    )
    assert table.loc["us_ibr", "hours_effect"] < -300
    assert abs(2 * once["us_ibr"] - twice["us_ibr"]) < 10  # the line through both, at zero


def test_the_interpolated_consumption_gain_is_the_root(table):
    gain = table.loc["cancellation", "consumption_gain_pct"] / 100
    graduates, values = values_at_22(boosted(SETTINGS, gain), CONTRACTS["fixed_25"])
    assert (1 + gain) * graduates.welfare(values) == pytest.approx(
        table.loc["cancellation", "welfare"], rel=5e-5
    )


def test_fixed_hours_are_the_limit_of_inelastic_hours():
    no_effort = {"frisch": 0.001, "low_cost": 0, "high_cost": 0, "log10_disutility": 0}
    settings = with_overrides(SETTINGS, {f"parameters.{k}": v for k, v in no_effort.items()})
    graduates, values = values_at_22(settings, CONTRACTS["us_ibr"])
    fixed = FixedHours(Economy(settings, CONTRACTS["us_ibr"]), np.ones(43))
    assert fixed.values(graduates.states) == pytest.approx(values, rel=3e-3)


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if family.free])
def test_the_search_finds_a_known_optimum_and_balances_the_budget(name):
    family = FAMILIES[name]
    key, lenient, harsh = family.balancing

    def distance(terms):
        return sum(
            ((terms[k] - lo) / (hi - lo) - 0.4) ** 2 for k, (lo, _, hi) in family.free.items()
        )

    def budget(terms):
        return 5000 * (
            ((terms[key] - lenient) / (harsh - lenient)) ** 1.5 - 0.3 - 0.1 * distance(terms)
        )

    def evaluate(terms):
        family.make(**terms)
        return 1 - 0.1 * distance(terms) - 1e-6 * budget(terms), budget(terms)

    balancer = Balancer(family, evaluate, lambda terms: 1.2 * budget(terms) + 400)
    best = balancer.best(with_range=True)
    assert 0 <= best.budget_change <= 1
    assert distance(best.terms) < 0.01**2
    if len(family.free) == 1:
        low, high = equally_good(balancer.members, "rate")
        assert low["rate"] < best.terms["rate"] < high["rate"]
        assert [0.1 * distance(low), 0.1 * distance(high)] == pytest.approx([0.0005] * 2, rel=0.1)


@pytest.fixture(scope="module")
def optimized(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optimize")
    job = SMALL | {"optimize.families": ["icl", "isa_life"], "stages": ["optimize"]}
    return folder, api.run("loans", out=folder, overrides=job, threads=1)


def test_the_optimum_beats_sampled_budget_neutral_members(optimized):
    from scipy.optimize import brentq

    best = optimized[1]["optimal_contracts"].set_index("family")
    # One borrower who changes course can move $10,000, which is $5 for each of these 2,000.
    assert best["budget_change"].between(0, 5).all()
    engine = Engine(Team())
    appraiser = Appraiser(SETTINGS, engine)

    def appraise(threshold, rate):
        return appraiser.appraise(
            FAMILIES["icl"].make(rate=rate, threshold=threshold), engine, in_full=False
        )

    for rate in (0.06, 0.3):
        threshold = brentq(lambda k, r=rate: appraise(k, r)["budget_change"], 0, 40_000, xtol=20)
        assert appraise(threshold, rate)["welfare"][0] < best.loc["icl", "welfare"]


def test_a_contract_made_for_fixed_hours_loses_money_once_they_respond(optimized):
    table = optimized[1]["optimal_contracts_fixed_hours"]
    assert table["budget_change"].between(0, 1).all()
    assert (table["budget_change_once_hours_respond"] < -100).all()


def test_the_report_sets_the_articles_best_contracts_beside_ours(optimized):
    folder, tables = optimized
    lines = (folder / "tables/table_v.tex").read_text().splitlines()
    ours, theirs = (line.split(" & ") for line in lines[4:6])
    best = tables["optimal_contracts"].iloc[0]
    assert ours[:2] == ["icl", "Ours"]
    assert float(ours[2]) == pytest.approx(100 * best["rate"], abs=0.01)
    assert best["rate_low"] < best["rate"] < best["rate_high"]
    assert theirs[1:8] == ["Article", "16", "19,188", "2,778", "0.79", "38", "39,702"]
    assert (folder / "figures/figure_ix.png").exists()


def test_the_written_optimum_can_be_compared_as_a_contract(optimized):
    folder, tables = optimized
    written = tomllib.loads((folder / "tables/optimal_contracts.toml").read_text())
    again = compared(with_overrides(SETTINGS, written), "best_icl")
    assert again.loc["best_icl", "welfare"] == tables["optimal_contracts"]["welfare"][0]


def test_a_users_contract_gives_the_same_bits_on_groups_of_ranks(tmp_path):
    job = (
        "compare",
        ROOT / "jobs/loans_own_contract.toml",
        *sets(SMALL | {"compare.people": 7000}),
    )
    assert "plan_5" in hpcmodels(*job, "--out", tmp_path / "one").stdout
    hpcmodels(*job, "--out", tmp_path / "four", "--ranks-per-task", 2, ranks=4)
    assert contents(tmp_path / "one", "tables") == contents(tmp_path / "four", "tables")


def test_paper_size_contracts_match_an_independent_implementation():
    settings, engine = Settings(), Engine(Team())
    appraiser = Appraiser(settings, engine)
    baseline = appraiser.appraise(CONTRACTS["fixed_25"], engine, in_full=False)
    assert baseline["welfare"][0] == pytest.approx(0.563, abs=0.004)
    assert baseline["payments"] == pytest.approx(14_070, abs=250)
    for contract, (transfer, payments, taxes) in (
        (CONTRACTS["help_2004"], (4570, 250, -930)),
        (Contract(brackets=[{"above": 19_188, "rate": 0.16}]), (2390, 1250, -760)),
    ):
        ours = appraiser.appraise(contract, engine)
        assert ours["equivalent_transfers"][0] == pytest.approx(transfer, rel=0.1)
        assert ours["payments_change"] == pytest.approx(payments, abs=120)
        assert ours["taxes_change"] == pytest.approx(taxes, abs=200)
