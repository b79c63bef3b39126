import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

from hpcmodels import data
from hpcmodels.empirics.macro import SERIES
from hpcmodels.errors import InputError
from support import hpcmodels, reference, the_error

YEARS = np.arange(1979, 2016)
COUNTRIES = ["AAA", "BBB"]


def country(name, seed, share=0.6):
    rng, count = np.random.default_rng(seed), len(YEARS)

    def walk(level, growth):
        return level * np.exp(np.cumsum(rng.normal(growth, 0.02, count)))

    nominal = walk(200, 0.04)
    columns = {
        "gdp": walk(200, 0.02),
        "government": walk(40, 0.02),
        "investment": 40 * np.exp(0.02 * np.arange(count)),
        "hours": walk(8000, 0),
        "employment": walk(4000, 0),
        "nominal_gdp": nominal,
        "deflator": 1.02 ** np.arange(count),
        "compensation": (share - 0.1) * nominal,
        "operating_surplus": 0.4 * nominal,
        "adjusted_operating_surplus": 0.3 * nominal,
        "nominal_debt": walk(150, 0.04),
        "primary_balance_pct": rng.normal(0, 2, count),
        "interest_pct": rng.uniform(2, 4, count),
        "long_rate": rng.uniform(5, 9, count),
        "short_rate": 5.0,
        "hc": walk(2, 0.01),
    }
    return pd.DataFrame({"country": name, "year": YEARS, **columns})


@pytest.fixture
def tidy():
    parts = [country("AAA", 1, 0.5), country("BBB", 2, 0.7), country("DEU", 3)]
    return pd.concat(parts, ignore_index=True)


def as_ameco(tidy, line_end="\n"):
    lines = [";".join(["CODE", "COUNTRY", "SUB-CHAPTER", "TITLE", "UNIT", *map(str, YEARS), ""])]
    for area, rows in tidy.groupby("country"):
        for name in (name for name in tidy if SERIES.get(name)):
            cells = ("NA" if np.isnan(x) else repr(x) for x in rows[name])
            line = ";".join([f"{area}.{SERIES[name]}", area, "01", "Données ", "(%) ", *cells])
            lines.append(line.ljust(1000))
    return line_end.join(lines).encode("latin-1")


def moments(source, **options):
    return data.cycle(source, **options)["moments"].set_index("statistic")["value"]


def test_moments_follow_their_definitions(tidy):
    found = moments(tidy, countries="AAA")
    rows = tidy[tidy["country"] == "AAA"].set_index("year").loc[1980:]
    consumption = rows["gdp"] * (1 - rows["primary_balance_pct"] / 100) - rows["government"]
    y, c = (hpfilter(np.log(x), 6.25)[0] for x in (rows["gdp"], consumption))
    assert found["sd_output_pct"] == pytest.approx(100 * y.std())
    assert found["relative_sd_consumption"] == pytest.approx(c.std() / y.std())
    assert found["correlation_consumption"] == pytest.approx(c.corr(y))
    assert found["spread_pct"] == pytest.approx(rows["long_rate"].loc[1999:].mean() - 5)
    assert found[["safe_rate_pct", "labour_share"]].tolist() == pytest.approx([3, 0.5])


def test_forward_rates_maturity_and_the_constructed_surplus(tidy):
    tidy = tidy.assign(spot=2.0, forward=2.04, maturity=5.0)
    series = data.cycle(tidy, countries="AAA", surplus="constructed")["series"].iloc[0]
    before, now = tidy.iloc[0], tidy.iloc[1]
    borrowed = 100 * (now["nominal_debt"] - before["nominal_debt"]) / now["nominal_gdp"]
    assert series["primary_surplus_pct"] == pytest.approx(now["interest_pct"] - borrowed)
    assert series["spread_pct"] == pytest.approx(now["long_rate"] - 100 * (1.05 * 1.02 - 1))
    assert series["unmatured_share"] == pytest.approx(0.8)


def test_bulk_files_an_archive_and_a_tidy_table_agree(tidy, tmp_path):
    (tmp_path / "AMECO1.TXT").write_bytes(as_ameco(tidy))
    with zipfile.ZipFile(tmp_path / "ameco0.zip", "w") as archive:
        archive.writestr("AMECO1.TXT", as_ameco(tidy, "\r\n"))
    with zipfile.ZipFile(tmp_path / "folder.zip", "w") as archive:
        archive.writestr("ameco0/AMECO1.TXT", as_ameco(tidy))
        archive.writestr("ameco0/._AMECO1.TXT", b"\0\5")
    expected = moments(tidy, countries=COUNTRIES)
    for source in (tmp_path / "AMECO1.TXT", tmp_path, *tmp_path.glob("*.zip")):
        pd.testing.assert_series_equal(moments(source, countries=COUNTRIES), expected)


def test_a_gap_a_repeat_and_a_contradiction_are_located(tidy, tmp_path):
    with pytest.raises(InputError, match=r"row 112.*already in row 5"):
        data.cycle(pd.concat([tidy, tidy.iloc[[4]]]), countries="AAA")
    with pytest.raises(InputError, match="contradicts"):
        data.cycle([tidy, tidy.assign(gdp=1.0)], countries="AAA")
    with pytest.raises(InputError, match=r'no country "CCC". They have: AAA, BBB, DEU'):
        data.cycle(tidy, countries="CCC")
    tidy.loc[11, "gdp"] = np.nan
    (tmp_path / "A.TXT").write_bytes(as_ameco(tidy))
    done = hpcmodels("data", "cycle", tmp_path / "A.TXT", "--countries", "AAA,BBB", status=2)
    assert 'A.TXT, row 2, column "1990": AAA has no value for 1990' in the_error(done)


@pytest.mark.parametrize("measure", ["lnp", "lep", "lhp", "lcp", "tfp"])
def test_each_measure_divides_output_by_its_input(tidy, measure):
    rows = tidy[tidy["country"] == "AAA"].iloc[1:]
    hours, people, hc = rows["hours"], rows["employment"], rows["hc"]
    capital = [rows["investment"].iloc[0] / 0.08]
    for flow in rows["investment"].iloc[:-1]:
        capital.append(0.94 * capital[-1] + flow)
    labour = {"lnp": hours, "lep": people, "lhp": hc * people}.get(measure, hc * hours)
    used = labour**0.6 * (1000 * np.array(capital)) ** (0.4 * (measure == "tfp"))
    found = data.productivity(tidy, countries=COUNTRIES, measure=measure)["productivity"]
    np.testing.assert_allclose(found["level"][:36], np.log(1000 * rows["gdp"] / used))


def test_each_option_does_what_it_says(tidy):
    def result(**options):
        return data.productivity(tidy, countries=COUNTRIES, **options)

    for share, expected in {
        "pooled": [0.6, 0.6],
        "country": [0.5, 0.7],
        "yearly": [0.5, 0.7],
    }.items():
        assert result(labour_share=share)["trends"]["labour_share"].tolist() == pytest.approx(
            expected
        )
    for slope, until in itertools.product(["growth", "ols"], [2009, 2015]):
        panel = result(trend="country", slope=slope, trend_until=until)["productivity"]
        x = panel.query(f"country == 'BBB' and year <= {until}")["detrended"].to_numpy()
        left = x[-1] - x[0] if slope == "growth" else np.polyfit(np.arange(len(x)), x, 1)[0]
        assert left == pytest.approx(0, abs=1e-12)
    plain = result(normalise="none")["trends"]
    assert plain["slope"].tolist() == pytest.approx([plain["own_slope"].mean()] * 2)
    for normalise, shared in {"mean": ["mean"], "sd": ["sd"], "both": ["mean", "sd"]}.items():
        expected = plain.assign(**plain[shared].mean())
        pd.testing.assert_frame_equal(result(normalise=normalise)["trends"], expected)


def test_hours_are_carried_back_with_the_penn_world_table(tidy):
    penn = tidy[["country", "year"]].assign(emp=tidy["hours"] / 3, avh=7.0)
    short = tidy.assign(hours=tidy["hours"].where(tidy["year"] > 1984))
    found = data.productivity([short, penn], countries=COUNTRIES)["trends"]
    pd.testing.assert_frame_equal(found, data.productivity(tidy, countries=COUNTRIES)["trends"])


def test_the_four_countries_have_the_reference_moments_and_productivity():
    files = [reference("fund/data/ameco"), reference("fund/data/pwt91_extract.csv")]
    expected = {
        1e-4: {"labour_share": 0.5733, "labour": 0.3629},
        1e-3: {"safe_rate_pct": 2.489},
        1e-2: {"debt_to_gdp_pct": 79.96, "spending_to_gdp_pct": 18.26, "spread_pct": 3.10}
        | {"primary_surplus_pct": -0.58, "sd_output_pct": 1.37}
        | {"relative_sd_consumption": 1.42, "correlation_consumption": 0.58}
        | {"relative_sd_hours": 0.97, "correlation_hours": 0.66}
        | {"relative_sd_spending": 1.01, "correlation_spending": 0.39},
    }
    found = moments(files)
    for tolerance, values in expected.items():
        assert found[list(values)].to_dict() == pytest.approx(values, abs=tolerance)
    tables = data.productivity(files)
    x = tables["productivity"]["productivity"]
    assert tables["trends"]["slope"][0] == pytest.approx(0.016555, abs=1e-6)
    assert [x.mean(), x.std()] == pytest.approx([7.03857, 0.06964], abs=1e-5)


def test_a_mean_over_fewer_years_than_were_asked_for_says_so(tidy, caplog):
    tidy.loc[11, "compensation"] = tidy.loc[:5, "employment"] = np.nan
    gap = 'row 12, column "compensation": AAA has no value for 1990'
    assert moments(tidy, countries="AAA")["labour_share"] == pytest.approx(0.5)
    assert gap in caplog.text
    assert "labour covers 1985-2015 for AAA" in caplog.text
    caplog.clear()
    data.productivity(tidy, countries="AAA")
    assert gap in caplog.text


def test_absorption_and_productivity_follow_output_when_shares_and_hours_are_constant():
    gdp = 100 * np.exp(np.random.default_rng(0).normal(0.02, 0.02, 36).cumsum())
    columns = {"gdp": gdp, "private_consumption": 0.6 * gdp, "investment": 0.2 * gdp}
    fixed = {"country": "GRC", "year": range(1980, 2016), "hours": 900.0, "labour_share": 0.6}
    moments = data.cycle(pd.DataFrame(columns | fixed), countries="GRC")["moments"]
    found = moments.set_index("statistic")["value"].filter(regex="absorption|productivity")
    assert list(found) == pytest.approx([1] * 4)
