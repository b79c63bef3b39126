import calendar
import re

import numpy as np
import pandas as pd
import pytest

from hpcmodels import data
from hpcmodels.empirics.rates import state_rates
from hpcmodels.errors import InputError
from support import hpcmodels, reference

RNG = np.random.default_rng(0)
ANNUAL = pd.DataFrame({"year": range(1940, 2011), "rate": RNG.uniform(3, 10, 71).round(1)})
MONTHLY = pd.DataFrame(
    {"DATE": pd.date_range("1990", periods=120, freq="MS"), "XYZ": RNG.uniform(3, 10, 120).round(1)}
)
STATES = pd.DataFrame(
    [
        (code, name, year, RNG.uniform(2, 12))
        for code, name in ((1, "Alba"), (2, "New Bern"))
        for year in range(1985, 2011)
    ],
    columns=["state_fips", "state", "year", "rate"],
)


def average(rates, power=1):
    return np.average(rates, weights=np.arange(1.0, len(rates) + 1) ** power)


def at(table, birth, date):
    return table.set_index(list(table)[:2]).loc[birth, date].iloc[0]


@pytest.mark.parametrize(("power", "lag"), [(0, 0), (1, 1), (1.5, 0), (3, 5), (-0.5, 1)])
def test_the_measure_is_the_weighted_mean_of_the_years_between_birth_and_now(power, lag):
    table = data.experience(ANNUAL, lambdas=power, lag=lag)
    rates = ANNUAL.set_index("year")["rate"]
    assert len(table) == 71 * 72 // 2
    for born, year, value in table.sample(30, random_state=0).itertuples(index=False):
        assert value == pytest.approx(average(rates.loc[born + 1 : year - 1 - lag], power))
    constant = data.experience(ANNUAL.assign(rate=4.2), lambdas=power, lag=lag)
    np.testing.assert_allclose(constant["experience"], 4.2)


def test_quarters_are_means_of_months_and_early_months_take_their_years_rate():
    months, early = MONTHLY["XYZ"].to_numpy(), ANNUAL.query("year == 1989")["rate"].item()
    monthly = data.experience([ANNUAL.query("1985 < year < 1995"), MONTHLY], frequency="monthly")
    assert at(monthly, "1989-10", "1990-06") == pytest.approx(average([early, early, *months[:4]]))
    quarterly = data.experience(MONTHLY, frequency="quarterly", lag=5)
    assert at(quarterly, "1990Q1", "1992Q2") == pytest.approx(
        average(months[3:12].reshape(3, 3).mean(1))
    )
    annual = data.experience(MONTHLY.iloc[:-1], lag=0)
    assert annual["year"].max() == 1999  # the year 1999 is incomplete


def test_fred_and_both_bls_layouts_agree(tmp_path):
    dates, rates = MONTHLY["DATE"].dt, MONTHLY["XYZ"]
    wide = pd.DataFrame(
        rates.to_numpy().reshape(10, 12), range(1990, 2000), calendar.month_abbr[1:]
    )
    with pd.ExcelWriter(tmp_path / "wide.xlsx") as book:
        pd.DataFrame([["Series Id:", "LNS14000000"]]).to_excel(book, header=False, index=False)
        wide.assign(Annual=1.0).to_excel(book, startrow=11, index_label="Year")
    long = pd.DataFrame(
        {"Series ID": "LNS", "Year": dates.year, "Period": dates.strftime("M%m"), "Value": rates}
    )
    long.loc[len(long)] = ["LNS", 1990, "M13", 1.0]
    long.iloc[::-1].to_csv(tmp_path / "long.csv", index=False)
    MONTHLY.rename(columns={"DATE": "observation_date"}).to_csv(tmp_path / "fred.csv", index=False)
    expected = data.experience(MONTHLY, frequency="monthly")
    for name in ("wide.xlsx", "long.csv", "fred.csv"):
        pd.testing.assert_frame_equal(
            data.experience(tmp_path / name, frequency="monthly"), expected
        )


def test_gaps_repeats_and_unknown_states_are_located():
    with pytest.raises(InputError, match=r'row 6, column "XYZ".*no rate for 1990-06'):
        data.experience(MONTHLY.drop(5))
    with pytest.raises(InputError, match=r"row 72.*already in row 4"):
        data.experience(pd.concat([ANNUAL, ANNUAL.iloc[[3]]]))
    panel = pd.DataFrame(
        {"id": 1, "year": range(2000, 2003), "age": 30, "state": ["ALBA", "Elba", "Alba"]}
    )
    with pytest.raises(InputError, match='row 2, column "state": "Elba" is not a state'):
        data.experience(ANNUAL, panel=panel, state_rates=STATES)


def test_a_gap_is_bridged_only_on_request(caplog):
    filled = ANNUAL.copy()
    filled.loc[5, "rate"] = ANNUAL.loc[[4, 6], "rate"].mean()
    bridged = data.experience(ANNUAL.drop(5), interpolate=True)
    pd.testing.assert_frame_equal(bridged, data.experience(filled))
    assert "no rate for 1945. Rates are interpolated for 1 year(s)" in caplog.text


def test_a_panel_gets_its_cohorts_values_and_keeps_its_rows(caplog):
    panel = pd.DataFrame(
        {"year": [1999, 1998, 1999], "month": ["Mar", "12", "1"], "birth_year": [1992, 1995, 1950]},
        index=[7, 3, 5],
    )
    joined = data.experience(MONTHLY, panel=panel, frequency="monthly", lambdas=[1, 1.5])
    table = data.experience(MONTHLY, frequency="monthly", lambdas=1.5)
    expected = [at(table, "1992-01", "1999-03"), at(table, "1995-01", "1998-12"), np.nan]
    np.testing.assert_array_equal(joined["experience_1_5"], expected)
    pd.testing.assert_frame_equal(joined[list(panel)], panel)
    assert 'row 3, column "month": experience is left empty' in caplog.text


@pytest.mark.parametrize("average_gaps", [False, True])
def test_state_and_personal_measures_follow_a_plain_loop(average_gaps, monkeypatch):
    monkeypatch.setattr("hpcmodels.empirics.experience.BLOCK_ROWS", 10)
    rng = np.random.default_rng(1)
    rows = [
        (person, year, year - born, rng.integers(1, 3), rng.integers(2))
        for person, born in enumerate([1950, 1960, 1970, 1991] * 3)
        for year in range(1992, 2008)
        if rng.random() < 0.8
    ]
    panel = pd.DataFrame(rows, columns=["id", "year", "age", "state", "unemployed"]).sample(
        frac=1, random_state=0
    )
    joined = data.experience(
        ANNUAL, panel=panel, state_rates=STATES, personal=True, lambdas=2, average_gaps=average_gaps
    )
    national, by_state = (
        ANNUAL.set_index("year")["rate"],
        STATES.set_index(["state_fips", "year"])["rate"],
    )
    interviews = {(row[0], row[1]): row for row in rows}

    def own(person, year, rate):
        sides = [0] if (person, year) in interviews else [-1, 1] if average_gaps else [-1]
        found = [interviews.get((person, year + side)) for side in sides]
        return np.mean([rate(row, year) if row else np.nan for row in found])

    measures = {
        "state_experience": (lambda row, year: by_state[row[3], year], 1),
        "personal_experience": (lambda row, year: 100 * row[4], 100),
    }
    for name, (rate, unit) in measures.items():
        expected = []
        for person, now, age in panel[["id", "year", "age"]].to_numpy():
            years = range(now - age + 1, now - 1)
            rates = [own(person, y, rate) if y >= now - 6 else national[y] for y in years]
            expected.append(average(rates, 2) / unit if rates else np.nan)
        assert 50 < np.isfinite(expected).sum() < len(panel)
        np.testing.assert_allclose(joined[name], expected, atol=1e-12)


def test_the_command_joins_a_file_and_never_overwrites_it(tmp_path):
    ANNUAL.to_csv(tmp_path / "rates.csv", index=False)
    (tmp_path / "panel.csv").write_text("id;Year;Age;pay\n007;2000;30;1,5\n")
    hpcmodels(
        "data", "experience", "rates.csv", "--panel=panel.csv", "--out=joined.csv", cwd=tmp_path
    )
    joined = pd.read_csv(tmp_path / "joined.csv", dtype={"id": str}).iloc[0].tolist()
    assert joined == ["007", 2000, 30, 1.5, pytest.approx(at(data.experience(ANNUAL), 1970, 2000))]
    with pytest.raises(InputError, match="would be overwritten"):
        data.experience(ANNUAL, panel=tmp_path / "panel.csv", out=tmp_path / "panel.csv")


def test_the_american_series_give_the_reference_values():
    rates = reference("scarring/data/UNRATE.csv")
    for (power, lag), expected in {(1, 0): 5.8375, (1, 1): 5.8806, (3, 1): 5.7563}.items():
        found = at(data.experience(rates, lambdas=power, lag=lag), 1948, 2007)
        assert found == pytest.approx(expected, abs=5e-5)
    panel = pd.DataFrame(
        {"id": 1, "year": range(1999, 2015, 2), "birth_year": 1948, "state": "Pennsylvania"}
    )
    joined = data.experience(
        rates, panel=panel, state_rates=reference("scarring/data/staadata.xlsx")
    )
    found = joined.set_index("year").loc[[2007, 2013], "state_experience"]
    assert found.tolist() == pytest.approx([5.8591, 5.9912], abs=5e-5)


def test_a_state_may_be_a_name_a_postal_code_or_a_labelled_stata_code(tmp_path):
    panel = pd.DataFrame({"id": [1, 2], "year": 2000, "age": 40, "state": [2, 1]})
    expected = STATES.query("year == 2000")["rate"].tolist()
    labels = {"state": {1: "New Bern", 2: "Alba"}}
    panel.to_stata(tmp_path / "panel.dta", write_index=False, value_labels=labels)
    named = (panel.assign(state=names) for names in (["ALBA", "new bern"], ["AL", "AK"]))
    for source in (tmp_path / "panel.dta", *named):
        joined = data.experience(ANNUAL, panel=source, state_rates=STATES)
        assert joined["state_rate"].tolist() == expected


def test_every_postal_code_finds_its_state():
    found = state_rates(reference("scarring/data/us_unemployment_state.csv")).rows
    codes = {code: row for code, row in found.items() if len(code) == 2 and code.isalpha()}
    names = {row: name for name, row in found.items() if len(name) > 2}
    assert len(set(codes.values())) == 51
    assert all(re.match(f"{code[0]}.*{code[1]}", names[row]) for code, row in codes.items())


def test_a_spouses_measure_is_that_of_someone_of_their_age_and_lives_are_plotted(tmp_path):
    rates = pd.DataFrame({"year": range(1940, 2021), "rate": 4 + np.arange(81) % 7 / 2})
    couple = pd.DataFrame({"id": [1, 2], "year": 2010, "age": [40, 55], "spouse_age": [55, None]})
    found = data.experience(rates, panel=couple, spouse=True, plots=tmp_path)
    assert found["spouse_experience"][0] == found["experience"][1]
    assert list(found["couple_experience"]) == [found["experience"].mean(), found["experience"][1]]
    assert {"cohorts.png", "lives.png"} <= {file.name for file in tmp_path.iterdir()}
