import numpy as np
import pytest

from hpcmodels.models.scarring import calibration, plain
from hpcmodels.models.scarring.economy import Economy, economies
from hpcmodels.models.scarring.solver import backward
from hpcmodels.models.scarring.solver.layout import Shelf
from hpcmodels.models.scarring.solver.policies import People
from hpcmodels.models.scarring.solver.replay import Replay
from hpcmodels.models.scarring.studies import accuracy
from hpcmodels.parallel.team import Team

SMALL = {"grid__cash": 40, "grid__cash_max": 40_000}
TINY = SMALL | {"grid__match": 3, "grid__baseline_productivity": 8}


@pytest.fixture
def scarring_baseline(monkeypatch):
    monkeypatch.setitem(calibration.VARIANTS, "baseline", calibration.Variant(11.0, True))


def values_of(policy, delta):
    """What following the policy is worth, by period and state."""
    return dict(plain.backwards(policy.economy, delta, accuracy.following(policy, delta)))


@pytest.mark.usefixtures("scarring_baseline")
def test_values_on_a_small_grid_are_those_of_an_independent_exhaustive_search(solved):
    values = values_of(solved(**SMALL).policy, 0.05)
    late = [values[113][state][0, 5 if state <= 3 else 0, 4] for state in range(1, 6)]
    expected = [-3.830829049, -3.856803475, -3.687756149, -3.710509181, -3.894117501]
    assert late == pytest.approx(expected, abs=1e-9)
    early = [values[1][state][5, 5, 4] for state in (1, 3)]
    assert early == pytest.approx([-7.002372355, -6.958682441], abs=1e-9)


@pytest.mark.usefixtures("scarring_baseline")
@pytest.mark.parametrize(("gamma", "delta"), [(1.5, 0.05), (3.0, 0.6)])
def test_the_grid_method_equals_the_plain_solver_in_every_state(solved, gamma, delta):
    case = solved(**TINY, parameters__risk_aversion=gamma, grid__deltas=[delta])
    assert case.economy.disabled_nodes
    found = values_of(case.policy, delta)
    for period, states in plain.solve(case.economy, delta).items():
        for state, best in states.items():
            np.testing.assert_allclose(found[period][state], best, rtol=1e-12)


@pytest.mark.parametrize(
    ("variant", "education", "expected"),
    [
        ("baseline", "low", -5.724204637),
        ("baseline", "high", -4.268438376),
        ("extended", "low", -6.552894467),
        ("extended", "high", -5.058640901),
    ],
)
def test_an_entrants_value_on_the_papers_grids_is_that_of_an_independent_solver(
    configured, variant, education, expected
):
    economy = Economy(configured(study__educations=[education]), education, variant)
    for _, values in backward.Solver(economy).blocks(0, Team()):
        keeping = values[:11, len(economy.productivity) // 2, 4]
    # The solver holds the value of keeping a job, which is an average of V1 over better offers.
    better = economy.offers @ np.eye(11)[np.maximum.outer(range(11), range(11))]
    offer = economy.group.offer_working
    with_offer = np.linalg.solve((1 - offer) * np.eye(11) + offer * better, keeping)
    assert with_offer[5] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", ["grid", "egm"])
def test_retirees_consume_as_the_closed_form_says(solved, method):
    case = solved(grid__method=method, grid__match=2)
    economy = case.economy
    cash = economy.cash[economy.cash <= 500_000]
    node, cash = (axis.ravel() for axis in np.meshgrid(np.arange(11), cash))
    people = People(np.full_like(node, 6), node, 0 * node, cash, 0 * cash)
    for period in (161, 180, 199, 200):
        annuity = (economy.gross_return ** -np.arange(1.0, 201 - period)).sum()
        exact = np.minimum(cash, (cash + economy.pension_income[node] * annuity) / (1 + annuity))
        limit = {"atol": np.diff(economy.cash)[0]} if method == "grid" else {"rtol": 0.002}
        np.testing.assert_allclose(case.policy.decide(period, people).consumption, exact, **limit)


@pytest.mark.usefixtures("scarring_baseline")
def test_egm_loses_little_against_a_fine_search(solved):
    case = solved(grid__method="egm", grid__match=3, grid__baseline_productivity=8)
    losses = accuracy.losses(case.policy, 0.05, 40)
    assert np.median(losses) < 0.001
    assert np.percentile(losses, 99) < 0.1


def test_a_worker_who_expects_no_layoff_ignores_its_scar_and_its_insurance(solved, monkeypatch):
    def offer_rows(delta, **overrides):
        case = solved(**TINY, grid__deltas=[delta], **overrides)
        blocks = [case.arrays.chunk("baseline_saving", 0, 0, block) for block in range(10)]
        return np.array(blocks)[..., :3, :]

    before = offer_rows(0.0), offer_rows(0.05)
    monkeypatch.setitem(calibration.VARIANTS, "baseline", calibration.Variant(11.0, True))
    assert np.array_equal(before[0], offer_rows(0.0, parameters__ui_replacement=0.2))
    assert not np.array_equal(before[1], offer_rows(0.05, parameters__ui_replacement=0.2))


@pytest.mark.parametrize("method", ["grid", "egm"])
def test_threads_and_replays_give_the_same_bits(solved, method):
    case = solved(**TINY, grid__method=method, grid__egm_cash=30)
    (economy,) = economies(case.settings)
    shelf, replay = Shelf(economy), Replay(economy)
    for chunks, _ in backward.Solver(economy).blocks(0, Team(threads=3)):
        assert all(np.array_equal(case.arrays.chunk(*key), chunks[key]) for key in chunks)
    for key in (shelf.pensioned, *(c for b in range(shelf.blocks) for c in shelf.chunks(0, b))):
        assert np.array_equal(case.arrays.chunk(*key), replay.chunk(*key))
