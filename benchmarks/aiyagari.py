"""The Aiyagari example against sequence-jacobian, in one run: pip install sequence-jacobian."""

import importlib.util
import statistics
import tempfile
import time
from pathlib import Path

from hpcmodels import api

MODEL = Path(__file__).parents[1] / "examples" / "aiyagari.py"


def ours() -> tuple[float, float]:
    """The whole call, which also stores the policies and the tables."""
    with tempfile.TemporaryDirectory() as out:
        moments = api.simulate(MODEL, out=out, threads=1, quiet=True)["moments"]
    return tuple(moments["model"])


def theirs() -> tuple[float, float]:
    """Its standard household on as many points, with Brent's method to the same tolerance."""
    from scipy.optimize import brentq
    from sequence_jacobian import grids, hetblocks

    labour, _, moves = grids.markov_rouwenhorst(0.9, 0.4, 7)
    given = {"a_grid": grids.asset_grid(0, 200, 500), "Pi": moves, "beta": 0.96, "eis": 1 / 3}

    def capital(interest: float) -> float:
        return (0.36 / (interest + 0.08)) ** (1 / 0.64)

    def gap(interest: float) -> float:
        income = 0.64 * capital(interest) ** 0.36 * labour
        found = hetblocks.hh_sim.hh.steady_state(given | {"r": interest, "y": income})
        return found["A"] - capital(interest)

    interest = brentq(gap, 0.0, 0.04, xtol=1e-8)
    return interest, capital(interest)


def main() -> None:
    solvers = {"hpcmodels": ours}
    if importlib.util.find_spec("sequence_jacobian"):
        solvers["sequence-jacobian"] = theirs
    answers = {name: solve() for name, solve in solvers.items()}  # which also compiles both
    times = {name: [] for name in solvers}
    for name in [*solvers] * 5:
        began = time.process_time()
        solvers[name]()
        times[name].append(time.process_time() - began)
    for name, (interest, capital) in answers.items():
        seconds = statistics.median(times[name])
        print(f"{name}: r = {interest:.6f}, K = {capital:.4f}, in {seconds:.2f} CPU seconds")


if __name__ == "__main__":
    main()
