import dataclasses

import numpy as np
import pytest

from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.io.stores.formats import store_class
from hpcmodels.io.stores.layout import Memory, Variable
from hpcmodels.parallel.team import Team, no_progress
from hpcmodels.solve.drivers import fixed_point
from hpcmodels.solve.drivers.fixed_point import (
    FixedPoint,
    FixedPoints,
    Unit,
    convergence_path,
    stored,
)

ROWS = 7
SHIFT = np.roll(np.eye(ROWS), 1, axis=1)
INCOME = np.arange(1.0, ROWS + 1)


def linear(matrix, calls=None, stop_at=None):
    def step(rows, old, new, changes):
        if calls is not None:
            calls.append(rows)
            if len(calls) == stop_at:
                raise KeyboardInterrupt
        for row in rows:
            new["x"][row] = INCOME[row] + (matrix[row] * old["x"]).sum()
            changes[row] = abs(new["x"][row] - old["x"][row])

    return step


def problem(step, start_from=None, rows=ROWS, **options):
    point = FixedPoint({"x": np.zeros(rows)}, step, frozenset({"x"}), 1e-10, **options)
    variables = {"x": Variable(("row",), "float64", "x")}
    units = {
        "first": Unit(variables, lambda _: point),
        "double": Unit(variables, lambda earlier: {"x": 2 * stored(earlier, "first", "x")}),
    }
    return FixedPoints({"row": rows}, units, max_iterations=1000, start_from=start_from)


def solve(problem, sink=None, threads=1):
    sink = sink or Memory()
    problem.solve(sink, Team(threads=threads), no_progress)
    return sink


def store(folder, problem, kind="zarr"):
    return store_class(kind)(folder / f"policies.{kind}", problem.layout, "job", compress=False)


def exact(matrix):
    return np.linalg.solve(np.eye(ROWS) - matrix, INCOME)


@pytest.mark.parametrize("threads", [1, 3, 10])
def test_a_contraction_converges_at_its_rate_and_feeds_the_next_unit(threads):
    arrays = solve(problem(linear(0.9 * SHIFT)), threads=threads)
    assert stored(arrays, "double", "x") == pytest.approx(2 * exact(0.9 * SHIFT), abs=1e-8)
    path = convergence_path(arrays, "first")
    assert path == pytest.approx(ROWS * 0.9 ** np.arange(len(path)), abs=1e-12)
    assert path[-1] < 1e-10 <= path[-2]


def test_the_confirming_step_takes_over_when_it_disagrees():
    arrays = solve(problem(linear(0.5 * SHIFT), confirm=linear(0.6 * SHIFT)))
    assert stored(arrays, "first", "x") == pytest.approx(exact(0.6 * SHIFT), abs=1e-8)


def test_mixing_finds_a_fixed_point_that_plain_iteration_circles():
    with pytest.raises(HpcmodelsError, match=r'"first" did not converge: after 1,000 .* Damp\.'):
        solve(problem(linear(-SHIFT), advice="Damp."))
    arrays = solve(problem(linear(-SHIFT), mixed=("x",)))
    assert stored(arrays, "first", "x") == pytest.approx(exact(-SHIFT), abs=1e-8)


def test_a_nan_ends_the_iteration_at_once():
    with pytest.raises(HpcmodelsError, match="after 1 iterations the change is nan"):
        solve(problem(linear(np.nan * SHIFT)))


@pytest.mark.parametrize(("matrix", "stop_at"), [(0.5 * SHIFT, 20), (-SHIFT, 155)])
def test_an_interrupted_solve_goes_on_to_the_same_bits(tmp_path, monkeypatch, matrix, stop_at):
    whole = solve(problem(linear(matrix), mixed=("x",)))
    monkeypatch.setattr(fixed_point, "CHECKPOINT_SECONDS", -1)
    calls = []
    broken = problem(linear(matrix, calls, stop_at), mixed=("x",))
    with pytest.raises(KeyboardInterrupt):
        solve(broken, store(tmp_path, broken))
    resumed = solve(broken, store(tmp_path, broken))
    assert len(calls) == len(convergence_path(whole, "first")) + 1
    assert np.array_equal(convergence_path(resumed, "first"), convergence_path(whole, "first"))
    assert np.array_equal(stored(resumed, "first", "x"), stored(whole, "first", "x"))


@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
def test_a_saved_solution_is_a_start_if_it_has_the_same_shape(tmp_path, kind):
    step = linear(0.9 * SHIFT)
    cold = problem(step)
    with pytest.raises(InputError, match="holds no saved solution"):
        solve(dataclasses.replace(cold, start_from=str(tmp_path)))
    solve(cold, store(tmp_path, cold, kind)).index()
    assert len(convergence_path(solve(problem(step, str(tmp_path))), "first")) == 1
    with pytest.raises(InputError, match="same grid sizes"):
        solve(problem(step, str(tmp_path), rows=3))
