import time

import numpy as np
import pytest

from hpcmodels.errors import InputError
from hpcmodels.parallel.queues import share_out
from hpcmodels.parallel.team import Team, assemble
from hpcmodels.simulate import driver

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize("threads", [1, 2])
def test_each_item_is_done_once_in_every_round(threads):
    with assemble(threads) as team:
        for count in (50, 0, 1, 7):
            share_out(team, (mine := []).append, range(count))
            assert sorted(team.joined(mine)) == list(range(count))


def test_a_rank_that_is_held_up_leaves_the_items_to_the_others(mpi_tmp_path):
    def work(item):
        mine.append(item)
        (mpi_tmp_path / str(item)).touch()
        while team.leads and len(list(mpi_tmp_path.iterdir())) < 30:
            time.sleep(0.01)

    with assemble(threads=1) as team:
        mine = []
        share_out(team, work, range(30))
        assert team.collect(len(mine))[0] <= 1


def test_an_error_reaches_all_ranks_and_the_queue_still_works():
    def fail(item):
        if item == 3:
            raise InputError("the fourth")

    with assemble(threads=1) as team:
        with pytest.raises(InputError, match="the fourth"):
            share_out(team, fail, range(9))
        share_out(team, (mine := []).append, range(9))
        assert sorted(team.joined(mine)) == list(range(9))


def test_a_simulation_that_resumes_has_the_sums_and_the_noise_of_one_rank(
    mpi_tmp_path, monkeypatch
):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    started, broken = [], []

    def block(people, panel):
        started.append(people.start)
        if people.start in broken:
            raise InputError("broken")
        return {"sum": np.array([np.sqrt(people).sum()])}

    def moments(sums):
        return {"square": sums["sum"][0] ** 2}

    people = driver.Population(395, 10, lambda: {"sum": np.zeros(1)}, block, batches=7)
    alone = driver.simulate(people, Team())
    with assemble(threads=1) as team:
        started.clear()
        broken.append(300)
        with pytest.raises(InputError, match="broken"):
            driver.simulate(people, team, checkpoint=mpi_tmp_path / "saved")
        broken.clear()
        found = driver.simulate(people, team, checkpoint=mpi_tmp_path / "saved")
        assert team.joined(started).count(0) == 1
        assert found["sum"] == alone["sum"]
        np.testing.assert_array_equal(found.noise(moments), alone.noise(moments))
