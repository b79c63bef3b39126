import re

import numpy as np
import pandas as pd
import pytest

from hpcmodels.errors import InputError
from hpcmodels.io.tables import archives, formats
from hpcmodels.io.tables.dates import period_name
from hpcmodels.io.tables.frame import as_frame
from hpcmodels.io.tables.reader import read_columns, read_table
from hpcmodels.io.tables.writer import write_table
from hpcmodels.smm.stages.settings import Covariance

COLUMNS = {"name": str, "net_value": float}
EXPECTED = {"name": ["Zoë", "b c", "d"], "net_value": [1234.5, -0.25, 7.0]}
CLEAN = "name,net_value\nZoë,1234.5\nb c,-0.25\nd,7\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(saved, encoding, line_end):
    assert read_columns(saved(CLEAN.replace("\n", line_end), encoding), COLUMNS) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "name;net_value\nZoë;1.234,5\nb c;-0,25\nd;7",
        "name\tnet_value\nZoë\t1\u00a0234,5\nb c\t\u22120,25\nd\t7\n",
        'NAME , Net Value\n Zoë , "1,234.5"\n"b c", (0.25)\nd, $7\n',
        "sep=;\nname;net_value;\nZoë;1234.5;\nb c;0.25-\nd;7e0;;\n",
        "net_value,other,name\n\n1234.5,x,Zoë\n   \n-.25,,b c\n,,\n7,,d\n\n\n",
        "name,net_value\n,(EUR)\nZoë,1234.5\nb c,-0.25\nd,7\nTotal,1241.25\n",
    ],
)
def test_a_table_reads_the_same_however_it_is_spelled(saved, text):
    assert read_columns(saved(text), COLUMNS) == EXPECTED


def test_titles_and_notes_are_skipped_and_reported(saved, caplog):
    path = saved(f"Net value, by name\n\n{CLEAN}\nSource: a survey, 2020, page 3\n")
    assert read_columns(path, COLUMNS) == EXPECTED
    assert "row 1: skipped as a title" in caplog.text
    assert "row 8: skipped as a note" in caplog.text


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet"])
def test_every_format_gives_the_same_columns(tmp_path, suffix):
    path, frame = tmp_path / f"table.{suffix}", pd.DataFrame(EXPECTED)
    if suffix == "xlsx":
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"About": ["this file"]}).to_excel(book, sheet_name="notes")
            frame.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
    else:
        frame.to_stata(path) if suffix == "dta" else frame.to_parquet(path)
    assert read_columns(path, COLUMNS) == EXPECTED
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot read"):
        read_columns(path, COLUMNS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,net_value\na,1\n\nb,about 2\n", 'row 4, column "net_value": "about 2" is not a'),
        ("name,net_value\na,1\nb,NA\n", 'row 3, column "net_value": "NA" is a missing value'),
        ("name,net_value\na,inf\n", "is not a finite number"),
        ('name,net_value\n"a\nb",1\n', 'row 2, column "name": "a b" holds a line break'),
        ("name;net_value\na;1.234\n", "may hold a decimal mark or a thousands separator"),
        ('name,net_value\na,"1,234"\n', "may hold a decimal mark or a thousands separator"),
        ("name;net_value\na;1,5\nb;2.5\nc;3,5\n", '"2.5" has another decimal mark'),
        ("name,net_value\na,1\nb,2,5\nc,3\n", "row 3 has 3 cells, but the header has 2"),
        ("name,net_value\na,1\nb\nc,3\n", "row 3 has 1 cells"),
        ("name,net_value\na,1\nb,2\na,3\n", 'row 4, column "name": "a" is already in row 2'),
        ('net_value,name\n1,"a\n2,b\n3,c\n', "row 2: a quotation mark is not closed"),
        ("name,net_value,net_value\na,1,2\n", "columns 2 and 3 are both"),
        ("name,net_valeu\na,1\n", 'no column "net_value". Did you mean "net_valeu"?'),
        ("name,net_value\nab,1\nAB,2\n", '"AB" is "ab" in an earlier row'),
        ("name,net_value\n", "no rows of data"),
        ("", "is empty"),
    ],
)
def test_a_fault_is_named_with_its_place(saved, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_columns(saved(text), COLUMNS)


def test_another_column_settles_the_decimal_mark(saved):
    assert read_table(saved("a;b\n1.234;0,5\n"), ["a"]).numbers("a") == [1234]
    assert read_table(saved("a;b\n1.234;0.5\n"), ["a"]).numbers("a") == [1.234]


@pytest.mark.parametrize("text", ['a,b\n"35,000",1\n900,2\n', "a;b\n35.000;1\n900;2\n"])
def test_money_has_thousands_and_never_three_decimals(saved, text):
    assert read_table(saved(text), ["a"]).numbers("a", money=True).tolist() == [35_000, 900]
    with pytest.raises(InputError, match="may hold a decimal mark"):
        read_table(saved("a;b\n35.000;1\n35,000;2\n"), ["a"]).numbers("a", money=True)


def test_a_blank_between_the_values_of_a_lone_column_is_missing(saved):
    table = read_table(saved("x\n\n1\n\n3\n\n\n"), ["x"])
    np.testing.assert_array_equal(table.numbers("x"), [1, np.nan, 3])
    assert read_table(saved("x\n1\n2\n\nSource: us\n"), ["x"]).numbers("x").tolist() == [1, 2]


def test_rates_may_have_a_sign_or_a_footnote_and_names_a_no_break_space(saved):
    table = read_table(saved("state,rate\nNew York,4.1(P)\nNew\xa0York,5 %\n"), ["rate"])
    assert table.numbers("rate", percent=True).tolist() == [4.1, 5]
    assert table.labels("state").categories.tolist() == ["New York"]


def test_missing_marks_are_missing_and_optional_columns_may_be_absent(saved):
    table = read_table(saved("a,b\n1,.\n2,NA\n3,:\n4,\n5,6\n"), ["b"])
    np.testing.assert_array_equal(table.numbers("b"), [np.nan] * 4 + [6])
    assert read_columns(saved(CLEAN), COLUMNS | {"error": float}, {"error"}) == EXPECTED


def test_a_job_reads_a_covariance_matrix_whose_entries_repeat(saved):
    path = saved("moment,a,b,c\na,2,0,0\nb,0,2,0\nc,0,0,2\n")
    np.testing.assert_array_equal(Covariance.model_validate(str(path)).matrix, 2 * np.eye(3))


def test_numbers_survive_a_round_trip_to_the_last_bit(saved):
    values = np.random.default_rng(0).lognormal(0, 20, 1000)
    table = read_table(saved("x\n" + "\n".join(map(repr, values.tolist()))), ["x"])
    np.testing.assert_array_equal(table.numbers("x"), values)


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        ("2007-01-01|2007-02-01", "2007-01|2007-02"),
        ("01/01/2007|01/02/2007|01/03/2007", "2007-01|2007-02|2007-03"),
        ("1/1/2007|2/1/2007|3/1/2007", "2007-01|2007-02|2007-03"),
        ("31.01.2007|28.02.2007", "2007-01|2007-02"),
        ("Jan 2007|2007 Feb|2007M03|200704|1may2007", "2007-01|2007-02|2007-03|2007-04|2007-05"),
        ("39083|39114", "2007-01|2007-02"),
        ("2007q1|Q2 2007|2007-Q3", "2007Q1|2007Q2|2007Q3"),
        ("2007-01-01|2007-04-01", "2007Q1|2007Q2"),
        ("2007-12-31|2008-12-31", "2007|2008"),
        ("2007|2008.0", "2007|2008"),
    ],
)
def test_dates_are_read_in_their_usual_spellings(dates, expected):
    per_year, index = read_table(pd.DataFrame({"date": dates.split("|")})).periods("date")
    assert "|".join(period_name(i, per_year) for i in index) == expected


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["03/02/2007", "04/05/2007"], "row 1.*day or the month first"),
        (["2007-01", "2007-13"], "row 2.*is not a date"),
        (["2007", "2007Q2"], "row 2.*not the same kind"),
    ],
)
def test_doubtful_dates_are_refused(dates, message):
    with pytest.raises(InputError, match=message):
        read_table(pd.DataFrame({"date": dates})).periods("date")


def test_codes_stay_text_when_a_table_is_passed_on(saved):
    frame = as_frame(read_table(saved("id;x;n;word\n007;1,5;3;NA\n010;;4;b\n"), ["x"]))
    assert frame["id"].tolist() == ["007", "010"]
    long = as_frame(read_table(saved("id,x\n12345678901234567,1e20\n2,0.5\n")))
    assert long.iloc[0].tolist() == ["12345678901234567", 1e20]
    assert frame["word"].tolist() == ["NA", "b"]
    assert frame["n"].dtype == np.int64
    np.testing.assert_array_equal(frame["x"], [1.5, np.nan])


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    pd.DataFrame(EXPECTED).to_parquet(tmp_path / "table.parquet")
    monkeypatch.setattr(formats, "MOST_PARQUET_CELLS", 5)
    with pytest.raises(InputError, match="3 rows of 2 columns; the limit is 5 cells"):
        read_table(tmp_path / "table.parquet")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(archives.MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta"])
def test_a_written_table_reads_back_and_holds_no_formula(tmp_path, suffix):
    frame = pd.DataFrame({"name": ['Zoë, "Z"', "=1+1", None], "x": [1 / 3, np.nan, -2e-300]})
    write_table(tmp_path / f"table.{suffix}", frame)
    table = read_table(tmp_path / f"table.{suffix}", ["name", "x"])
    np.testing.assert_array_equal(table.numbers("x"), frame["x"])
    assert table.texts("name").tolist() == ['Zoë, "Z"', "'=1+1" if suffix == "csv" else "=1+1", ""]


def test_statas_value_labels_name_categories_and_survive_a_round_trip(tmp_path):
    codes = pd.DataFrame({"month": [1, 2, 1], "quarter": [1, 2, 9], "twins": [1, 2, 2]})
    labels = {
        "month": {1: "April", 2: "January"},
        "quarter": {1: "First", 2: "Second", 9: "Refused"},
        "twins": {1: "Other", 2: "Other"},
    }
    codes.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    write_table(tmp_path / "b.dta", as_frame(read_table(tmp_path / "a.dta")))
    table = read_table(tmp_path / "b.dta")
    assert list(table.labels("month")) == ["April", "January", "April"]
    assert list(table.numbers("month")) == [1, 2, 1]
    assert list(table.labels("twins")) == [1, 2, 2]
    assert list(table.part_of_year("month", 12)) == [3, 0, 3]
    assert list(table.select(np.arange(2)).part_of_year("quarter", 4)) == [0, 1]
    with pytest.raises(InputError, match=r'row 3.*"9", labelled "Refused", is not a quarter'):
        table.part_of_year("quarter", 4)
