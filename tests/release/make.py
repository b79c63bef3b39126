"""Records a release: its interface in interface.json, and small run folders in folders.tar.xz.

The files here are those of commit ccdb2a2. To make them again:

    git worktree add ../release ccdb2a2
    PYTHONPATH=../release/src python tests/release/make.py
"""

import contextlib
import json
import shutil
import tarfile
import tempfile
import tomllib
from pathlib import Path
from unittest import mock

import interface
from hpcmodels.io.store import Store

import hpcmodels
from hpcmodels import api
from hpcmodels.workflow import job as jobs
from hpcmodels.workflow.slurm.profile import Profile

HERE, RELEASE = Path(__file__).resolve().parent, Path(hpcmodels.__file__).resolve().parents[2]
EXAMPLES = ("life_cycle", "retirement")
HDF5 = {"storage.format": "hdf5"}
LOANS = {
    **{f"grid.{k}": n for k, n in {"wealth": 6, "debt": 2, "productivity": 3, "hours": 3}.items()},
    "grid.retired_wealth": 9,
    "grid.resources": 8,
    "simulation.people": 20_000,
    "compare.people": 500,
    "compare.contracts": ["us_ibr"],
}
SCARRING = {
    "grid.deltas": [0.0, 0.05, 0.2, 1.0],
    "grid.method": "egm",
    "grid.egm_cash": 10,
    "grid.match": 2,
    "grid.baseline_productivity": 3,
    "simulation.people": 50,
    "study.educations": ["low"],
    "study.variants": ["baseline"],
}
FUND = {
    "productivity.nodes": 2,
    "grid.debts": 11,
    "grid.weights": 11,
    "grid.min_weight": 0.02,
    "parameters.taste_shock": 2e-3,
    "parameters.discount": 0.7,
    "parameters.interest": 0.3,
    "solver.tolerance": 1e-4,
    "solver.fund_tolerance": 1e-4,
    "study.economies": ["fund"],
    "simulation.countries": 40,
    "simulation.burn_in": 10,
    "simulation.periods": 10,
    "paths.periods": 10,
    "paths.long_periods": 10,
}
ESTIMATION = {
    "grid.cash": 12,
    "simulation.people": 300,
    "stages": ["estimate", "simulate"],
    "estimation.sobol_points": 4,
    "estimation.evaluations": 8,
}
RETIREMENT = {"grid.cash": 12, "simulation.people": 20, "simulation.panel": True}


def _relative(reference, folder, find_model=jobs.find_model):
    """So that no folder records a path of this machine."""
    model, reference = find_model(reference, folder)
    return model, f"../{Path(reference).name}" if ":" in reference else reference


@contextlib.contextmanager
def _interrupted_after(units, write=Store.write):
    def write_or_stop(store, unit, chunks):
        if len(store.finished()) == units:
            raise KeyboardInterrupt
        write(store, unit, chunks)

    with mock.patch.object(Store, "write", write_or_stop), contextlib.suppress(KeyboardInterrupt):
        yield


@mock.patch.object(jobs, "find_model", _relative)
def make_folders():
    for name in EXAMPLES:
        for file in (RELEASE / "examples").glob(f"{name}*"):
            shutil.copy(file, file.name)
    api.run("life_cycle.toml", out="estimation", overrides=ESTIMATION)
    api.simulate("retirement.toml", out="retirement", overrides=RETIREMENT | HDF5)
    api.compare("fund", out="fund", overrides=FUND | {"storage.compress": True})
    api.simulate("scarring", out="scarring", overrides=SCARRING | HDF5)
    api.solve("scarring", out="scarring_array", overrides=SCARRING, task=1, tasks=2)
    api.simulate("loans", out="loans", overrides=LOANS)
    api.compare("loans", out="loans", overrides=LOANS)
    api.compare("loans", out="loans_array", overrides=LOANS, task=1, tasks=2)
    with _interrupted_after(20):
        api.solve("loans", out="loans_killed", overrides=LOANS | HDF5)


def _anonymous(entry):
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return None if Path(entry.name).name in (".lock", ".task-locks") else entry


def describe():
    references = ["loans", "scarring", "fund", *(f"examples/{name}.py" for name in EXAMPLES)]
    models = {name: jobs.find_model(name, RELEASE)[0] for name in references}
    shipped = [*RELEASE.glob("jobs/*.toml"), *RELEASE.glob("examples/*.toml")]
    return {
        "python": interface.python_names(),
        "commands": interface.commands(),
        "keys": {name: sorted(set(interface.keys(m.settings))) for name, m in models.items()},
        "stages": {name: jobs.stages_of(model) for name, model in models.items()},
        "profile": {"keys": sorted(set(interface.keys(Profile)))},
        "jobs": {
            str(path.relative_to(RELEASE)): tomllib.loads(path.read_text())
            for path in sorted(shipped)
        },
    }


def _one_line_each(parts):
    lines = {
        part: ",\n".join(f"  {json.dumps({name: entry})[1:-1]}" for name, entry in entries.items())
        for part, entries in parts.items()
    }
    return (
        "{\n" + ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items()) + "\n}\n"
    )


if __name__ == "__main__":
    (HERE / "interface.json").write_text(_one_line_each(describe()))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        make_folders()
        with tarfile.open(HERE / "folders.tar.xz", "w:xz") as archive:
            for path in sorted(Path().iterdir()):
                archive.add(path, filter=_anonymous)
