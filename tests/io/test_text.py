import pytest

from hpcmodels.errors import InputError
from hpcmodels.io.text import read_toml

JOB = "model = \"Zoë\xa0x\"  # it's ours\n[grid]\ndebt = 5  # it's small\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [JOB, JOB.replace(" ", "\xa0"), f"```toml\n{JOB}```\n"])
def test_a_job_saved_on_windows_or_pasted_from_the_web_loads(tmp_path, text, encoding):
    (tmp_path / "job.toml").write_text(text, encoding, newline="\r\n")
    assert read_toml(tmp_path / "job.toml", 1000) == {"model": "Zoë\xa0x", "grid": {"debt": 5}}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("b = “loans”", "straight quotation marks"),
        (r'b = "C:\Users\me.csv"', "in place of each backslash"),
        ("b = 0,95", "decimal point"),
    ],
)
def test_a_common_slip_gets_its_line_and_its_remedy(tmp_path, line, hint):
    (tmp_path / "job.toml").write_text(f"a = 1\n{line}\nc = 3\n", "utf-8")
    with pytest.raises(InputError, match=f"job.toml is not valid TOML.*line 2.*{hint}"):
        read_toml(tmp_path / "job.toml", 1000)


def test_an_empty_file_is_not_taken_for_the_defaults(tmp_path):
    (tmp_path / "cluster.toml").write_text("\n", "utf-8-sig")
    with pytest.raises(InputError, match=r"cluster\.toml is empty"):
        read_toml(tmp_path / "cluster.toml", 1000)
