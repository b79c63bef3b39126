import re
import subprocess
import sys

import pytest

from hpcmodels import api
from hpcmodels.workflow.jobs.job import load_job, parse_assignment
from support import ROOT, hpcmodels, the_error


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        (
            "parameters.frish=0.2",
            'parameters.frish is not a setting of the loans model. Did you mean "frisch"?',
        ),
        ("paramters.frisch=0.2", 'Did you mean "parameters"?'),
        ("grid.people=5", 'Did you mean "simulation.people"?'),
        ("parameters.discount=1.2", "is 1.2, but must be at least 0.4 and at most 0.99999"),
        ("parameters.discount=nan", "must be a finite number"),
        ("parameters.discount=true", "must be a number"),
        ("parameters.high_cost=0.001", "high_cost (0.001) is below low_cost"),
        ("parameters.inverse_eis=1", "too close to 1"),
        ("grid.wealth=1000000000", "at most 500"),
        ("grid={wealth=400, debt=400, hours=400}", "the limit is 50,000,000"),
        ("grid.hours=2.5", "must be a whole number"),
        ("storage.format=netcdf", "must be 'zarr' or 'hdf5'"),
        ("policy.contract_after=help2005", 'Did you mean "help_2005"?'),
        (
            "contracts.mine.brackets=[{above=2, rate=0.1}, {above=1, rate=0.2}]",
            "contracts.mine: brackets must rise",
        ),
        ("contracts.mine.brackets=[{above=2, rate=9}]", "contracts.mine.brackets[1].rate is 9"),
        ("contracts.mine.brackets=[{abve=2, rate=0.1}]", 'Did you mean "above"?'),
        ("stages=[simulat]", 'Did you mean "simulate"?'),
        ("model=lons", 'Did you mean "loans"?'),
        ("estimation.free=[frish]", 'Did you mean "frisch"?'),
        ("estimation.free=[risk_aversion]", "estimation.bounds.risk_aversion"),
        ("population.cohorts=absent.csv", "absent.csv"),
    ],
)
def test_a_bad_setting_is_named(assignment, message):
    with pytest.raises(api.InputError, match=re.escape(message)):
        load_job("loans", dict([parse_assignment(assignment)]))


def test_bad_input_exits_with_2_and_creates_nothing(tmp_path):
    done = hpcmodels("run", "loans", "--set", "parameters.frish=0.2", status=2, cwd=tmp_path)
    assert "frisch" in the_error(done)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file_loads_as_windows_editors_save_it(tmp_path, encoding):
    path = tmp_path / "job.toml"
    path.write_bytes(
        '# élasticité\r\nmodel = "loans"\r\n[parameters]\r\nfrisch = 0.2\r\n'.encode(encoding)
    )
    assert load_job(path).settings.parameters.frisch == 0.2


def test_a_named_table_replaces_the_fit_and_is_found_beside_the_job(tmp_path):
    rows = "".join(f"{year},{int(year == 2000)}\n" for year in range(1963, 2020))
    (tmp_path / "cohorts.csv").write_text("year_aged_22,share\n" + rows)
    (tmp_path / "job.toml").write_text('model = "loans"\npopulation.cohorts = "cohorts.csv"')
    from hpcmodels.models.loans.economy import Economy
    from hpcmodels.models.loans.simulation.entrants import draw_entrants

    economy = Economy(load_job(tmp_path / "job.toml").settings)
    assert set(draw_entrants(economy, range(100), True).cohort) == {2000}


def test_init_writes_the_built_in_job_and_never_overwrites(tmp_path):
    path = api.init(tmp_path / "mine")
    assert load_job(path).document == load_job("loans").document
    with pytest.raises(api.InputError, match="already exists"):
        api.init(path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/loans*.toml")), ids=lambda path: path.stem)
def test_the_shipped_loan_jobs_are_valid(path):
    assert load_job(path).model.name == "loans"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hpcmodels", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "simulate" in done.stdout
    assert not re.search(r"\| +(numpy|mpi4py|pydantic|pandas)$", done.stderr, re.MULTILINE)
