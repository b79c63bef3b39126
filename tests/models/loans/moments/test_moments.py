"""The moments that are tallied in passing, against their definitions applied to a whole panel."""

import numpy as np
import pytest
from scipy import stats

from hpcmodels.models.loans.moments.definitions import moments
from hpcmodels.models.loans.moments.tally import tally_of

P = 48571 / 50929


@pytest.fixture(scope="module")
def simulated(solved):
    statistics, panel = solved(
        grid__productivity=9, grid__hours=9, simulation__people=60_000
    ).simulate()
    return moments(tally_of(statistics)), panel


def ols(y, *regressors):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *regressors]), y)[0]


def test_earnings_moments_follow_their_definitions(simulated):
    ours, panel = simulated
    rows = panel.query(f"in_population == 1 and earnings >= {2914.6 / P}")
    rows = rows.assign(x=np.log(rows["earnings"]))
    window = rows.query("year >= 1991")
    for age in (22, 42, 62):
        assert ours[f"var_log_earnings_age_{age}"] == pytest.approx(
            window.query(f"age == {age}")["x"].var()
        )
    _, slope, curvature = ols(window["x"], window["age"], window["age"] ** 2)
    assert (ours["age_slope"], ours["age_curvature_x100"]) == pytest.approx(
        (slope, 100 * curvature)
    )

    young = window.query("year - age + 22 >= 1991")
    age, borrower = young["age"], young["borrower"]
    premium = ols(young["x"], age, age**2, borrower, borrower * age)[3:]
    assert [ours["borrower_premium_level"], ours["borrower_premium_slope"]] == pytest.approx(
        premium
    )

    rows = rows.assign(residual=rows["x"] - slope * rows["age"] - curvature * rows["age"] ** 2)
    for lag in (1, 5):
        pairs = rows.query("year >= 1991").merge(
            rows.assign(age=rows["age"] + lag), on=["person", "age"]
        )
        for percent in (10, 90):
            exact = np.percentile(pairs["residual_x"] - pairs["residual_y"], percent)
            assert ours[f"growth_{lag}y_p{percent}"] == pytest.approx(exact, abs=3e-4)  # binned


def test_bunching_moments_follow_their_definitions(simulated):
    ours, panel = simulated
    debtors = panel.query("debt > 0 and age >= 23")
    for when, years, prices, threshold, label in (
        ("before", (2002, 2004), P, 25_347, 25_000),
        ("after", (2005, 2007), 1, 35_000, 35_000),
    ):
        income = prices * debtors["income"][debtors["year"].between(*years)]
        bins = 500 * np.floor((income - threshold - 1) / 500) + label
        shares = 100 * bins[bins.between(label - 2500, label + 3500)].value_counts(normalize=True)
        assert [ours[f"share_{when}_{b:.0f}"] for b in shares.index] == pytest.approx(list(shares))

    later = debtors.query("2005 <= year <= 2018")
    low, high = later["debt"].quantile([0.25, 0.75])
    ratios = [
        len(group.query("34_500 < income <= 35_000"))
        / len(group.query("35_000 < income <= 35_500"))
        for group in (later[later["debt"] > high], later[later["debt"] <= low])
    ]
    assert ours["bunching_ratio_debt_q4_over_q1"] == pytest.approx(ratios[0] / ratios[1], rel=0.01)

    first = debtors.query(f"year == 2004 and 24 <= age <= 63 and 24_847 < {P} * income <= 25_347")
    again = panel[(panel["year"] == 2005) & panel["person"].isin(first["person"])]
    share = ((again["debt"] > 0) & again["income"].between(34_500, 35_000, "right")).mean()
    assert ours["bunching_persistence"] == pytest.approx(share)


def test_hours_moments_follow_their_definitions(simulated):
    ours, panel = simulated
    rows = panel.assign(before=panel["measured_hours"].shift()).query("age >= 23 and year >= 1991")
    now, before = rows["measured_hours"], rows["before"]
    assert ours["hours_mean"] == pytest.approx(now[rows["borrower"] == 1].mean())
    assert ours["hours_unchanged_share"] == pytest.approx(
        ((now - before).abs() <= 1 / 40.062).mean()
    )
    change = np.log((now / before)[(now > 0) & (before > 0)])
    assert ours["hours_change_excess_kurtosis"] == pytest.approx(stats.kurtosis(change))


def test_wealth_and_debt_follow_their_laws_of_motion(simulated):
    _, panel = simulated
    then, now = panel.shift()[panel["age"] > 22], panel[panel["age"] > 22]
    returns = np.where(then["saving"] >= 0, 1.0184, 1.1644)
    np.testing.assert_allclose(now["wealth"], returns * then["saving"], atol=1e-6)
    np.testing.assert_allclose(now["debt"], then["debt"] - then["payment"], atol=1e-6)
    assert (panel["consumption"] > 0).all()
    assert panel["year"].max() == 2019


def test_people_start_as_the_calibration_says(simulated):
    first = simulated[1].query("age == 22")
    assert first["borrower"].mean() == 0.9
    assert first.query("in_population == 1")["borrower"].mean() == pytest.approx(0.30857, abs=1e-4)
    borrowers = first.query("borrower == 1")
    assert np.log(borrowers["debt"]).median() == pytest.approx(9.40411, abs=0.02)
    assert (borrowers["wealth"] == 0).mean() == pytest.approx(0.19653, abs=0.007)
    assert first["productivity"].std() == pytest.approx(0.568834, abs=0.007)
