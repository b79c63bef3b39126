"""Simulations on the paper's grids, against its figures and those of an independent program.

To keep them short, learners choose among 29 perceived rates, and only in the baseline.
"""

import numpy as np
import pandas as pd
import pytest

from hpcmodels.models.scarring.beliefs import Beliefs
from hpcmodels.models.scarring.calibration import FEWER_DELTAS
from hpcmodels.models.scarring.moments import published, tables
from hpcmodels.models.scarring.simulation.cases import simulate_cases
from hpcmodels.models.scarring.simulation.lives import live
from support import reference

RATIONAL = [Beliefs("rational", 1.0)]


@pytest.fixture(scope="module")
def baseline(solved):
    case = solved(study__educations=["low", "high"], grid__deltas=list(FEWER_DELTAS))
    case.sums = simulate_cases(case.settings, lambda _: case.arrays, case.engine, "test")
    return case


@pytest.fixture(scope="module")
def figure_3(baseline):
    rows = tables.profiles(baseline.settings, baseline.sums)
    rows = rows[(rows["education"] == "low") & (rows["lambda"] == 1)]
    return rows.pivot(index="period", columns=["luck", "beliefs"])


def test_table_7_is_the_published_one(baseline):
    rows = tables.consumption_regressions(baseline.settings, baseline.sums)
    limit = np.where(rows["term"] == "experience", 0.08, 0.015)
    assert ((rows["coefficient"] - rows["published"]).abs() <= limit).all()
    assert ((rows["r_squared"] - rows["published_r_squared"]).abs() <= 0.01).all()
    scars = rows[rows["wealth_control"] & (rows["term"] == "experience")]
    assert (scars["coefficient"] < 0).tolist() == (scars["beliefs"] == "learning").tolist()


def test_figure_3_is_the_published_one(figure_3):
    consumption = figure_3["consumption"]
    for (luck, beliefs), expected in published.FIGURE_3.items():
        found = consumption.loc[list(published.FIGURE_3_PERIODS), (luck, beliefs)]
        np.testing.assert_allclose(found, expected, rtol=0.03 if luck == "all" else 0.06)
    early = consumption.loc[30].unstack()
    ratio = early["learning"] / early["rational"]
    assert 0.93 <= ratio["bad"] <= 0.97
    assert 1.10 <= ratio["good"] <= 1.14
    shares = figure_3["people"].loc[30].xs("learning", level="beliefs") / 10_000
    assert shares[["bad", "good"]].tolist() == pytest.approx([0.17, 0.37], abs=0.02)


def test_figure_3_follows_the_whole_published_curves(figure_3):
    curves = pd.read_csv(reference("scarring/data/figure3_published.csv"), index_col="period")
    for (luck, beliefs), found in figure_3["consumption"].loc[10:].items():
        expected = curves.loc[10:, f"{luck}_{beliefs}"]
        np.testing.assert_allclose(found, expected, rtol=0.03 if luck == "all" else 0.06)


def test_layoffs_come_at_the_true_rate_whatever_people_believe(baseline):
    rows = tables.outcomes(baseline.settings, baseline.sums)
    true_rates = rows["education"].map({"low": 0.049, "high": 0.028})
    np.testing.assert_allclose(rows["layoff_rate"], true_rates, atol=0.001)
    rational = rows[rows["beliefs"] == "rational"].groupby("education")["share_working"].first()
    assert rational[["low", "high"]].tolist() == pytest.approx([0.863, 0.945], abs=0.015)


def test_some_educated_people_save_to_the_top_of_the_grid(baseline):
    rows = tables.outcomes(baseline.settings, baseline.sums)
    rational = rows.query("beliefs == 'rational' and education == 'high'")
    np.testing.assert_allclose(rational["share_reaching_top"], 0.13, atol=0.015)


@pytest.mark.parametrize(
    ("education", "delta", "share"), [("low", 0.05, 0.679), ("high", 0.03, 0.885)]
)
def test_fewer_people_work_when_layoffs_lower_productivity(solved, education, delta, share):
    case = solved(study__variants=["extended"], study__educations=[education], grid__deltas=[delta])
    assert live(case.policy, RATIONAL, range(10_000)).work.mean() == pytest.approx(share, abs=0.015)


@pytest.mark.parametrize(
    ("belief", "cash"), [(0, 6500), (0.05, 16_500), (0.1, 21_700), (0.2, 26_800)]
)
def test_a_gloomier_belief_raises_early_saving(solved, belief, cash):
    lives = live(solved(grid__deltas=[belief]).policy, RATIONAL, range(10_000), 40)
    assert lives.assets[-1].mean() == pytest.approx(cash, rel=0.05)
