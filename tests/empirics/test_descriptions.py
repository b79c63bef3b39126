"""Summaries, means in bins, and bunching by group."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hpcmodels import data


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    columns = {"income": rng.lognormal(10.5, 0.4, 4000), "copies": rng.integers(1, 5, 4000)}
    frame = pd.DataFrame(columns).assign(job=rng.choice(["a & b", "c", "d"], 4000))
    return frame.assign(age=frame["income"] / 2000 + rng.normal(20, 5, 4000))


def test_a_weighted_winsorised_summary_is_pandas_on_the_repeated_rows(people, tmp_path):
    options = {"by": "job", "weight": "copies", "counts": True, "winsorize": 2, "out": tmp_path}
    found = data.summarize(people, variables="income", **options)["summary"]
    rows = people.loc[people.index.repeat(people["copies"])]
    income = rows["income"].clip(*rows["income"].quantile([0.02, 0.98]))
    expected = income.groupby(rows["job"]).describe(percentiles=[0.1, 0.5, 0.9])
    np.testing.assert_allclose(found.loc[:, "count":], expected)
    assert r"a \& b" in (tmp_path / "summary.tex").read_text()


def test_bin_means_and_errors_are_those_of_a_regression_on_the_bins(people):
    found = data.binscatter(people, x="income", y="age", bins=10, weight="copies")["binscatter"]
    binned = people.assign(bin=pd.qcut(people["income"], 10, labels=False))
    fit = smf.wls("age ~ 0 + C(bin)", binned, weights=people["copies"]).fit(cov_type="HC1")
    np.testing.assert_allclose(found["mean"], fit.params)
    np.testing.assert_allclose(found["std_error"], fit.bse)
    assert (found["density"] * (found["x_to"] - found["x_from"])).sum() == pytest.approx(1)


def test_the_count_ratio_by_group_is_set_against_another_variable(people, tmp_path):
    options = {"by": "job", "against": "age", "window": 2500, "replications": 20, "out": tmp_path}
    found = data.bunching(people, threshold=35_000, **options)["count_ratio"]
    below, above = (
        people["income"].between(low, low + 2500).groupby(people["job"]).sum()
        for low in (32_501, 35_001)
    )
    np.testing.assert_allclose(found["count_ratio"], below / above)
    assert {"bunching_bars.png", "count_ratio_fit.png"} <= {
        file.name for file in tmp_path.iterdir()
    }


@pytest.mark.parametrize("space", [" ", "\u00a0", "\u202f"])
def test_a_column_whose_thousands_are_set_apart_by_spaces_is_summarised(tmp_path, space):
    (tmp_path / "pay.csv").write_text(f"id;pay\n1;1{space}206,5\n2;2{space}000,5\n", "utf-8")
    table = data.summarize(tmp_path / "pay.csv")["summary"].set_index("variable")
    assert table["mean"]["pay"] == 1603.5
