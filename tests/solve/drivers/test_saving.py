import numpy as np
import pytest

from hpcmodels.io.stores.layout import Layout, Variable
from hpcmodels.io.stores.zarr_store import ZarrStore
from hpcmodels.parallel.team import Team
from hpcmodels.solve.drivers.saving import saving


def test_periods_that_wait_to_be_written_are_not_lost_to_an_error(tmp_path):
    units = {f"period-{n}": (("x", n),) for n in range(3)}
    layout = Layout({"period": 3}, {"x": Variable(("period",), "float64", "")}, units)
    store = ZarrStore(tmp_path, layout, "job", compress=False)

    def solve():
        with saving(store, Team()) as save:
            for n in range(2):
                save({f"period-{n}": {("x", n): np.array([float(n)])}})
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve()
    assert store.finished() == ["period-0", "period-1"]
    assert store.chunk("x", 1) == 1
