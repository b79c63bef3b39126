import numpy as np
import pytest

from hpcmodels.io.stores.formats import store_class
from hpcmodels.io.stores.layout import Layout, Memory, Variable
from hpcmodels.parallel.team import assemble, no_progress
from hpcmodels.solve.drivers.independent import IndependentUnits

pytestmark = pytest.mark.mpi(min_size=2)

LAYOUT = Layout(
    sizes={"node": 7, "x": 5},
    variables={"power": Variable(("node", "x"), "int16", "x to the power of the node")},
    units={str(node): (("power", node),) for node in range(7)},
)
POWERS = np.arange(5, dtype="int16") ** np.arange(7, dtype="int16")[:, None]


@pytest.mark.parametrize("one_group", [False, True])
@pytest.mark.parametrize("on_disk", [False, True])
def test_each_missing_unit_is_solved_once_and_every_rank_can_read_all(
    mpi_tmp_path, on_disk, one_group
):
    solved = np.zeros(7, np.int64)

    def solve_unit(unit, group):
        solved[int(unit)] += group.leads
        return {("power", int(unit)): POWERS[[int(unit)]]}

    with assemble(threads=1) as team:
        team.ranks_per_task = team.size if one_group else 1
        store = store_class("zarr")(mpi_tmp_path / "a.zarr", LAYOUT, "f", compress=False)
        sink = store if on_disk else Memory()
        with team.together():
            if team.leads or not on_disk:
                sink.write("2", {("power", 2): POWERS[[2]]})
        IndependentUnits(LAYOUT, solve_unit).solve(sink, team, no_progress)
        assert team.total(solved).tolist() == [1, 1, 0, 1, 1, 1, 1]
    assert np.array_equal(np.concatenate([sink.chunk("power", n) for n in range(7)]), POWERS)
