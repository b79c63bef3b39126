import numpy as np
import pytest

from hpcmodels.solve.cubics import arc_in, height, slope_terms, stencils, summit

NODES = np.array([0.0, 0.7, 1.0, 1.8, 2.2, 3.5, 4.0])
STEPS = np.linspace(0, 1, 21)


def arcs(values):
    return [arc_in(values, cell, stencils(NODES)) for cell in range(len(NODES) - 1)]


def test_inner_cells_are_exact_for_a_parabola_even_at_its_peak():
    for cell, arc in list(enumerate(arcs(-((NODES - 1.4) ** 2))))[1:-1]:
        width = NODES[cell + 1] - NODES[cell]
        x = NODES[cell] + STEPS * width
        assert [height(arc, t) for t in STEPS] == pytest.approx(-((x - 1.4) ** 2))
        assert np.polyval(slope_terms(arc)[::-1], STEPS) / width == pytest.approx(-2 * (x - 1.4))


def test_a_cliff_causes_no_overshoot():
    heights = [height(arc, t) for arc in arcs(1.0 * (NODES > 1.5)) for t in STEPS]
    assert (np.diff(heights) >= -1e-15).all()


def test_the_summit_bounds_its_arc():
    for values in np.random.default_rng(0).normal(size=(20, len(NODES))):
        for arc in arcs(values):
            assert max(height(arc, t) for t in STEPS) <= summit(arc) + 1e-12
