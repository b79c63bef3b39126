"""These run on every rank of a real `mpiexec`: see test.sh."""

import numpy as np
import pytest

from hpcmodels.errors import InputError
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies import stages
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides

pytestmark = pytest.mark.mpi


@pytest.fixture
def team():
    from mpi4py import MPI

    assert MPI.COMM_WORLD.size > 1, "the launcher does not match the MPI library"
    return Team(MPI.COMM_WORLD)


@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize("to", [None, 1])
def test_rows_are_gathered_even_when_some_ranks_have_none(team, count, to):
    whole, rows = np.arange(2.0 * count).reshape(count, 2), np.zeros((count, 2))
    rows[team.share(count)] = whole[team.share(count)]
    team.gather_rows(rows, to)
    if to in (None, team.rank):
        np.testing.assert_array_equal(rows, whole)


def test_an_error_on_one_rank_is_raised_on_all(team):
    def fail_on_the_last():
        with team.together():
            if team.rank == team.size - 1:
                raise InputError("from the last rank")

    with pytest.raises(InputError, match="from the last rank"):
        fail_on_the_last()


def test_a_farm_does_each_task_once(team):
    mine = []
    results = team.farm(20, lambda task, group: mine.append(task) or task**2)
    assert results == [task**2 for task in range(20)]
    assert sorted(task for tasks in team.collect(mine) for task in tasks) == list(range(20))


def test_an_evaluation_in_memory_has_the_same_bits_on_a_team_as_alone(team):
    small = {"grid.debt": 3, "grid.productivity": 5, "grid.hours": 5, "simulation.people": 20_000}
    settings = with_overrides(Settings(), small)
    np.testing.assert_equal(
        *(dict(stages.measure(settings, Engine(t)).moments) for t in (team, Team()))
    )
