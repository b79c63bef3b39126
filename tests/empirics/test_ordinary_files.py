"""Files in the shapes in which offices and packages save them give the right value."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf

from hpcmodels import data
from hpcmodels.errors import InputError
from hpcmodels.workflow.jobs.job import load_job

RATES = pd.DataFrame({"year": range(1940, 2021), "rate": 4 + np.arange(81) % 7 / 2})
RECENT = RATES.tail(6)
QUICK = {"regimes": 2, "order": 0, "starts": 20, "threads": 1}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(30), range(2001, 2007)], names=["id", "year"])
    frame = frame.to_frame(index=False).assign(x=rng.normal(size=180))
    return frame.assign(y=0.5 * frame["x"] + frame["id"] / 9 + rng.normal(size=180))


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(1)
    values = 5 + 3 * (np.arange(48) // 8 % 2) + rng.normal(0, 0.4, 48)
    return values, likelihood(pd.DataFrame({"x": values}))


def likelihood(table, column="x", **options):
    fit = data.regimes(table, column=column, **QUICK, **options)["regime_fit"]
    return fit.set_index("statistic")["value"]["log_likelihood"]


def slopes(table, **options):
    found = data.regress(table, **{"outcome": "y", "measures": "x"} | options)
    return found["coefficients"].set_index("term")["coefficient"]


def write(name, text):
    with open(name, "w") as file:
        file.write(text)
    return name


@pytest.mark.parametrize(
    ("unit", "time", "dates"),
    [
        ("REF_AREA", "TIME_PERIOD", range(1970, 2018)),
        ("geo", "qtr", pd.period_range("2000Q1", periods=48, freq="Q").astype(str)),
        ("LOCATION", "month", pd.period_range("2000-01", periods=48, freq="M").astype(str)),
        ("country", "date", pd.date_range("2020-01-06", periods=48, freq="7D").astype(str)),
    ],
)
def test_a_series_is_put_in_the_order_of_its_time(series, unit, time, dates):
    table = pd.DataFrame({unit: "AA", "unit": "PC_ACT", time: dates, "x": series[0]})
    table.sample(frac=1, random_state=0).to_csv("mixed.csv", index=False)
    assert likelihood("mixed.csv") == pytest.approx(series[1])


def test_without_a_time_the_files_order_is_used_and_said(series, caplog):
    likelihood(pd.DataFrame({"x": series[0]}))
    assert "order" in caplog.text


def test_years_across_a_later_sheet_are_read(series):
    wide = pd.DataFrame([["Spain", *series[0]]], columns=["TIME", *map(str, range(1970, 2018))])
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"Summary": ["An extract"]}).to_excel(book, sheet_name="About", index=False)
        wide.to_excel(book, sheet_name="Data", index=False, startrow=2)
    for sheet in ({}, {"sheet": "Data"}):
        assert likelihood("book.xlsx", "Spain", **sheet) == pytest.approx(series[1])


@pytest.mark.parametrize("name", ["single.dta", "single.csv"])
def test_collinearity_is_seen_through_single_precision(panel, name):
    panel = panel.assign(x=panel["x"] + 9, nominal=panel["x"] + 0.03 * panel["year"] - 50)
    panel = panel.astype({"x": "float32", "nominal": "float32"})
    panel.to_stata(name, write_index=False) if name.endswith("dta") else panel.to_csv(name)
    expected = smf.ols("y ~ x + C(id) + C(year)", panel).fit().params["x"]
    found = slopes(name, measures=["x", "nominal"], absorb=["id", "year"])
    assert found.to_dict() == pytest.approx({"x": expected}, rel=1e-5)


def test_a_stata_panels_own_columns_pass_through_unchanged():
    people = pd.DataFrame({"id": [1, 2], "year": [2001, 2002], "age": [30, 40], "pay": [9.0, "a"]})
    extras = {
        "variable_format": {"year": "%ty", "id": "%4.0f"},
        "missing_user_values": {"pay": ["a"]},
    }
    pyreadstat.write_dta(people, "in.dta", column_labels=list("ABCD"), version=14, **extras)
    data.experience(RATES, panel="in.dta", out="out.dta")
    read = {"user_missing": True, "disable_datetime_conversion": True}
    (before, old), (after, new) = (pyreadstat.read_dta(n, **read) for n in ("in.dta", "out.dta"))
    pd.testing.assert_frame_equal(after[before.columns], before)
    assert old.original_variable_types.items() <= new.original_variable_types.items()
    assert new.column_labels[:4] == list("ABCD")
    np.testing.assert_array_equal(
        after["experience"], data.experience(RATES, panel=people)["experience"]
    )


def test_stata_day_counts_start_in_1960():
    dates = pd.to_datetime(["2007-03-15", "2010-06-15"])
    days = pd.DataFrame({"date": (dates - pd.Timestamp("1960-01-01")).days, "age": [30, 40]})
    days.to_stata("days.dta", write_index=False)
    expected = data.experience(RATES, panel=days.drop(columns="date").assign(year=dates.year))
    assert list(data.experience(RATES, panel="days.dta")["experience"]) == list(
        expected["experience"]
    )


def test_a_tax_year_counts_as_the_year_in_which_it_ends(caplog):
    counts = pd.DataFrame({"income": np.arange(25_250, 45_000, 500), "people": 1000})
    counts.loc[19, "people"] = 1800
    options = {"threshold": {2002: 25_347, 2005: 35_000}, "weight": "people", "replications": 20}
    found = data.bunching(counts.assign(year="2004-05"), **options)["bunching"]
    assert found["bunching"].item() == pytest.approx(800 / 5000)
    assert "tax year" in caplog.text


def test_an_outcome_that_the_effects_absorb_is_refused(panel):
    with pytest.raises(InputError, match="absorb the outcome"):
        slopes(panel.assign(y=panel["id"] % 7), absorb=["id", "year"])


def test_true_or_missing_is_true(panel):
    panel["union"] = np.where(panel["id"] < 10, np.nan, panel["id"] % 2)
    kept = panel.query("union == 1 or year > 2003")
    assert slopes(panel, keep="union == 1 or year > 2003")["x"] == pytest.approx(slopes(kept)["x"])


def test_waves_may_be_whole_numbers_under_any_names(panel):
    renamed = panel.assign(year=panel["year"] - 2000).rename(columns={"id": "k", "year": "n"})
    expected = smf.ols("y ~ before", panel.assign(before=panel.groupby("id")["x"].shift())).fit()
    found = slopes(renamed, measures="lag(x)", id="k", time="n")
    assert found.item() == pytest.approx(expected.params["before"])
    with pytest.raises(InputError, match="--id"):
        slopes(renamed, measures="lag(x)")


def test_two_way_clusters_are_corrected_by_the_smaller_count(panel):
    fit = smf.ols("y ~ x", panel).fit

    def variance(groups):
        return (
            fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False}).bse["x"]
            ** 2
        )

    total = variance(panel["id"]) + variance(panel["year"]) - variance(panel.index)
    found = data.regress(panel, outcome="y", measures="x", cluster=["id", "year"])["coefficients"]
    assert found["std_error"].item() ** 2 == pytest.approx(total * 6 / 5 * 179 / 178)


def test_amecos_two_layouts_agree():
    years, gdp = range(1980, 2016), 100 + np.random.default_rng(0).random(36).cumsum()
    heads, cells = ",".join(map(str, years)), ",".join(map(str, gdp))
    write(
        "AMECO6.CSV",
        f"SERIES,CNTRY,UNIT,CODE,COUNTRY,UNIT,{heads}\nGRC.1.1.0.0.OVGD,GRC,0,OVGD,Greece,Mrd,{cells}\n",
    )
    tidy = pd.DataFrame({"country": "GRC", "year": years, "gdp": gdp})
    ours, expected = (data.cycle(f, countries="GRC")["moments"] for f in ("AMECO6.CSV", tidy))
    pd.testing.assert_frame_equal(ours, expected)


def _wide(first, cell, separator):
    rows = zip(first, (map(str, RECENT["year"]), map(cell.format, RECENT["rate"])), strict=True)
    return "".join(separator.join([start, *cells]) + "\n" for start, cells in rows)


LONG = RECENT.set_axis(["TIME_PERIOD", "OBS_VALUE"], axis=1)
OFFICES = {
    "fred.csv": (
        RECENT.assign(year=RECENT["year"].astype(str) + "-01-01", B=1.0)
        .set_axis(["observation_date", "A", "B"], axis=1)
        .to_csv(index=False)
    ),
    "sdmx.csv": pd.concat(
        [LONG.assign(REF_AREA="A"), LONG.assign(REF_AREA="B", OBS_VALUE=1.0)]
    ).to_csv(index=False),
    "eurostat.tsv": _wide(("freq,unit,geo\\TIME_PERIOD", "A,PC_ACT,A"), "{} p", "\t"),
    "wdi.csv": '"Data Source","Indicators"\n\n'
    + _wide(("Country Name,Country Code", "Aland,A"), "{}", ","),
}


@pytest.mark.parametrize("name", OFFICES)
def test_an_offices_download_gives_its_series(name):
    write(name, OFFICES[name])
    several = name in ("fred.csv", "sdmx.csv")
    if several:
        with pytest.raises(InputError, match=r"2 series.*A.*B.*--series"):
            data.experience(name)
    found = data.experience(name, series=["A"] * several)
    pd.testing.assert_frame_equal(found, data.experience(RECENT))


def test_a_month_that_fred_lacks_is_bridged():
    months = pd.date_range("2018-01-01", "2025-12-01", freq="MS")
    rates = pd.DataFrame(
        {"observation_date": months, "UNRATE": np.where(months == "2025-10-01", np.nan, 4.0)}
    )
    rates.to_csv("UNRATE.csv", index=False)
    for frequency in ("annual", "monthly"):
        found = data.experience("UNRATE.csv", frequency=frequency)["experience"]
        assert found.to_numpy() == pytest.approx(4)


def test_a_covariance_table_from_pandas_is_read():
    names = ["hours_mean", "age_slope"]
    pd.DataFrame([[4, 1], [1, 9]], names, names).to_csv("covariance.csv")
    targets = {"moment": names, "value": [1, 0.07]}
    job = load_job(
        "loans", {"estimation.targets": targets, "estimation.covariance": "covariance.csv"}
    )
    assert job.settings.estimation.covariance.matrix == [[4, 1], [1, 9]]


def test_a_row_with_no_age_is_left_out_of_the_loan_moments(panel):
    panel = panel.assign(age=panel["year"] - 1970, earnings=np.exp(10 + panel["x"] / 3))
    gap = panel.assign(age=panel["age"].mask(panel.index == 1))
    ours, expected = (data.loan_moments(p, replications=2) for p in (gap, panel.drop(1)))
    assert list(ours["value"]) == pytest.approx(list(expected["value"]))


def _gzip(frame, name):
    with gzip.open(name, "wt") as file:
        frame.to_csv(file, index=False)


WRITERS = {
    "t.csv": lambda frame, name: frame.to_csv(name, index=False, sep=";", decimal=","),
    "t.csv.gz": _gzip,
    "t.zip": lambda frame, name: frame.to_csv(name, index=False),
    "t.csv.xz": lambda frame, name: frame.to_csv(name, index=False),
    "t.xlsx": lambda frame, name: frame.to_excel(name, index=False),
    "t.parquet": lambda frame, name: frame.to_parquet(name),
    "t.dta": lambda frame, name: frame.to_stata(name, write_index=False),
    "t.sav": pyreadstat.write_sav,
    "t.xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(WRITERS)))
def test_results_are_the_same_in_any_order_of_rows_and_any_format(panel, seed, name):
    rng = np.random.default_rng(seed)
    panel = panel[rng.random(len(panel)) < 0.9].assign(
        group=lambda f: np.where(f["id"] % 3, "a", "b")
    )
    WRITERS[name](panel.sample(frac=1, random_state=seed), name)
    for call, options in (
        (data.regress, {"outcome": "y", "measures": ["x", "lag(x)"], "absorb": "id"}),
        (data.summarize, {"variables": ["x", "y"], "by": "group"}),
        (data.binscatter, {"x": "x", "y": "y", "bins": 4}),
        (data.gmm, {"outcome": "y", "measures": "x", "collapse": True}),
    ):
        expected = call(panel, **options)
        for title, table in call(name, **options).items():
            pd.testing.assert_frame_equal(table, expected[title], rtol=1e-8)
