"""Compiling the kernels that all users' models share, by calling each with nothing to do."""

import numpy as np

from hpcmodels.compiled.jit import read_only
from hpcmodels.own.compiling import kernels
from hpcmodels.own.moments import tally
from hpcmodels.own.simulating.population import transpose
from hpcmodels.own.solving import inversion, maximise
from hpcmodels.own.solving.envelope import Curve
from hpcmodels.simulate.draws import person_keys


def warm_up() -> None:
    x, table, whole, flags = (
        np.empty(0),
        read_only(np.empty(0)),
        np.empty(0, int),
        np.empty(0, bool),
    )
    rows, wholes = np.empty((0, 0)), np.empty((0, 0), np.int64)
    kernels.locate(table, 0, x, whole, x)
    kernels.locate_by_guide(table, 0, x, whole, x, np.zeros(1), wholes)
    kernels.linear(table, whole, x, x)
    kernels.quadratic(table, table, whole, x, x)
    kernels.cubic(table, table, table, whole, x, 0.0, x)
    kernels.read_curves(table, table, table, table, table, 0, 0.0, wholes, rows, x, rows, rows)
    kernels.soft_max(rows, 0.0, x, rows, x)
    kernels.weighted_sum(rows, rows, x)
    kernels.along_chain(rows, rows[..., None], rows[..., None])
    kernels.draw_positions(person_keys(0, whole), 0, 0, rows, whole, whole)
    kernels.first_best(rows, x, whole)
    kernels.take_own(rows, whole, x)
    kernels.find_among(x, whole, x, whole, flags)
    transpose(rows, 0, rows)
    tally.warm_up()

    maximise.begin(rows, whole, rows)
    maximise.propose(rows, whole, x)
    maximise.accept(rows, whole, x, x, flags)
    found, out = Curve(rows, rows, rows, rows), Curve(x, x, x, x)
    inversion.to_invert(rows, rows, whole, rows)
    inversion.find_candidates(rows, rows, rows, whole, rows, rows, rows, wholes, whole)
    inversion.write_curves(rows, whole, found, wholes, whole, x, whole, flags, out, x)
    inversion.close(x, whole, out, x)
