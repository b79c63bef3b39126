import numpy as np
import pytest

from hpcmodels import api
from hpcmodels.models.scarring.beliefs import Experience, experienced_rate, remember
from hpcmodels.models.scarring.calibration import age
from hpcmodels.models.scarring.economy import Economy, economies
from hpcmodels.models.scarring.settings import Settings


def test_chances_add_up_and_incomes_are_those_of_the_authors_program():
    for economy in economies(Settings()):
        np.testing.assert_allclose([economy.offers.sum(), *economy.moves.sum(axis=1)], 1, 1e-14)
    low = Economy(Settings(), "low", "baseline")
    assert (low.offers[5], low.moves[5, 5]) == pytest.approx((0.273661, 0.932167), abs=1e-6)
    incomes = low.working_income[0, 5, 5], low.insured_income[0, 5, 5], low.pension_income[5]
    assert incomes == pytest.approx((2241.1387, 2765.3540, 2599.8450), abs=1e-4)
    assert low.first_cash == pytest.approx(4921.41, abs=0.01)
    assert [age(t) for t in (1, 3, 4, 111, 112, 113, 159, 160)] == [23, 23, 24, 50, 50, 51, 62, 62]


@pytest.mark.parametrize("education", ["low", "high"])
@pytest.mark.parametrize(("variant", "lost", "nodes"), [("baseline", 0, 1), ("extended", 1, 9)])
def test_only_the_old_and_unproductive_may_apply(education, variant, lost, nodes):
    economy = Economy(Settings(), education, variant)
    assert economy.nodes_lost == lost
    assert [economy.may_apply(t) for t in (112, 113, 159, 160)] == [0, nodes, nodes, 0]


def test_the_size_limit_counts_only_the_variants_in_the_study(configured):
    (baseline,) = economies(configured(grid__cash=5100))
    assert len(baseline.cash) == 5100


def test_the_cap_limits_unemployment_insurance(configured):
    (capped,) = economies(configured(parameters__ui_cap=3178))
    assert capped.insured_income.max() == pytest.approx(3178 + 609 - 0.3 * (3178 - 1550))


def test_a_belief_takes_the_nearest_rate_and_the_lower_on_a_tie():
    economy = Economy(Settings(), "low", "baseline")
    beliefs = np.array([0, 0.049, 0.028, 0.055, 0.0551, 1 / 8, 1])
    assert economy.nearest_delta(beliefs).tolist() == [0, 5, 3, 5, 6, 12, 100]


def test_experience_weighs_recent_quarters_more_and_leaves_out_the_last():
    past, rates = Experience(*np.zeros((4, 2))), []
    for period, (works, lost) in enumerate([(1, 0), (1, 1), (0, 0), (1, 0), (1, 1)], 1):
        for person, recency in enumerate([1, 3]):
            remember(person, period**recency, works, lost, past)
        rates.append([experienced_rate(i, past, 0.049) for i in range(2)])  # in the next quarter
    assert rates[:2] == [[0.049, 0.049], [0, 0]]
    assert rates[-1] == pytest.approx([2 / 7, 8 / 73])


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"grid.cash_max": 20_000}, "Raise grid.cash_max"),
        ({"grid.cash": 100}, "could have no choice"),
        ({"grid.cash": 10_000}, "the limit is 2,000,000"),
        ({"grid.deltas": [0.1, 0.1]}, "listed twice"),
        ({"grid.deltas": []}, "cannot be empty"),
        ({"grid.deltas": [1.5]}, "grid.deltas"),
        ({"study.educations": ["medium"]}, "study.educations"),
        ({"parameters.low.job_destruction": -0.1}, "parameters.low.job_destruction"),
        ({"simulation.panel_formats": ["csv"]}, "simulation.panel = true"),
        ({"simulation.panel": True, "simulation.people": 30_000}, "at most 25,000 people"),
        ({"study.educations": ["low"], "estimation.free": ["high.offer_working"]}, 'needs "high"'),
    ],
)
def test_a_job_that_cannot_work_is_refused_with_the_cause(tmp_path, overrides, named):
    with pytest.raises(api.InputError) as caught:
        api.run("scarring", out=tmp_path, overrides=overrides, quiet=True)
    assert named in str(caught.value)
