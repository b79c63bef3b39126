"""The tutorial notebook, in a real kernel."""

import nbformat
from nbclient import NotebookClient

from support import ROOT

CHECKS = """
assert ((estimates["estimate"] - list(truth.values())).abs() < 3 * estimates["std_error"]).all()
assert scenarios["insured"]["welfare_gain_pct"] > 0
assert wealth["insured"].iloc[0] < wealth["baseline"].iloc[0]
"""


def test_the_notebook_recovers_its_parameters_and_draws_its_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
