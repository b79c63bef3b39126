import numpy as np
import pandas as pd
import pytest

from hpcmodels import api, data
from hpcmodels.errors import InputError
from hpcmodels.workflow.jobs.job import load_job
from support import hpcmodels


@pytest.fixture(scope="module")
def panel():
    """Independent lognormal earnings, and hours that are normal about 40."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(3000), range(2002, 2009)], names=["id", "year"])
    frame = index.to_frame(index=False)
    frame["age"] = frame["year"] - 1980 + frame["id"] % 3 * 10
    frame["earnings"] = frame["income"] = rng.lognormal(10.4, 0.3, len(frame))
    frame["debt"] = frame["id"] % 2 * rng.uniform(1000, 30_000, len(frame))
    return frame.assign(hours=rng.normal(40, 4, len(frame)))


def measured(panel, replications=2):
    return data.loan_moments(panel, full_time=40, replications=replications).set_index("moment")


def test_an_exported_simulation_reads_back_into_its_own_moments(tmp_path):
    overrides = {"grid.debt": 5, "grid.productivity": 9, "grid.hours": 9}
    overrides |= {"simulation.people": 30_000, "simulation.panel": True}
    overrides |= {"simulation.variance_reduction": False}
    simulated = api.simulate("loans", out=tmp_path / "run", overrides=overrides, threads=1)
    columns = "year,borrower,in_population,earnings,income,debt,measured_hours"
    hpcmodels("data", "panel", "run", "--columns", columns, "--out=panel.csv", cwd=tmp_path)
    data.loan_moments(tmp_path / "panel.csv", replications=10, out=tmp_path / "targets.csv")
    job = load_job("loans", {"estimation.targets": tmp_path / "targets.csv"})
    targets, expected = job.settings.estimation.targets, simulated["moments"]
    assert targets.moment == expected["moment"].tolist()
    assert len(targets.std_error) == 44
    np.testing.assert_allclose(targets.value, expected["model"], rtol=1e-8)
    with pytest.raises(InputError, match="holds no panel"):
        data.panel("loans")


def test_bootstrap_errors_match_their_closed_forms(panel):
    found = measured(panel, 60)["std_error"]
    assert found["var_log_earnings_age_22"] == pytest.approx(0.09 * np.sqrt(2 / 1000), rel=0.3)
    assert found["hours_mean"] == pytest.approx(0.1 / np.sqrt(10_000), rel=0.3)


def test_missing_hours_affect_only_the_moments_of_hours(panel, caplog):
    surveyed = panel["id"] < 500
    whole, partial = measured(panel), measured(panel.assign(hours=panel["hours"].where(surveyed)))
    hours = whole.index.str.startswith("hours")
    np.testing.assert_allclose(partial["value"][~hours], whole["value"][~hours])
    survey = measured(panel.loc[surveyed, ["id", "year", "age", "debt", "hours"]])
    np.testing.assert_allclose(partial["value"][hours], survey["value"])
    assert "so left out: var_log_earnings_age_52" in caplog.text


def test_a_faulty_panel_is_refused_at_its_row(panel):
    with pytest.raises(InputError, match=r"row 21001.*already in row 3, with the same id"):
        measured(pd.concat([panel, panel.iloc[[2]]]))
    with pytest.raises(InputError, match=r'row 2, column "age": "22" does not follow'):
        measured(panel.assign(age=panel["age"] - (panel.index == 1)))
    with pytest.raises(InputError, match='or both "income" and "debt"'):
        measured(panel[["id", "year", "age", "income"]])
    with pytest.raises(InputError, match="hours average 40 times full time"):
        data.loan_moments(panel)
