import numpy as np
import pytest

from hpcmodels.errors import InputError
from hpcmodels.models.fund.solver import first_best
from hpcmodels.models.fund.solver.contract_solution import is_viable, read_contract
from hpcmodels.models.fund.solver.decentralisation import position
from hpcmodels.models.fund.studies import accuracy, welfare
from hpcmodels.solve.drivers.fixed_point import stored


def chances(economy, contract):
    """π(g'|g, e), by state, weight and g'."""
    p, weight = economy.parameters, (1 - contract.effort[..., None]) ** 2
    low, high = (
        np.array(m)[:, None] for m in (p.low_effort_transitions, p.high_effort_transitions)
    )
    return weight * low + (1 - weight) * high


def between_bounds(economy, contract):
    z = np.exp(economy.log_weights)
    return (contract.lowest_weight[..., None] <= z) & (z <= contract.highest_weight[..., None])


def ahead(economy, values, following):
    """Each θ' and g' of `values` at the weights `following`, on two new last axes."""
    logs, out = economy.log_weights, np.empty((*following.shape[:3], *economy.shape))
    for k, h in np.ndindex(economy.shape):
        out[..., k, h] = np.interp(
            np.log(np.nan_to_num(following[..., h], nan=1)), logs, values[k, h]
        )
    return out


@pytest.mark.parametrize("name", ["fund", "one_sided", "observable"])
def test_the_plain_solver_leaves_the_contract_where_it_is(solved, name):
    case = solved("small")
    gaps = {row[0]: row[2] for row in accuracy.contract_checks(case.economy(name), case.policies)}
    assert max(gaps.values()) < 2e-8, gaps


@pytest.mark.parametrize(
    ("size", "expected"), [("benchmark", (0.1288, 0.1919)), ("small", (0.1034, 0.1578))]
)
def test_the_bounds_are_those_of_a_separate_implementation(solved, size, expected):
    contract = read_contract(solved(size).policies, "fund")
    s = len(contract.effort) // 2, 1
    assert (contract.lowest_weight[s], contract.highest_weight[s]) == pytest.approx(
        expected, abs=1e-4
    )


def test_neither_side_would_ever_leave(solved):
    policies = solved("benchmark").policies
    contract, outside = read_contract(policies, "fund"), stored(policies, "imd", "default_value")
    assert contract.borrower_on_arrival.min(axis=-1) == pytest.approx(outside, abs=1e-11)
    assert contract.lender_on_arrival.min(axis=-1) == pytest.approx(0, abs=1e-11)


def test_both_effort_equations_hold_and_rewards_average_out(solved):
    case = solved("benchmark")
    economy, contract = case.economy("fund"), read_contract(case.policies, "fund")
    following, rest = position(case.policies, "fund", "next_weight"), 1 - contract.effort
    borrower, lender = (
        np.einsum("ak,gh,agzkh->agz", *economy.shocks[0:4:3], ahead(economy, values, following))
        for values in (contract.borrower_on_arrival, contract.lender_on_arrival)
    )
    inside = between_bounds(economy, contract)
    assert np.abs(0.1 * contract.effort - rest * 0.945 * borrower)[inside].max() < 1e-9
    assert np.abs(0.1 * contract.multiplier - rest**2 * lender / 1.0248)[inside].max() < 1e-9
    mean = np.nansum(chances(economy, contract) * following, axis=-1)
    assert np.abs(mean - 0.945 * 1.0248 * np.exp(economy.log_weights)).max() < 1e-14


def test_the_weight_is_the_slope_of_the_pareto_frontier(solved):
    case = solved("benchmark")
    economy, contract = case.economy("fund"), read_contract(case.policies, "fund")
    inside, logs = between_bounds(economy, contract), economy.log_weights
    ratio = (
        -np.diff(contract.lender) / np.diff(contract.borrower) / np.exp((logs[1:] + logs[:-1]) / 2)
    )
    assert np.abs(ratio - 1)[inside[..., 1:] & inside[..., :-1]].max() < 0.005


def test_state_prices_value_the_lenders_claim_and_the_bond(solved):
    case = solved("small")
    economy, contract = case.economy("fund"), read_contract(case.policies, "fund")
    terms, price = economy.terms, position(case.policies, "fund", "price")
    x = position(case.policies, "fund", "next_weight")
    premium = np.fmax(1, x[..., None, :] / contract.highest_weight)
    moves = (
        economy.shocks.transitions[:, None, None, :, None]
        * chances(economy, contract)[..., None, :]
    )
    state_prices = moves * premium / (1 + terms.interest)
    transfer = economy.allocation(economy.log_weights).transfer
    claim = transfer + (state_prices * ahead(economy, contract.lender_on_arrival, x)).sum(
        axis=(3, 4)
    )
    assert contract.lender == pytest.approx(claim, abs=1e-4)
    for k, h in np.ndindex(economy.shape):
        z = np.nan_to_num(x[..., h]).clip(
            contract.lowest_weight[k, h], contract.highest_weight[k, h]
        )
        later = np.interp(np.log(z), economy.log_weights, price[k, h])
        state_prices[..., k, h] *= terms.payment + terms.unmatured * later
    assert price == pytest.approx(state_prices.sum(axis=(3, 4)), abs=1e-7)
    assert price.min() >= terms.safe_price - 1e-12
    assert position(case.policies, "one_sided", "price") == pytest.approx(terms.safe_price)


def test_insurance_is_fair_where_the_lender_is_never_constrained(solved):
    case = solved("small")
    contract, economy = read_contract(case.policies, "one_sided"), case.economy("one_sided")
    insurance = position(case.policies, "one_sided", "insurance")
    mean = np.nansum(chances(economy, contract) * insurance, axis=-1)
    assert np.abs(mean[between_bounds(economy, contract)]).max() < 1e-3  # interpolation at a bound
    assert np.nanmax(np.abs(insurance)) > 0.01


def test_fewer_frictions_are_better_for_the_borrower(solved):
    case = solved("small")
    value = {
        name: welfare.standing(case.economy(name), case.policies, 0.0).value
        for name in ("first_best", "one_sided", "observable", "fund", "imd")
    }
    assert np.all(value["first_best"] >= value["one_sided"])
    assert np.all(value["one_sided"] >= value["fund"])
    assert np.all(value["observable"] >= value["fund"])
    assert np.all(value["fund"] > value["imd"])


def test_hidden_effort_costs_nothing_when_effort_does_nothing(solved):
    policies = solved("tiny", ["fund", "observable"], moral_hazard=False).policies
    hidden, seen = read_contract(policies, "fund"), read_contract(policies, "observable")
    assert not hidden.effort.any()
    assert np.array_equal(hidden.borrower, seen.borrower)


def test_the_first_best_has_its_closed_form(solved):
    case = solved("tiny", ["first_best"], leisure_weight=0.0, moral_hazard=False)
    economy, beta, gross = case.economy("first_best"), 0.945, 1.0248
    logs, shocks = first_best.log_weights(economy), economy.shocks
    moves = np.kron(shocks.transitions, shocks.high_effort)
    income = np.subtract.outer(economy.levels, shocks.spending).ravel()
    wealth = np.linalg.solve(np.eye(len(moves)) - moves / gross, income).reshape(*economy.shape, 1)
    expected = {
        "borrower": logs / (1 - beta) + beta * np.log(beta * gross) / (1 - beta) ** 2,
        "lender": wealth - np.exp(logs) / (1 - beta),
    }
    for side, values in expected.items():
        gap = stored(case.policies, "first_best", side) - values
        assert np.abs(gap[..., logs > np.log(0.1)]).max() < 1e-6


def test_the_reentry_option_leaves_no_contract_unless_the_lender_can_lose(solved):
    policies = solved("small").policies
    assert not is_viable(read_contract(policies, "fund_reentry"))
    assert np.isnan(read_contract(policies, "fund_reentry").borrower).all()
    assert is_viable(read_contract(policies, "one_sided_reentry"))
    lenient = solved("small", ["fund"], outside_option="reentry", lender_outside=-0.1)
    assert is_viable(read_contract(lenient.policies, "fund"))


@pytest.mark.parametrize("key", ["min_weight", "max_weight"])
def test_a_bound_beyond_the_grid_names_the_end_to_move(solved, key):
    with pytest.raises(InputError, match=f"grid.{key}"):
        solved("tiny", ["fund"], {f"grid.{key}": {"min_weight": 0.08, "max_weight": 0.18}[key]})
