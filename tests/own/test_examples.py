"""Two examples, against a peer's table, brute force, and the parameters behind their data."""

import numpy as np
import pytest
from scipy.stats import norm

from hpcmodels import api
from hpcmodels.own.compiling import kernels
from hpcmodels.own.solving import inversion
from support import ROOT, contents, hpcmodels, sets

EXAMPLES = ROOT / "examples"
ALONE = {"threads": 1, "quiet": True}
# HARK's IndShockConsumerType on 3,000 points, at cash of 1, 2, 5 and 10.
CONSUMPTION = {
    0: [0.863606, 1.090142, 1.341134, 1.598702],
    20: [0.860710, 1.066006, 1.249672, 1.501222],
    39: [0.750473, 0.821704, 1.020275, 1.351227],
    50: [1.000000, 1.140689, 1.490376, 2.073186],
}
UNESTIMATED = {"stages": ["simulate"]}


def along(policies, name, cash, **labels):
    curve = policies.sel(labels).dropna("knot")
    return np.interp(cash, curve["cash"], curve[name])


@pytest.mark.parametrize(
    "example", ["life_cycle", "retirement", "bus_engines", "occupations", "portfolio", "aiyagari"]
)
def test_an_example_is_under_100_lines(example):
    assert len((EXAMPLES / f"{example}.py").read_text().splitlines()) < 100


def test_life_cycle_consumption_and_wealth_match_hark(tmp_path):
    options = {"out": tmp_path, "overrides": UNESTIMATED | {"simulation.people": 100_000}, **ALONE}
    policies = api.solve(EXAMPLES / "life_cycle.toml", **options)
    for period, expected in CONSUMPTION.items():
        found = along(policies, "consumption", [1, 2, 5, 10], period=period)
        assert found == pytest.approx(expected, abs=1e-4)
    profiles = api.simulate(EXAMPLES / "life_cycle.toml", **options)["profiles"]
    rows = profiles.loc[[10, 20, 39, 50]]
    gaps = rows["mean_saving"] - [0.5153, 0.5965, 1.8725, 1.0777]  # of a million households
    assert (gaps.abs() < 4 * rows["sd_saving"] / 100_000**0.5).all()
    # One rank's warm-up has compiled what the others will need.
    for kernel in (inversion.find_candidates, kernels.locate, kernels.draw_positions):
        assert len(kernel.signatures) == 1


def test_a_copy_of_the_life_cycle_example_recovers_the_parameters_behind_its_data(tmp_path):
    job = api.init(tmp_path / "my model", model="life_cycle")
    small = {"simulation.people": 8000, "verify.states": 20, "verify.finer": False}
    tables = api.run(job, out=tmp_path / "run", overrides=small, **ALONE)
    estimates = tables["estimates"].set_index("parameter").loc[["discount", "risk_aversion"]]
    assert ((estimates["estimate"] - [0.95, 3]).abs() < 3 * estimates["std_error"]).all()
    assert (estimates["std_error"] < [0.005, 0.1]).all()
    assert tables["accuracy"].set_index("check")["p99"]["log10_euler_error"] < -3.5
    assert "Life-cycle consumption" in (tmp_path / "run" / "report.html").read_text()


def brute_force(step, top=12):
    """A worker's value, consumption and work by period, trying every saving on an even grid."""
    grid = np.arange(round(top / step) + 1) * step
    luck = 5 * np.diff(norm.cdf(norm.ppf(np.linspace(0, 1, 6)) - 0.2))
    with np.errstate(divide="ignore"):
        utility = np.log(np.maximum(grid[:, None] - grid, 0))

    def best(later):
        totals = utility + 0.97 * later
        return totals.max(axis=1), grid - grid[totals.argmax(axis=1)]

    worker = retiree = utility[:, 0]
    for period in range(23, -1, -1):
        wages = np.mean([np.interp(1.03 * grid + x, grid, worker) for x in luck], axis=0)
        working, spent = best(wages)
        retiree, spent_retired = best(np.interp(1.03 * grid + 0.2, grid, retiree))
        works = working - 1 > retiree
        worker = np.where(works, working - 1, retiree)
        yield period, grid, worker, np.where(works, spent, spent_retired), works


@pytest.mark.parametrize("search", [False, True])
def test_retirement_matches_brute_force(search, tmp_path):
    overrides = {"solver.search": search}
    policies = api.solve(EXAMPLES / "retirement.toml", out=tmp_path, overrides=overrides, **ALONE)
    policies, step, gaps = policies.load(), 0.01, []
    for period, grid, value, consumption, works in brute_force(step):
        inside = (grid >= 0.5) & (grid <= 8)
        values, spent = (
            np.array([along(policies, n, grid, period=period, retired=0, work=w) for w in (0, 1)])
            for n in ("value", "consumption")
        )
        choice = values.argmax(axis=0)
        ours = values.max(axis=0), np.choose(choice, spent), choice
        theirs = value, consumption, works
        gaps.append(np.abs(np.compress(inside, ours, 1) - np.compress(inside, theirs, 1)))
    value_gaps, consumption_gaps, other_choice = np.hstack(gaps)
    assert value_gaps.max() < 1e-3
    assert np.mean(consumption_gaps < 1.5 * step) > 0.99  # the rest lie at jumps
    assert other_choice.mean() < 1e-3


def test_retirement_is_bit_identical_on_ranks_and_threads_and_sweeps_as_an_array(tmp_path):
    job = api.init(tmp_path / "retirement")
    # On a grid this fine, workers and retirees are solved apart.
    small = {"grid.cash": 11_000, "simulation.people": 20_000, "parameters.taste_shock": 0.05}
    small |= {"verify.states": 4, "sweep.grid.pension": [0.1, 0.3]}
    team = ("--set", "verify.finer=false", "--out", tmp_path / "team", "--threads", 2)
    hpcmodels("verify", job, *sets(small), *team, ranks=2)
    options = {"out": tmp_path / "array", "overrides": small | {"verify.finer": False}, **ALONE}
    for task in (1, 2):
        api.sweep(job, task=task, tasks=2, **options)
    tables = api.verify(job, **options) | api.sweep(job, **options)
    results = (contents(tmp_path / n, "policies.zarr", "tables/acc*") for n in ("array", "team"))
    assert next(results) == next(results)
    assert tables["accuracy"].set_index("check")["worst"]["log10_euler_error"] < -6
    years = tables["sweep_moments"].pivot(index="pension", columns="disutility")["years_worked"]
    assert (np.diff(years, axis=0) < 0).all()
    assert (np.diff(years, axis=1) < 0).all()


def test_submit_writes_a_chain_for_an_example(tmp_path):
    job = api.init(tmp_path / "life_cycle")
    rows = api.submit(job, cluster=ROOT / "hpc/generic.toml", dry_run=True, out=tmp_path / "run")
    assert {"estimate", "infer", "solve", "simulate", "verify"} <= set(rows["step"])


def test_init_overwrites_no_model_file(tmp_path):
    (tmp_path / "mine.py").write_text("# hours of work")
    with pytest.raises(api.InputError, match=r"mine\.py already exists"):
        api.init(tmp_path / "mine", model="retirement")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]
