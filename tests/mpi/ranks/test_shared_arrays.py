import numpy as np
import pytest

from hpcmodels.parallel.shared import filled
from hpcmodels.parallel.team import assemble

pytestmark = pytest.mark.mpi(min_size=2)


def constant(team, value):
    return filled(team, {"x": (6, 5)}, lambda row, out: out["x"][row].fill(value), range(6))["x"]


def test_memory_is_used_again_but_not_while_any_rank_holds_a_part_of_it():
    with assemble(threads=1) as team:
        kept = constant(team, -1)[2:4]
        kept = kept if team.rank == 1 else None
        places = set()
        for value in range(5):
            array = constant(team, value)
            np.testing.assert_array_equal(array, np.full((6, 5), value))
            places.add(array.ctypes.data)
            team.meet()
        assert len(places) == 2
        assert kept is None or (kept == -1).all()
