"""Compiling the kernels that all users' models share, by calling each with nothing to do."""

import numpy as np

from hpcmodels.compiled.jit import read_only
from hpcmodels.own.compiling import kernels
from hpcmodels.own.moments import tally
from hpcmodels.own.simulating.population import transpose
from hpcmodels.own.solving import expectation, inversion
from hpcmodels.own.solving.envelope import Curve
from hpcmodels.simulate.draws import person_keys


def warm_up() -> None:
    x, table, whole = np.empty(0), read_only(np.empty(0)), np.empty(0, np.int64)
    kernels.locate(table, 0, x, whole, x)
    kernels.locate_by_guide(table, 0, x, whole, x, np.zeros(1), np.empty((0, 0), np.int64))
    kernels.linear(table, whole, x, x)
    kernels.quadratic(table, table, whole, x, x)
    kernels.cubic(table, table, table, whole, x, 0.0, x)
    room = np.empty((max(expectation.SCRATCH_ROWS, inversion.SCRATCH_ROWS), 0))
    kernels.weighted_sum(room, room, x)
    transpose(room, 0, room)
    kernels.draw_positions(person_keys(0, whole), 0, 0, room, whole, x, whole)
    tally.warm_up()

    rows = 0, 0, np.empty((0, 0, 0)), whole, 0
    following, out = Curve(table, table, table, table), Curve(x, x, x, x)
    transitions = room, room, np.empty((0, 0), np.int64)
    expectation.expect(*rows, *transitions, following, table, 0.0, room, room, room, room, room)
    inversion.invert(*rows, room, room, room, x, x, room, np.empty(0, bool), whole, out, x)
    inversion.close(x, whole, out, x)
