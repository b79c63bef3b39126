"""Dynamic panels, leads and lags, and several specifications."""

import numpy as np
import pandas as pd
import pytest

from hpcmodels import data
from support import reference


@pytest.fixture(scope="module")
def panel():
    """y has a persistence of 0.7 and a unit's effect. z is 2 higher in the wave after a layoff."""
    rng = np.random.default_rng(0)
    effect, (x, e) = rng.normal(size=3000), rng.normal(size=(2, 60, 3000))
    y, layoff = np.zeros((60, 3000)), rng.random((60, 3000)) < 0.1
    for t in range(1, 60):
        y[t] = 0.7 * y[t - 1] + 0.3 * x[t] + effect + e[t]
    columns = {"x": x, "y": y, "layoff": 1 * layoff, "z": 2 * np.roll(layoff, 1, 0) + e}
    index = pd.MultiIndex.from_product([range(2001, 2009), range(3000)], names=["year", "id"])
    return pd.DataFrame({k: v[-8:].ravel() for k, v in columns.items()}, index).reset_index()


def test_difference_gmm_gives_the_figures_of_xtabond2():
    firms = reference("scarring/data/arellano_bond_1991.csv")
    options = {"instruments": ["n:2-4", "w:1-3"], "method": "difference", "steps": 2}
    tables = data.gmm(firms, outcome="n", lags=2, measures=["w", "k"], **options)
    found, fit = tables["coefficients"], tables["gmm_fit"].set_index("statistic")["value"]
    slopes = [0.1700616, -0.0113381, -0.9510582, 0.4637223]
    assert list(found["coefficient"]) == pytest.approx(slopes, abs=2e-7)
    errors = [0.1046652, 0.0377205, 0.1277298, 0.0718328]
    assert list(found["std_error"]) == pytest.approx(errors, abs=2e-7)
    tests = fit[["observations", "instruments", "hansen", "ar1_z", "ar2_z"]]
    assert list(tests) == pytest.approx([611, 36, 47.86, -1.19, -0.81], abs=0.005)


@pytest.mark.parametrize("method", ["system", "difference"])
def test_gmm_recovers_a_planted_persistence(panel, method):
    found = data.gmm(panel, outcome="y", measures="x", method=method)["coefficients"][:2]
    assert (abs(found["coefficient"] - [0.7, 0.3]) < 3 * found["std_error"]).all()
    assert found["std_error"].max() < 0.05


def test_leads_and_lags_show_a_planted_effect(panel, tmp_path):
    options = {"event": "layoff", "leads": 2, "lags": 2, "keep": "year > 2002", "out": tmp_path}
    found = data.regress(panel, outcome="z", **options)["leads_and_lags"]
    assert list(found["coefficient"]) == pytest.approx([0, 0, 0, 2, 0], abs=0.1)
    assert (tmp_path / "leads_and_lags.png").exists()


def test_specifications_stand_side_by_side(panel, tmp_path):
    both = ["name=Pooled", {"name": "Within 100%", "absorb": "id"}]
    options = {"outcome": "y", "measures": "x"}
    table = data.regress(panel, specifications=both, out=tmp_path, **options)["regression_table"]
    alone = data.regress(panel, absorb="id", **options)["coefficients"]
    assert float(table["Within 100%"][0]) == pytest.approx(alone["coefficient"][0])
    assert r"Within 100\%" in (tmp_path / "regression_table.tex").read_text()
