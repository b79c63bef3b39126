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
from measure import cpu_time, parser, standard_second

from hpcmodels import data
from hpcmodels.empirics.bunching import BunchingOptions, Estimator
from hpcmodels.empirics.options import RegimeOptions
from hpcmodels.empirics.regimes import search
from hpcmodels.empirics.regimes.plain import Panel
from hpcmodels.parallel.team import Team

# A child's peak memory starts from its parent's, so a small process stands between.
WATCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def command(label, second, *arguments):
    """Time the whole command, from the start of Python to the last file."""
    line = [sys.executable, "-c", WATCH, sys.executable, "-m", "hpcmodels", "data", *arguments]
    seconds, peak = map(float, subprocess.check_output(list(map(str, line))).split())
    print(f"{label}: {seconds / second:.1f} core-seconds, {peak / 1e9:.2f} GB", flush=True)


def four_countries(files, folder, second):
    data.regimes(files, starts=100)  # compiles
    command("regimes, 50,000 starts", second, "regimes", *files, "--threads=1", "--out", folder)


def one_series():
    """Two regimes with switching mean and variance, each side from its own random starts."""
    rng = np.random.RandomState(0)
    regime, x, y = 0, 0.0, np.empty(140)
    for t, (u, e) in enumerate(zip(rng.random_sample(140), rng.standard_normal(140), strict=True)):
        regime ^= int(u > (0.95, 0.8)[regime])
        x = 0.3 * x + (1, 2)[regime] * e
        y[t] = (2, -2)[regime] + x

    peer, rng = sm.tsa.MarkovRegression(y, 2, switching_variance=True), np.random.RandomState(1)
    centre = peer.untransform_params(peer.start_params)

    def fit():
        start = peer.transform_params(centre + rng.standard_normal(len(centre)))
        return peer.fit(start, maxiter=200, cov_type="none").llf

    with warnings.catch_warnings(action="ignore"):
        times, theirs = zip(*(cpu_time(fit) for _ in range(30)), strict=True)
    options = {"regimes": 2, "order": 0, "initial": "stationary", "starts": search.BATCH}
    panel, chosen = Panel.of([y], 0), RegimeOptions(**options)
    search.optima_from(panel, search.random_starts(panel, chosen, 0)[:1], chosen, Team())
    frame = pd.DataFrame({"y": y})
    seconds, tables = cpu_time(lambda: data.regimes(frame, column="y", threads=1, **options))
    fit, each = tables["regime_fit"].set_index("statistic")["value"], seconds / search.BATCH
    best = np.nanmax(theirs)
    print(
        f"one series: statsmodels {statistics.median(times) * 1e3:.0f} ms a start (median), "
        f"{np.mean(np.array(theirs) > best - 1e-3):.0%} reach {best:.6f}; "
        f"ours {each * 1e3:.3f} ms a start (the whole call), "
        f"{fit['starts_at_estimate'] / search.BATCH:.0%} reach {fit['log_likelihood']:.6f}; "
        f"ratio {statistics.median(times) / each:.0f}"
    )


def many_rows(rows, folder, second):
    """A shuffled CSV panel of ten years for each person."""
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
    command(f"experience, national, {rows:,} rows", second, *join)
    own = ["--personal", "--state-rates", folder / "states.csv"]
    command(f"experience, all three measures, {rows:,} rows", second, *join, *own)
    by_year = ["--threshold=35000", "--by=year", "--out", folder]
    command(f"bunching by year, {rows:,} rows", second, "bunching", panel, *by_year)


def coverage():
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
        print(
            f"{people:,} people: true {truth:.4f}, mean {b.mean():.4f}, s.d. {b.std():.4f}, mean "
            f"standard error {error.mean():.4f}, covered {covered:.1%}"
        )


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--macro", nargs="+", help="AMECO's files and the Penn World Table")
    arguments.add_argument(
        "--rows", nargs="*", type=int, default=[2_500_000, 5_000_000, 10_000_000]
    )
    options = arguments.parse_args()
    second = standard_second(options.yardstick)
    with tempfile.TemporaryDirectory() as folder:
        if options.macro:
            four_countries(options.macro, Path(folder), second)
        one_series()
        for rows in options.rows:
            many_rows(rows, Path(folder), second)
    coverage()


if __name__ == "__main__":
    main()
