"""Jobs that start from raw files."""

import numpy as np
import pandas as pd
import pytest

import hpcmodels.api as api
from hpcmodels import data
from hpcmodels.errors import InputError
from hpcmodels.models.fund.figures import raw_files
from hpcmodels.models.fund.settings import Productivity
from hpcmodels.models.fund.transitions import productivity_chain
from hpcmodels.workflow.jobs.job import load_job
from hpcmodels.workflow.runs.runner import make_plan
from support import ROOT, reference

JOB = ROOT / "jobs" / "fund_from_data.toml"
SMALL = {
    "data.countries": ["AAA", "BBB"],
    "regimes.regimes": 1,
    "regimes.starts": 4,
    "productivity.nodes": 3,
    "grid.debts": 21,
    "grid.weights": 41,
    "parameters.taste_shock": 2e-3,
    "simulation.countries": 50,
    "paths.experiments": ["counterfact"],
}


@pytest.fixture
def accounts(tmp_path):
    rng, years, parts = np.random.default_rng(0), np.arange(1980, 2016), []
    for country in ("AAA", "BBB"):
        gdp = 100 * np.exp(0.02 * (years - 1980) + np.cumsum(rng.normal(0, 0.03, len(years))))
        series = {"gdp": gdp, "hours": 4000.0, "labour_share": 0.6, "debt_pct": years - 1940.0}
        parts.append(pd.DataFrame({"country": country, "year": years, **series}))
    pd.concat(parts).to_csv(tmp_path / "accounts.csv", index=False)
    return tmp_path / "accounts.csv"


def test_the_data_command_gives_the_chain_that_the_model_solves_on(accounts):
    series = data.productivity(accounts, countries=["AAA", "BBB"])["productivity"]
    found = data.regimes(series, regimes=1, starts=4, nodes=5, discretisation="conditional_moments")
    mean, rho, sd = found["regime_estimates"]["estimate"][:3]
    keys = {"means": [mean], "persistence": [rho], "shock_sds": [sd], "transitions": [[1.0]]}
    chain = productivity_chain(Productivity(**keys, nodes=5, discretisation="conditional_moments"))
    assert found["chain"]["level"].to_numpy() == pytest.approx(chain.nodes)
    assert found["chain"].filter(like="to_").to_numpy() == pytest.approx(chain.transitions)
    with pytest.raises(InputError, match="rouwenhorst or conditional_moments"):
        data.regimes(series, discretisation="tauchen")


def test_welfare_from_raw_files_is_that_of_estimates_copied_by_hand(tmp_path, accounts):
    job = SMALL | {"data.files": [str(accounts)]}
    whole = api.compare(JOB, out=tmp_path / "raw", overrides=job, quiet=True)

    series = data.productivity(accounts, countries=["AAA", "BBB"])["productivity"]
    found = data.regimes(series, regimes=1, starts=4)["regime_estimates"]
    estimate = dict(zip(found["parameter"], found["estimate"].tolist(), strict=True))
    copied = SMALL | {
        "study.economies": ["fund"],
        "productivity.means": [estimate["mean_0"]],
        "productivity.persistence": [estimate["persistence_0"]],
        "productivity.shock_sds": [estimate["shock_sd_0"]],
        "productivity.transitions": [[1.0]],
    }
    by_hand = api.compare("fund", out=tmp_path / "copied", overrides=copied, quiet=True)
    pd.testing.assert_frame_equal(whole["welfare"], by_hand["welfare"])

    plan = make_plan(tmp_path / "raw", None, None)
    tables = plan.tables("simulate")
    shown = tables["moments"].set_index("moment")["data"]
    assert shown["debt_to_gdp_pct"] == pytest.approx(57.5)
    assert np.isnan(shown["spread_pct"])
    assert tables["crisis_onset"]["data"][0] == pytest.approx(69.5)
    assert list(plan.settings("estimate").estimation.data) == ["debt_to_gdp_pct"]
    (chapter,) = raw_files.chapters(plan.tables("regimes", "cycle"))
    assert {"regime_estimates", "data_country_moments", "probabilities"} < {
        exhibit.name for exhibit in chapter.exhibits
    }

    moved = accounts.rename(tmp_path / "moved.csv")
    assert make_plan(tmp_path / "raw", None, None).is_fresh("compare")
    elsewhere = job | {"data.files": str(moved)}
    assert make_plan(JOB, tmp_path / "raw", elsewhere).is_fresh("compare")
    moved.write_text(moved.read_text().replace("4000.0", "4001.0", 1))
    assert not make_plan(JOB, tmp_path / "raw", elsewhere).fresh_stages()


def test_ameco_gives_the_built_in_process_and_data(tmp_path):
    files = [str(reference(f"fund/data/{name}")) for name in ("ameco", "pwt91_extract.csv")]
    job = {"data.files": files, "regimes.starts": 200}
    api.run(JOB, stage="cycle", out=tmp_path, overrides=job, quiet=True)
    found, built_in = make_plan(tmp_path, None, None).settings("solve"), load_job("fund").settings
    rounding = {"means": 5e-4, "persistence": 5e-3, "shock_sds": 6e-5, "transitions": 5e-3}
    for key, limit in rounding.items():
        gap = np.subtract(getattr(found.productivity, key), getattr(built_in.productivity, key))
        assert np.abs(gap).max() < limit, key
    assert dict(found.onset) == pytest.approx(dict(built_in.onset), abs=0.005)
    for name, (value, _) in built_in.estimation.data.items():
        assert found.estimation.data[name][0] == pytest.approx(value, rel=2e-4)


def test_naming_files_is_enough_to_estimate_the_process(accounts):
    assert load_job("fund", {"data.files": [str(accounts)]}).stages[0] == "regimes"
    assert "regimes" not in load_job("fund").stages


def test_a_data_job_that_makes_no_sense_is_refused(tmp_path, accounts):
    with pytest.raises(InputError, match="absent"):
        load_job("fund", {"data.files": [str(tmp_path / "absent")]})
    with pytest.raises(InputError, match=r"leave out productivity\.process"):
        load_job("fund", {"data.files": [str(accounts)], "productivity.process": "tauchen"})
    with pytest.raises(InputError, match=r"data\.files = "):
        api.run("fund", out=tmp_path / "run", overrides={"stages": ["cycle"]}, quiet=True)
