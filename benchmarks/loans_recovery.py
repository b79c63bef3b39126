"""Does the loan model's estimation find a known parameter vector, from the search box alone?

The targets are simulated at TRUTH with another seed. The noise in each estimate comes from the
spread of the moments over further seeds, passed through the sensitivity matrix. The same spread
gives the diagonal weights. It also runs under mpiexec.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from hpcmodels import api
from hpcmodels.models.estimation.evaluation import make_weighting
from hpcmodels.parallel.launcher import announced
from hpcmodels.report.tables import to_text
from hpcmodels.workflow.job import load_job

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
TARGET_SEED, NOISE_SEEDS = 2, range(3, 15)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/recovery"))
    parser.add_argument("--people", type=int, default=400_000)
    parser.add_argument("--weighting", default="diagonal", choices=["diagonal", "arc_percent"])
    arguments = parser.parse_args()
    out, size = arguments.out, {"simulation.people": arguments.people}
    truth = size | {f"parameters.{name}": value for name, value in TRUTH.items()}

    def moments(seed: int) -> pd.Series:
        tables = api.simulate(
            "loans", out=out / "truth", overrides=truth | {"simulation.seed": seed}
        )
        return tables["moments"].set_index("moment")["model"]

    targets = moments(TARGET_SEED)
    others = np.array([moments(seed) for seed in NOISE_SEEDS])
    job = size | {
        "stages": ["estimate", "infer"],
        "estimation.weighting": arguments.weighting,
        "estimation.targets": {
            "moment": list(targets.index),
            "value": list(targets),
            "std_error": others.std(axis=0, ddof=1).tolist(),
        },
        "inference.step": 0.05,  # a narrow step sees mostly noise
    }
    tables = api.run("loans", out=out / arguments.weighting, overrides=job)

    weighting = make_weighting(load_job("loans", job).settings.estimation)
    residuals = np.array([weighting.residuals(other) for other in others])
    moves = residuals @ tables["sensitivity"].set_index("moment").to_numpy()
    result = tables["estimates"][["parameter", "estimate"]].assign(truth=list(TRUTH.values()))
    result["noise"] = np.sqrt(2) * moves.std(axis=0, ddof=1)  # the targets' draws, and our own
    result["gap_over_noise"] = (result["estimate"] - result["truth"]) / result["noise"]
    if announced()[2]:
        return
    print(to_text(result))
    print(to_text(tables["estimation_summary"]))
    at_truth = np.square(residuals).sum(axis=1)
    print(f"At the truth, by seed, the objective is {at_truth.min():.3g} to {at_truth.max():.3g}.")


if __name__ == "__main__":
    main()
