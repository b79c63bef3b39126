import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf

from hpcmodels import data
from hpcmodels.empirics.bunching import BunchingOptions, Estimator
from hpcmodels.errors import InputError
from support import hpcmodels

EDGES = 35_000 + 500 * np.arange(-20, 21)


def planted(moving):
    """Lognormal bin chances after a share of four bins above has moved below, and the true b."""
    chances = np.diff(scipy.stats.lognorm(0.6, scale=40_000).cdf(EDGES))
    chances /= chances.sum()
    moved, smooth = moving * chances[20:24].sum(), chances[15:20].sum()
    chances[20:24] *= 1 - moving
    chances[15:20] += moved * np.array([0.05, 0.05, 0.1, 0.2, 0.6])
    return chances, moved / smooth


def incomes(moving, count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.choice(EDGES[1:], count, p=planted(moving)[0]) - rng.integers(0, 500, count)


@pytest.mark.parametrize("people", [20_000, 1_000_000])
@pytest.mark.parametrize("moving", [0.0, 0.2])
def test_intervals_cover_a_planted_excess_as_often_as_they_claim(people, moving):
    chances, truth = planted(moving)
    estimator = Estimator(BunchingOptions(replications=200))
    samples = np.random.default_rng(0).multinomial(people, chances, 400)
    estimate, error, low, high = np.array([estimator(100 * x / people)[0][:4] for x in samples]).T
    assert 0.92 <= np.mean((low < truth) & (truth < high)) <= 0.99
    assert error.mean() == pytest.approx(estimate.std(), rel=0.15)
    assert abs(estimate.mean() - truth) < estimate.std() / 2


@pytest.mark.parametrize(
    ("polynomial", "curve"), [(None, "cr(x, df=5) - 1"), (3, "x + I(x**2) + I(x**3)")]
)
def test_the_estimate_is_that_of_a_regression_with_dummies(polynomial, curve):
    income = incomes(0.2, 100_000)
    result = data.bunching(
        pd.DataFrame({"income": income}), threshold=35_000, polynomial=polynomial
    )
    bins = pd.Series((income - 35_001) // 500).value_counts(normalize=True).sort_index()
    frame, fits = pd.DataFrame({"x": bins.index, "share": 100 * bins.to_numpy()}), []
    for k in range(11):
        dummies = " + ".join(f"I(1.0 * (x == {x}))" for x in range(-5, k))
        effects = smf.ols(f"share ~ {curve} + {dummies}", frame).fit().params.to_numpy()[-5 - k :]
        excess = effects[:5].sum()
        fits.append((abs(effects.sum()), excess / (frame["share"][15:20].sum() - excess), k))
    assert result["bunching"].loc[0, ["bunching", "bins_above"]].tolist() == pytest.approx(
        min(fits)[1:]
    )


def test_groups_thresholds_and_weights_equal_separate_estimates(tmp_path):
    early, late = incomes(0.1, 30_000) - 9653, incomes(0.3, 30_000, 1)
    frame = pd.DataFrame({"year": np.repeat([2004, 2006], 30_000), "pay": np.append(early, late)})
    frame.assign(sex="=f").value_counts().to_csv(tmp_path / "counts.csv")
    flags = ["--income=pay", "--threshold=2002=25347,2005=35000", "--by=year,sex", "--weight=count"]
    hpcmodels("data", "bunching", "counts.csv", *flags, "--out=.", cwd=tmp_path)
    found = pd.read_csv(tmp_path / "bunching.csv")
    assert found[["year", "sex"]].to_numpy().tolist() == [[2004, "'=f"], [2006, "'=f"]]
    for row, (income, threshold) in enumerate([(early, 25_347), (late, 35_000)]):
        alone = pd.DataFrame({"income": income, "limit": threshold})
        expected = data.bunching(alone, threshold="limit")["bunching"].iloc[0, :7]
        np.testing.assert_allclose(found.loc[row, expected.index].astype(float), expected)
    assert (tmp_path / "bunching.pdf").stat().st_size > 5000


def test_a_stray_group_gets_no_estimate(caplog):
    frame = pd.DataFrame({"income": incomes(0.1, 5000), "sex": ["femal"] + ["female"] * 4999})
    found = data.bunching(frame, threshold=35_000, by="sex")["bunching"]
    assert found["bunching"].isna().tolist() == [True, False]
    assert "1 of 2 groups have empty bins" in caplog.text
    with pytest.raises(InputError, match='the column "sex" has no values'):
        data.bunching(frame.assign(sex=""), threshold=35_000, by="sex")


def test_missing_incomes_are_reported_and_a_far_threshold_is_refused(caplog):
    frame = pd.DataFrame({"income": [np.nan, *incomes(0.1, 5000)]})
    assert data.bunching(frame, threshold=35_000)["bunching"]["observations"].item() == 5000
    assert 'row 1, column "income": left out for a missing value' in caplog.text
    with pytest.raises(InputError, match="no income is within 10,000 of the threshold"):
        data.bunching(frame, threshold=350)
    with pytest.raises(InputError, match="too few bins"):
        data.bunching(frame, threshold=35_000, bins=6)
