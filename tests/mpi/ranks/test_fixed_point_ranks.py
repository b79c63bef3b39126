import numpy as np
import pytest

from hpcmodels.errors import HpcmodelsError
from hpcmodels.io.stores.formats import store_class
from hpcmodels.io.stores.layout import Memory, Variable
from hpcmodels.parallel.team import Team, assemble, no_progress
from hpcmodels.solve.drivers import fixed_point
from hpcmodels.solve.drivers.fixed_point import FixedPoint, FixedPoints, Unit, stored

pytestmark = pytest.mark.mpi(min_size=2)


def circling(rows, fail_at=None):
    """`x` never settles unless it is mixed. Only a row's own rank keeps `own` up to date."""
    calls = []

    def step(mine, old, new, changes):
        calls.append(mine)
        if len(calls) == fail_at and rows - 1 in mine:
            raise HpcmodelsError("stopped")
        for row in mine:
            new["x"][row] = row + 1 - old["x"][row - 1]
            new["own"][row] = (old["own"][row] + old["x"][row]) / 2
            changes[row] = max(abs(new[name][row] - old[name][row]) for name in new)

    start = {"x": np.zeros(rows), "own": np.zeros(rows)}
    point = FixedPoint(start, step, frozenset({"x"}), 1e-9, mixed=("x", "own"), patience=10)
    variables = dict.fromkeys(start, Variable(("row",), "float64", ""))
    return FixedPoints({"row": rows}, {"u": Unit(variables, lambda _: point)}, max_iterations=200)


@pytest.mark.parametrize("rows", [1, 5])
def test_ranks_that_fail_and_resume_give_the_bits_of_one_rank(mpi_tmp_path, monkeypatch, rows):
    alone, problem = Memory(), circling(rows, fail_at=13)
    circling(rows).solve(alone, Team(), no_progress)
    monkeypatch.setattr(fixed_point, "CHECKPOINT_SECONDS", -1)
    sink = store_class("zarr")(mpi_tmp_path / "p.zarr", problem.layout, "job", compress=False)
    with assemble(threads=1) as team:
        with pytest.raises(HpcmodelsError, match="stopped"):
            problem.solve(sink, team, no_progress)
        problem.solve(sink, team, no_progress)
    for name in ("x", "own", "convergence"):
        assert np.array_equal(stored(sink, "u", name), stored(alone, "u", name), equal_nan=True)
