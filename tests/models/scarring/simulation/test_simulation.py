import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as formula

from hpcmodels.models.scarring.beliefs import belief_types
from hpcmodels.models.scarring.economy import economies
from hpcmodels.models.scarring.moments import tables
from hpcmodels.models.scarring.simulation.cases import simulate_cases
from hpcmodels.models.scarring.simulation.lives import live
from hpcmodels.models.scarring.simulation.panels import panel
from hpcmodels.models.scarring.solver.policies import open_policy
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine

TYPES = belief_types([1.0, 3.0])  # rational with each λ, then learning
# People drift down far enough to apply for disability insurance.
HARSH = {
    "study__variants": ["extended"],
    "grid__extended_productivity": 15,
    "grid__match": 3,
    "grid__cash": 150,
    "grid__cash_max": 140_000,
    "grid__egm_cash": 60,
    "parameters__low__sd_productivity": 0.06,
    "grid__deltas": [0.0, 0.05, 0.3],
}


@pytest.fixture(scope="module", params=["grid", "egm"])
def case(solved, request):
    case = solved(**HARSH, grid__method=request.param)
    case.lives = live(case.policy, TYPES, range(1000), 200)
    return case


def test_the_budget_holds_in_every_row(case):
    income, assets, consumption = case.lives[:3]
    saved = case.economy.gross_return * (assets - consumption)
    np.testing.assert_allclose(assets[1:], (saved + income)[:-1], rtol=1e-12)
    assert ((consumption > 0) & (consumption <= assets)).all()
    assert np.array_equal(consumption[-1], assets[-1])
    assert not income[-1].any()


def test_people_move_between_states_only_as_the_model_allows(case):
    state, work = case.lives.state, case.lives.work
    moves = set(zip(state[:159].ravel().tolist(), state[1:160].ravel().tolist(), strict=True))
    allowed = {1: "134", 2: "1235", 3: "1456", 4: "1456", 5: "25", 6: "6"}
    assert moves <= {(a, int(b)) for a, targets in allowed.items() for b in targets}
    assert set(np.unique(state[:160])) == {1, 2, 3, 4, 5, 6}
    assert set(np.unique(state[:113])) == {1, 3, 4}
    assert (state[160:] == 6).all()
    assert work[:-1][state[1:] == 3].all()
    assert not work[state > 2].any()


def test_recorded_experience_is_the_weighted_share_of_layoffs(case):
    lives = case.lives
    for kind, beliefs in enumerate(TYPES):
        weights = np.arange(1.0, 99) ** beliefs.recency
        worked, lost = weights @ lives.work[:98, kind], weights @ (lives.state[1:99, kind] == 3)
        expected = np.where(worked > 0, lost / np.maximum(worked, 1), 0.049)
        np.testing.assert_allclose(lives.experience[99, kind], expected)


def test_only_learners_act_on_experience(case):
    consumption = case.lives.consumption
    assert np.array_equal(consumption[:, 0], consumption[:, 1])
    assert not np.array_equal(consumption[:, 2], consumption[:, 3])


def test_a_life_does_not_depend_on_who_else_is_simulated(case):
    few = live(case.policy, TYPES[2:3], range(500, 510), 200)
    for own, among_all in zip(few, case.lives, strict=True):
        assert np.array_equal(own, among_all[:, 2:3, 500:510])


def test_a_learner_whose_belief_is_pinned_lives_the_rational_life(case, monkeypatch):
    def pinned(period, people, decide=case.policy.decide):
        return decide(period, people._replace(belief=np.full(1000, 0.049)))

    monkeypatch.setattr(case.policy, "decide", pinned)
    learner = live(case.policy, TYPES[2:3], range(1000), 200)
    for name in ("income", "assets", "consumption", "work", "state"):
        assert np.array_equal(getattr(learner, name), getattr(case.lives, name)[:, :1])


def test_leaving_out_late_scars_changes_nothing_before_them(solved):
    kept, skipped = (
        live(solved(**HARSH, simulation__scar_after_50=scars).policy, TYPES[:1], range(300))
        for scars in (True, False)
    )
    assert np.array_equal(kept.income[:113], skipped.income[:113])
    assert kept.income[113].sum() < skipped.income[113].sum()


def test_regressions_from_sums_equal_least_squares_with_dummies(solved, monkeypatch):
    monkeypatch.setattr("hpcmodels.models.scarring.simulation.cases._MOST_LIVES", 50)
    changes = {"study__educations": ["low", "high"], "parameters__high__sd_productivity": 0.06}
    case = solved(**HARSH, **changes, simulation__people=40, study__lambdas=[1.0])
    sums = simulate_cases(case.settings, lambda _: case.arrays, case.engine, "test")
    frames = []
    for economy, people in zip(economies(case.settings), (range(28), range(28, 40)), strict=True):
        lives = live(open_policy(economy, case.arrays, case.engine.team), TYPES[2:3], people)
        frame = panel(lives, 0).assign(group=economy.education)
        frames.append(frame.assign(later=frame.groupby("id")["income"].shift(-16)))
    rows = pd.concat(frames, ignore_index=True)

    now = tables.consumption_regressions(case.settings, sums).query("wealth_control")
    ahead = tables.income_regressions(case.settings, sums).query("horizon == 16")
    for table, outcome in ((now, "consumption"), (ahead, "later")):
        ours, data = table[table["beliefs"] == "learning"], rows.dropna(subset=outcome)
        terms = "np.log(income) + np.log(assets) + p_delta + C(period) + C(group)"
        fit = formula.ols(f"np.log({outcome}) ~ {terms}", data).fit(
            cov_type="cluster", cov_kwds={"groups": data["period"]}
        )
        # statsmodels also counts the period effects, which are nested in the clusters.
        nested = np.sqrt(fit.df_resid / (fit.df_resid + data["period"].nunique() - 1))
        np.testing.assert_allclose(ours["coefficient"], fit.params[-3:], rtol=1e-7)
        np.testing.assert_allclose(ours["std_error"], fit.bse[-3:] * nested, rtol=1e-7)
        np.testing.assert_allclose(ours["r_squared"], fit.rsquared)
        assert (ours["observations"] == len(data)).all()


@pytest.mark.parametrize("method", ["grid", "egm"])
def test_threads_that_share_the_people_give_the_same_sums(solved, method):
    case = solved(grid__method=method, grid__deltas=[0, 0.05, 0.2], simulation__people=1100)
    one, three = (
        simulate_cases(case.settings, lambda _: case.arrays, Engine(Team(threads=n)), "test")
        for n in (1, 3)
    )
    np.testing.assert_equal(one, three)
