"""Jobs that are no file, as a notebook gives them."""

import numpy as np
import pandas as pd
import pytest

from hpcmodels import api, own
from support import ROOT

ALONE = {"threads": 1, "quiet": True}
NOTEBOOK = """
from hpcmodels import own
def prize(go, size):
    return size * go
def utility(prize):
    return prize
MODEL = own.Model(
    periods=1, parameters={"discount": 1, "size": 1},
    states={"x": own.Discrete([0], next=0, start=0)},
    choices={"go": own.Options([0, 1])}, utility=utility, statistics={"won": own.mean("prize")},
)
"""


@pytest.fixture
def cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(NOTEBOOK, names := {"__name__": "__main__"})
    return names


def won(job):
    return api.simulate(job, **ALONE)["moments"]["model"][0]


def test_a_redefined_function_is_run_again_and_an_unchanged_model_is_not(cells):
    assert won(cells["MODEL"]) == 1
    exec("unrelated = 5\n" + NOTEBOOK, cells)
    assert api.status(cells["MODEL"]).set_index("stage")["state"]["simulate"] == "done"
    exec("def prize(go, size):\n    return 3 * size * go", cells)
    assert won(cells["MODEL"]) == 3


def test_a_dict_takes_sections_dotted_keys_numpy_and_frames(cells):
    targets = pd.DataFrame({"moment": ["won"], "value": [2.0]})
    job = {"model": cells["MODEL"], "simulation.people": 10, "sweep.grid.size": np.array([1, 2.0])}
    job["estimation"] = {"targets": targets, "weighting": "identity"}
    assert list(api.sweep(job, **ALONE)["sweep"]["objective"]) == [1, 0]


def test_a_model_built_in_a_function_finds_the_functions_beside_it(tmp_path, monkeypatch):
    def build(size):
        def prize(go):
            return size * go

        return own.Model(
            periods=1,
            parameters={"discount": 1},
            states={"x": own.Discrete([0], next=0, start=0)},
            choices={"go": own.Options([0, 1])},
            utility=lambda prize: prize,
            statistics={"won": own.mean("prize")},
        )

    monkeypatch.chdir(tmp_path)
    assert [won(build(size)) for size in (2, 5)] == [2, 5]


def test_what_needs_a_file_says_so(cells):
    with pytest.raises(api.InputError, match="submit needs the model in a file"):
        api.submit(cells["MODEL"], cluster=ROOT / "hpc/generic.toml", dry_run=True)
    won(cells["MODEL"])
    with pytest.raises(api.InputError, match="Give that object as the job again"):
        api.simulate("runs/model")
    with pytest.raises(api.InputError, match=r"the job: parameters\.sise is not a setting"):
        api.simulate({"model": cells["MODEL"], "parameters": {"sise": 2}})
    with pytest.raises(api.InputError, match='must have the key "model"'):
        api.simulate({})
