import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hpcmodels import data
from hpcmodels.empirics.regression.designs import DESIGNS
from hpcmodels.errors import InputError
from support import hpcmodels, reference


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(90), range(1999, 2015, 2)], names=["id", "year"])
    frame = index.to_frame(index=False).sample(frac=0.9, random_state=0)
    frame["birth_year"] = 1935 + frame["id"] % 30
    frame["age"] = frame["year"] - frame["birth_year"]
    positive = "income consumption spending weight house_price county_rate state_rate"
    for name in positive.split():
        frame[name] = rng.lognormal(9, 1, len(frame))
    for name in (
        "x",
        "y",
        "experience",
        "state_experience",
        "personal_experience",
        "liquid_wealth",
        "illiquid_wealth",
    ):
        frame[name] = rng.normal(size=len(frame))
    for name in ("married", "unemployed", "homeowner", "optimistic", "gender"):
        frame[name] = rng.integers(0, 2, len(frame))
    for name in (
        "state",
        "race",
        "education",
        "region",
        "market",
        "income_bracket",
        "family_size",
        "month",
    ):
        frame[name] = rng.integers(1, 5, len(frame))
    return frame.assign(quarter=(frame["month"] + 2) // 3 + frame["id"] % 2)


def fitted(source, **options):
    tables = data.regress(source, **options)
    return tables["coefficients"].set_index("term"), tables["regression_fit"].set_index(
        "statistic"
    )["value"]


@pytest.mark.parametrize("cluster", [[], ["market"]])
@pytest.mark.parametrize("weight", [None, "weight"])
def test_absorbing_equals_explicit_dummies(panel, cluster, weight):
    found, fit = fitted(
        panel,
        outcome="y",
        measures="x",
        controls="log(income)",
        categorical="race",
        absorb=["state", "year"],
        cluster=cluster,
        weight=weight,
    )
    model = smf.wls(
        "y ~ x + np.log(income) + C(race) + C(state) + C(year)",
        panel,
        weights=panel[weight] if weight else 1.0,
    )
    groups = {"groups": panel[cluster].to_numpy().squeeze()}
    peer = model.fit(cov_type="cluster", cov_kwds=groups) if cluster else model.fit(cov_type="HC1")
    theirs = ["x", "np.log(income)", "C(race)[T.2]", "C(race)[T.3]", "C(race)[T.4]"]
    np.testing.assert_allclose(found["coefficient"], peer.params[theirs], rtol=1e-8)
    variances = np.diag(peer.cov_params().loc[theirs, theirs])
    np.testing.assert_allclose(
        found["std_error"] ** 2, np.where(variances > 0, variances, np.nan), rtol=1e-7
    )
    assert fit["r_squared"] == pytest.approx(peer.rsquared)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_collinear_effects_are_counted_once_and_nested_ones_not_at_all(panel, caplog):
    options = {
        "outcome": "y",
        "measures": ["x", "birth_year", "2 * x"],
        "absorb": ["age", "year", "id"],
    }
    found, fit = fitted(panel, **options)
    panel = panel[panel.groupby("age")["age"].transform("size") > 1]
    peer = smf.ols("y ~ x + C(age) + C(year) + C(id)", panel).fit(cov_type="HC1")
    assert found.index.tolist() == ["x"]
    assert found.loc["x"].tolist()[:2] == pytest.approx([peer.params["x"], peer.bse["x"]], rel=1e-8)
    assert fit["parameters"] == peer.df_model + 1
    assert "birth_year is dropped, as it is constant or the effects absorb it" in caplog.text
    assert "2 * x is dropped, as it is collinear" in caplog.text
    unnested = smf.ols("y ~ x + C(age) + C(year)", panel).fit().df_model + 1
    assert fitted(panel, **options, cluster="birth_year")[1]["parameters"] == unnested


def test_incomplete_rows_go_first_and_then_singletons_repeatedly(caplog):
    frame = pd.DataFrame({"a": list("ppppqqqqqrrs"), "b": list("uuvvuuvvwwxx")})
    frame["x"], frame["y"] = np.random.default_rng(0).normal(size=(2, 12))
    frame.loc[11, "y"] = np.nan
    assert fitted(frame, outcome="y", measures="x", absorb=["a", "b"])[1]["observations"] == 8
    assert "row 12: left out, as y is missing" in caplog.text
    assert "row 9: left out, as it is alone in an absorbed group (3 rows in all)" in caplog.text


def test_leads_and_lags_move_by_waves_within_a_person(panel):
    later = panel[["id", "year", "y"]].assign(year=panel["year"] - 4)
    earlier = panel[["id", "year", "x"]].assign(year=panel["year"] + 2)
    peer = smf.ols("y ~ I(x**2)", later.merge(earlier).merge(panel[["id", "year"]])).fit()
    found, fit = fitted(panel, outcome="lead(y, 2)", measures="lag(x)^2")
    assert (found["coefficient"].item(), fit["observations"]) == pytest.approx(
        (peer.params.iloc[1], peer.nobs)
    )


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_is_its_written_out_regression(panel, design):
    def shifted(x):
        return np.log(x if x.min() > 0 else x - x.min() + 1)

    frame = panel.assign(
        a=np.log(panel["income"]),
        b=shifted(panel["liquid_wealth"]),
        c=shifted(panel["illiquid_wealth"]),
    )
    frame = frame.merge(
        frame[["id", "year"]].assign(year=frame["year"] + 2, d=frame["a"]), how="left"
    )
    incomes = frame.groupby("year")["income"]
    bounds = (incomes.transform(np.percentile, q, method="hazen") for q in (10, 90))
    adults = frame["age"].between(25, 75)
    formula, rows = {
        "psid": (
            "np.log(consumption) ~ personal_experience + state_experience + a + b + c + d + I(a*a)"
            " + I(b*b) + I(c*c) + I(d*d) + gender + family_size + married + unemployed"
            " + state_rate + C(race) + C(education) + C(age) + C(state) + C(year) + C(id)",
            adults & frame["income"].between(*bounds),
        ),
        "msc": (
            "optimistic ~ experience + a + C(education) + gender + married + C(age) + C(year)",
            frame["age"] > 0,
        ),
        "cex": (
            "np.log(consumption) ~ experience + a + married + gender + family_size + unemployed"
            " + C(education) + C(race) + C(region) + C(age) + C(4 * year + quarter)",
            frame["income"] >= 2000,
        ),
        "nielsen": (
            "np.log(spending) ~ experience + county_rate + unemployed + family_size + married"
            " + np.log(house_price) * homeowner + C(income_bracket) + C(education) + C(race)"
            " + C(age) + C(12 * year + month) + C(market) + C(id)",
            adults,
        ),
    }[design]
    frame = frame[rows]
    peer = smf.wls(formula, frame, weights=1.0 if design == "psid" else frame["weight"]).fit()
    found = fitted(panel.drop(columns="birth_year"), design=design)[0]["coefficient"]
    assert found.iloc[0] == pytest.approx(peer.params[found.index[0]], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "incme"}, 'no column "incme". Did you mean "income"'),
        ({"measures": "x.real"}, "nor a term"),
        ({"measures": "year", "absorb": "year"}, "no regressor is left"),
        ({"measures": "x", "weight": "x"}, "the weight is negative"),
        ({"measures": "x", "keep": "age > 200"}, "no row left"),
        ({"measures": "x", "cluster": "age > 0"}, "too few data"),
    ],
)
def test_a_regression_that_cannot_be_run_says_why(panel, options, message):
    with pytest.raises(InputError, match=message):
        data.regress(panel, outcome="y", **options)


def test_the_command_takes_lists_and_terms(panel, tmp_path):
    panel.to_parquet(tmp_path / "panel.parquet")
    flags = [
        "--outcome=log(income + 1)",
        "--measures=x,lag(x, 2)",
        "--absorb=id",
        "--absorb=state:year",
    ]
    hpcmodels("data", "regress", "panel.parquet", *flags, "--out=.", cwd=tmp_path)
    expected = fitted(
        panel, outcome="log(income + 1)", measures=["x", "lag(x, 2)"], absorb=["id", "state:year"]
    )[0]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "coefficients.csv", index_col=0), expected)


def test_the_expenditure_survey_gives_the_reference_coefficients():
    households = reference("scarring/data/cex_couples_1980_1992.csv")
    joined = data.experience(
        reference("scarring/data/us_unemployment_annual.csv"), panel=households
    )
    found, fit = fitted(
        joined,
        outcome="log(nondurables)",
        measures="experience",
        controls=["log(income)", "family_size"],
        absorb=["age", "year", "region", "educ_code"],
        cluster="birth_year",
    )
    assert fit["observations"] == 15_512
    assert found["coefficient"].tolist() == pytest.approx([-0.00388, 0.28397, 0.04816], abs=5e-6)
    assert found["std_error"].iloc[0] == pytest.approx(0.01833, abs=5e-6)


def test_conditions_may_name_a_category_and_be_joined(panel):
    panel["area"] = panel["region"].map({1: "North", 2: "South", 3: "West"})
    chosen = panel.dropna().query('area == "South" or (area != "West" and age > 60)')
    keep = 'area == "South" or (area != "West" and age > 60)'
    found, fit = fitted(panel, outcome="y", measures="x", keep=keep)
    assert fit["observations"] == len(chosen)
    assert found["coefficient"]["x"] == pytest.approx(smf.ols("y ~ x", chosen).fit().params["x"])
    with pytest.raises(InputError, match=r'no row has "south".*North, South, West'):
        data.regress(panel, outcome="y", measures="x", keep='area == "south"')
