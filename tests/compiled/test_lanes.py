import math

import numba
import numpy as np

from hpcmodels.compiled.lanes import pair_at, span
from hpcmodels.compiled.simd import WIDTH, highest, lane_numbers, where
from hpcmodels.solve.grids import cell_of, make_axis

RANDOM = np.random.default_rng(0)


def test_lanes_compute_what_numpy_does():
    @numba.njit
    def compute(x, out):
        lanes = x[span(0)]
        out[span(0)] = where(lanes > 0, math.sqrt(abs(lanes)), max(-lanes, 0.5) / 2)
        return highest(where(lanes > 0, lane_numbers(), -1))

    x, out = RANDOM.normal(size=WIDTH), np.empty(WIDTH)
    assert compute(x, out) == np.flatnonzero(x > 0).max()
    assert list(out) == list(np.where(x > 0, np.sqrt(abs(x)), np.maximum(-x, 0.5) / 2))


def test_each_lane_finds_its_own_cell():
    @numba.njit
    def bracket(axis, nodes, x, below, above):
        for start in range(0, len(x), WIDTH):
            below[span(start)], above[span(start)] = pair_at(
                nodes, cell_of(axis, x[span(start)]), 0
            )

    nodes = np.linspace(0, 3, 40) ** 3
    x = RANDOM.uniform(0, 27, 50 * WIDTH)
    below, above = np.empty((2, len(x)))
    bracket(make_axis(nodes), nodes, x, below, above)
    cells = np.searchsorted(nodes, x)
    assert list(below) == list(nodes[cells - 1])
    assert list(above) == list(nodes[cells])
