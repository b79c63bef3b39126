"""Does the loan model's estimation find known parameters, from the search box alone?

The targets are simulated at a truth with another seed, and carry the real data's standard errors.
The estimation is the default one, with the article's arc-percent weights. The exit status is 1 if a
search has not converged, if an estimate is more than three standard errors from the truth, or if
`frisch` is off by more than 0.02. Run it again to resume. It also runs under mpiexec.
"""

import argparse
from pathlib import Path

from hpcmodels import api
from hpcmodels.parallel.launcher import announced
from hpcmodels.report.tables import to_text
from hpcmodels.workflow.jobs.job import parse_assignment

# Both were written down before any search was run on them. Do not change one to make it pass.
TRUTHS = {
    "frisch": (0.22, 0.1),
    "low_cost_probability": (0.3, 0.18),
    "wage_level": (9.2, 9.55),
    "wage_age": (0.072, 0.066),
    "wage_age_squared": (-0.0008, -0.00075),
    "borrower_level": (-0.53, -0.45),
    "borrower_age": (0.022, 0.018),
    "persistence": (0.9, 0.94),
    "sd_persistent": (0.18, 0.2),
    "sd_transitory": (0.12, 0.17),
    "sd_initial": (0.65, 0.52),
    "discount": (0.92, 0.95),
    "low_cost": (0.015, 0.006),
    "log10_disutility": (0.0, -0.3),
    "high_cost": (0.12, 0.06),
    "hours_noise": (0.028, 0.032),
}
TARGET_SEED = 2
MOST_ERRORS, MOST_FRISCH_GAP = 3, 0.02


def recovers(number: int, out: Path, settings: dict[str, object]) -> bool:
    truth = {name: values[number - 1] for name, values in TRUTHS.items()}
    world = {f"parameters.{name}": value for name, value in truth.items()}
    world |= {"simulation.seed": TARGET_SEED}
    data = api.simulate("loans", out=out / f"truth-{number}", overrides=settings | world)["moments"]
    targets = {"moment": data["moment"], "value": data["model"], "std_error": data["std_error"]}
    job = settings | {
        "stages": ["estimate", "infer"],
        "estimation.targets": {name: column.tolist() for name, column in targets.items()},
    }
    tables = api.run("loans", out=out / f"estimate-{number}", overrides=job)

    found = tables["estimates"].set_index("parameter")
    gaps = found["estimate"] - found.index.map(truth)
    result = found[["estimate", "std_error"]].assign(
        truth=found.index.map(truth),
        gap_over_std_error=gaps / found["std_error"],
        # The targets have no sampling error, but as much simulation noise as the estimation has.
        gap_over_noise=gaps / found["simulation_error"] / 2**0.5,
    )
    summary = tables["estimation_summary"].set_index("statistic")["value"]
    passed = bool(
        summary["converged"]
        and (result["gap_over_std_error"].abs() <= MOST_ERRORS).all()
        and abs(gaps.get("frisch", 0)) <= MOST_FRISCH_GAP
    )
    if not announced()[2]:
        verdict = f"Truth {number}: {'recovered' if passed else 'NOT recovered'}"
        print(verdict, to_text(result.reset_index()), to_text(tables["search_phases"]), sep="\n\n")
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/recovery"))
    parser.add_argument("--truth", type=int, nargs="+", default=[1, 2], choices=[1, 2])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    settings = dict(map(parse_assignment, arguments.set))
    passed = [recovers(number, arguments.out, settings) for number in arguments.truth]
    return int(not all(passed))


if __name__ == "__main__":
    raise SystemExit(main())
