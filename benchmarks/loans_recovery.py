"""Does the loan model's estimation find a known parameter vector, from the search box alone?

The targets are simulated at TRUTH with another seed. Their covariance is the spread of the moments
over further seeds, and `infer` turns it into the noise of each estimate. The exit status is 1 if an
estimate is more than LIMIT standard deviations from the truth. It also runs under mpiexec.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from hpcmodels import api
from hpcmodels.parallel.launcher import announced
from hpcmodels.report.tables import to_text

TRUTH = {
    "frisch": 0.22,
    "low_cost_probability": 0.3,
    "wage_level": 9.2,
    "wage_age": 0.072,
    "wage_age_squared": -0.0008,
    "borrower_level": -0.53,
    "borrower_age": 0.022,
    "persistence": 0.9,
    "sd_persistent": 0.18,
    "sd_transitory": 0.12,
    "sd_initial": 0.65,
    "discount": 0.92,
    "low_cost": 0.015,
    "log10_disutility": 0.0,
    "high_cost": 0.12,
    "hours_noise": 0.028,
}
TARGET_SEED, NOISE_SEEDS = 2, range(100, 200)
NOISE_PEOPLE = 400_000  # the covariance falls in proportion to the number of people
LIMIT = 3  # by chance alone, one of 16 estimates passes this 4% of the time


def moments(out: Path, people: int, seed: int) -> pd.Series:
    job = {f"parameters.{name}": value for name, value in TRUTH.items()}
    job |= {"simulation.people": people, "simulation.seed": seed}
    tables = api.simulate("loans", out=out / "truth", overrides=job, quiet=True)
    return tables["moments"].set_index("moment")["model"]


def simulated_data(out: Path, people: int) -> dict[str, object]:
    targets = moments(out, people, TARGET_SEED)
    others = [moments(out, NOISE_PEOPLE, seed) for seed in NOISE_SEEDS]
    covariance = np.cov(np.transpose(others)) * NOISE_PEOPLE / people
    names = list(targets.index)
    return {
        "simulation.people": people,
        "estimation.targets": {"moment": names, "value": list(targets)},
        "estimation.covariance": {"moment": names, "matrix": covariance.tolist()},
    }


def recovers(out: Path, job: dict[str, object], weighting: str) -> bool:
    job = job | {
        "stages": ["estimate", "infer"],
        "estimation.weighting": weighting,
        "estimation.refinement": 120,
        "inference.pairs": 20,
    }
    tables = api.run("loans", out=out / weighting, overrides=job)
    factor = tables["inference_summary"].set_index("statistic")["value"]["simulation_noise_factor"]
    found = tables["estimates"]
    result = found[["parameter", "estimate"]].assign(truth=found["parameter"].map(TRUTH))
    # The targets rest on as many people as the estimation does, so here 1 + 1/S is 2.
    result["noise"] = found["std_error"] * np.sqrt(2 / factor)
    result["gap_over_noise"] = (result["estimate"] - result["truth"]) / result["noise"]
    if not announced()[2]:
        print(weighting, to_text(result), to_text(tables["estimation_summary"]), sep="\n")
    return bool((result["gap_over_noise"].abs() <= LIMIT).all())


def main() -> int:
    schemes = ["arc_percent", "diagonal"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/recovery"))
    parser.add_argument("--people", type=int, default=1_600_000)
    parser.add_argument("--weighting", nargs="+", default=["diagonal"], choices=schemes)
    arguments = parser.parse_args()
    job = simulated_data(arguments.out, arguments.people)
    passed = [recovers(arguments.out, job, weighting) for weighting in arguments.weighting]
    return int(not all(passed))


if __name__ == "__main__":
    raise SystemExit(main())
