"""The data tools: EM starts against statsmodels, cost by rows, and bunching's coverage."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import scipy.stats
import statsmodels.api as sm
from measure import cpu_time, launcher, rounded, row, run_parts

from hpcmodels import data
from hpcmodels.empirics.bunching import BunchingOptions, Estimator
from hpcmodels.empirics.regimes.search import BATCH

MACRO = Path(os.environ.get("MACRO_DATA", Path(__file__).parents[2] / "shared/fund/data"))
ROWS = 10_000_000

# A child's peak memory starts from its parent's, so a small process stands between.
WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(used.ru_utime + used.ru_stime, time.perf_counter() - start, peak)
"""


def command(*arguments, ranks=1):
    """CPU seconds, seconds on the clock and peak bytes, from the start of Python to its end."""
    ours = [*launcher(ranks), sys.executable, "-m", "hpcmodels", "data", *map(str, arguments)]
    return tuple(map(float, subprocess.check_output([sys.executable, "-c", WATCH, *ours]).split()))


def four_countries(second):
    """MACRO_DATA names a folder with AMECO's files in ameco/, and the Penn World Table's CSV."""
    what = "`regimes`: 50,000 starts on the four-country panel"
    if not (MACRO / "ameco").exists():
        row(what, "not measured: set MACRO_DATA")
        return
    files = [MACRO / "ameco", *MACRO.glob("pwt*.csv")]
    data.regimes(files, starts=100)  # compiles

    def run(threads=1, ranks=1):
        with tempfile.TemporaryDirectory() as out:
            return command("regimes", *files, "--threads", threads, "--out", out, ranks=ranks)

    cpu, alone, peak = run()
    measured = f"{cpu / second:.1f} s, {peak / 1e6:,.0f} MB"
    row(f"{what}, from raw files to figure", measured, "at most 30 s")
    for name, shape in (("2 threads", {"threads": 2}), ("2 ranks", {"ranks": 2})):
        gain = alone / run(**shape)[1]
        row(f"The same command on {name}, start-up included", f"{gain:.2f} times as fast")


def one_series(second):
    """Two regimes with switching mean and variance, each side from its own random starts."""
    rng = np.random.RandomState(0)
    regime, x, y = 0, 0.0, np.empty(140)
    for t, (u, e) in enumerate(zip(rng.random_sample(140), rng.standard_normal(140), strict=True)):
        regime ^= int(u > (0.95, 0.8)[regime])
        x = 0.3 * x + (1, 2)[regime] * e
        y[t] = (2, -2)[regime] + x

    peer, rng = sm.tsa.MarkovRegression(y, 2, switching_variance=True), np.random.RandomState(1)
    centre = peer.untransform_params(peer.start_params)

    def theirs():
        start = peer.transform_params(centre + rng.standard_normal(len(centre)))
        return peer.fit(start, maxiter=200, cov_type="none").llf

    def ours(starts):
        model = {"regimes": 2, "order": 0, "initial": "stationary"}
        tables = data.regimes(pd.DataFrame({"y": y}), column="y", starts=starts, threads=1, **model)
        return tables["regime_fit"].set_index("statistic")["value"]

    with warnings.catch_warnings(action="ignore"):
        times, reached = zip(*(cpu_time(theirs) for _ in range(30)), strict=True)
    ours(30)  # compiles
    seconds, fit = cpu_time(lambda: ours(BATCH))
    each, peers, best = seconds / BATCH, statistics.median(times), np.nanmax(reached)
    row(
        "`regimes`: one start on a series of 140 values, against statsmodels",
        f"{rounded(peers / each)} times as fast: {1e3 * each / second:.2f} ms (a whole call of "
        f"{BATCH:,} starts, divided) against {1e3 * peers / second:.0f} ms (the median of 30)",
        "100 times",
    )
    row(
        "Its maximum log-likelihood, and the starts that reach it",
        f"{fit['log_likelihood']:.6f} from {fit['starts_at_estimate'] / BATCH:.0%}; statsmodels "
        f"{best:.6f} from {np.mean(np.array(reached) > best - 1e-3):.0%}",
        "the same maximum",
    )


def _panel_costs(rows, folder):
    """On a shuffled CSV panel of ten years for each person."""
    rng = np.random.default_rng(0)
    person, wave = np.divmod(rng.permutation(rows), 10)
    columns = {"id": person, "year": 2005 + wave, "age": 25 + person % 40 + wave}
    columns |= {"state": 1 + person % 50, "unemployed": (rng.random(rows) < 0.06).astype(int)}
    columns["income"] = rng.lognormal(10.6, 0.6, rows).round(2)
    pyarrow.csv.write_csv(pa.table(columns), panel := folder / "panel.csv")
    rates = pd.DataFrame({"year": range(1900, 2020), "rate": rng.uniform(3, 10, 120)})
    rates.to_csv(national := folder / "rates.csv", index=False)
    states = rates.merge(pd.DataFrame({"state": range(1, 51)}), how="cross")
    states.to_csv(folder / "states.csv", index=False)

    join = ["experience", national, "--panel", panel, "--out", folder / "joined.csv"]
    own = ["--personal", "--state-rates", folder / "states.csv"]
    fixed_effects = ["--outcome=log(income)", "--measures=unemployed", "--absorb=id,year"]
    taxes = {name: columns[name] for name in ("id", "year", "age")}
    pyarrow.csv.write_csv(pa.table(taxes | {"earnings": columns["income"]}), folder / "taxes.csv")
    by_year = ["--threshold=35000", "--by=year", "--out", folder]
    return {
        "`experience`, national": command(*join),
        "`experience`, national, state and personal": command(*join, *own),
        "`bunching` by year": command("bunching", panel, *by_year),
        "`summarize` by year": command("summarize", panel, "--by=year", "--winsorize=2"),
        "`binscatter`": command("binscatter", panel, "--x=income", "--y=age", "--cluster=id"),
        "`regress`, two effects": command("regress", panel, *fixed_effects),
        "`loan-moments`": command("loan-moments", folder / "taxes.csv"),
    }


def many_rows(second):
    with tempfile.TemporaryDirectory() as folder:
        for name, (cpu, _, peak) in _panel_costs(ROWS, Path(folder)).items():
            row(f"{name}, on {ROWS:,} rows of CSV", f"{cpu / second:.0f} s, {peak / 1e9:.1f} GB")


def coverage(second):
    """Lognormal incomes, of which a fifth of those in four bins above the threshold move below."""
    chances = np.diff(scipy.stats.lognorm(0.6, scale=40_000).cdf(35_000 + 500 * np.arange(-20, 21)))
    chances /= chances.sum()
    moved = 0.2 * chances[20:24].sum()
    truth = moved / chances[15:20].sum()
    chances[20:24] *= 0.8
    chances[15:20] += moved * np.array([0.05, 0.05, 0.1, 0.2, 0.6])
    estimator = Estimator(BunchingOptions())
    for people in (5000, 50_000, 1_000_000, 20_000_000):
        samples = np.random.default_rng(0).multinomial(people, chances, 2000)
        b, error, low, high = np.array([estimator(100 * x / people)[0][:4] for x in samples]).T
        covered = np.mean((low < truth) & (truth < high))
        row(
            f"`bunching`: a planted excess of {truth:.4f}, in 2,000 samples of {people:,} people",
            f"mean {b.mean():.4f}, s.d. {b.std():.4f}, mean standard error {error.mean():.4f}; "
            f"{covered:.1%} of intervals cover it",
            "95%",
        )


if __name__ == "__main__":
    run_parts(__doc__, four_countries, one_series, many_rows, coverage)
