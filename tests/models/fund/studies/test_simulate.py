"""The reference figures come from a separate implementation."""

import functools

import numpy as np
import pandas as pd
import pytest

from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.simulation.experiments import run_experiments
from hpcmodels.models.fund.studies import simulate
from hpcmodels.protocol.settings import with_overrides

# The benchmark, the small economy, and the tolerance.
REFERENCE = {
    ("imd", "debt_to_gdp_pct"): (62.4, 74.2, 2),
    ("imd", "spread_pct"): (4.15, 3.69, 0.25),
    ("imd", "sd_spread_pct"): (3.33, 3.34, 0.25),
    ("imd", "default_rate_pct"): (3.3, 3.0, 0.25),
    ("imd", "excluded_pct"): (18.4, 17.2, 1),
    ("imd", "labour"): (0.370, 0.381, 0.005),
    ("imd", "spending_to_gdp_pct"): (19.0, 22.1, 0.5),
    ("imd", "low_effort_weight"): (0.503, 0.444, 0.005),
    ("imd", "relative_sd_consumption"): (1.39, 1.63, 0.06),
    ("fund", "relative_sd_consumption"): (0.33, 0.32, 0.06),
    ("imd", "correlation_primary_surplus"): (0.15, 0.05, 0.06),
    ("fund", "correlation_primary_surplus"): (0.95, 0.95, 0.06),
    ("fund", "debt_to_gdp_pct"): (225, 230, 6),
    ("fund", "spread_pct"): (-0.01, -0.01, 0.01),
}


@functools.cache
def simulated(case):
    settings = with_overrides(case.settings, {"study.economies": ["fund"]})
    return simulate.simulate(settings, case.policies, case.engine).tables


def path(case, experiment, economy):
    paths = simulated(case)["paths"].set_index(["experiment", "economy", "period"]).sort_index()
    return paths.loc[experiment, economy]


@pytest.mark.parametrize(("column", "size"), [(0, "benchmark"), (1, "small")])
def test_long_run_statistics_match_the_reference(solved, column, size):
    found = simulated(solved(size))["statistics"].set_index(["economy", "statistic"])["value"]
    for key, expected in REFERENCE.items():
        assert found[key] == pytest.approx(expected[column], abs=expected[2]), key


def test_the_default_wave_matches_the_reference(solved):
    wave = simulated(solved("benchmark"))["default_wave"]
    assert list(wave["default_pct"][:4]) == pytest.approx([0, 14.7, 10.0, 7.1], abs=1.5)
    assert path(solved("benchmark"), "wave_defaulters", "imd")["ever_defaulted_pct"][9] == 100
    assert path(solved("benchmark"), "wave_others", "imd")["ever_defaulted_pct"][9] == 0


@pytest.mark.parametrize("name", ["imd", "fund"])
def test_each_experiment_starts_where_it_says(solved, name):
    case = solved("small")
    levels, first = case.economy().levels, functools.partial(path, case, economy=name)
    noise = 0.0005 * (name == "imd")
    for experiment, level, spending in [
        ("counterfact", levels[4], 0.038),
        ("impulseneg", levels.min(), 0.038),
        ("impulseneg_g", first("unforced")["productivity"][0], 0.038),
        ("impulseneg_t", levels.min(), first("unforced")["spending"][0]),
        ("transition", first("unforced")["productivity"][0], first("unforced")["spending"][0]),
        ("long", levels[4], 0.029),
        ("longhb", levels[4], 0.029),
    ]:
        start = first(experiment).loc[0]
        assert start["productivity"] == pytest.approx(level), experiment
        assert start["spending"] == pytest.approx(spending, abs=noise + 1e-9), experiment
    crisis = first("acrisis")[1:]
    assert crisis["productivity"].to_numpy() == pytest.approx(levels.min())
    assert crisis["spending"].to_numpy() == pytest.approx(0.038 + noise)
    assert not first("impulseneg_g_gap")["productivity"].any()
    assert first("transition")["excluded_pct"][0] == first("transition")["default_pct"][0]


def test_the_simulation_error_is_the_spread_over_seeds(solved):
    case, size = solved("tiny", ["imd"]), {"countries": 200, "burn_in": 60, "periods": 30}
    found, errors = [], []
    for seed in range(40):
        changes = {f"simulation.{key}": value for key, value in (size | {"seed": seed}).items()}
        economy = Economy(with_overrides(case.settings, changes))
        results = run_experiments(economy, case.policies, case.engine)
        found.append(results.statistics)
        if seed < 3:
            errors.append(np.linalg.norm(results.noise(), axis=0))
    spread = pd.DataFrame(found).std()
    ratios = (np.mean(errors, axis=0) / spread)[spread > 1e-9]
    assert len(ratios) > 20
    assert ratios.median() == pytest.approx(1, abs=0.15)
    assert ratios.between(0.55, 1.8).all(), ratios
