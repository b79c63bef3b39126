"""These run on every rank of a real `mpiexec`: see test.sh."""

import functools
import time

import numpy as np
import pytest

from hpcmodels.errors import InputError
from hpcmodels.io.journal import Journal
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation import paths
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.studies import stages
from hpcmodels.parallel import team as team_module
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.settings import with_overrides

pytestmark = pytest.mark.mpi


@pytest.fixture
def team():
    from mpi4py import MPI

    assert MPI.COMM_WORLD.size > 1, "the launcher does not match the MPI library"
    return Team(MPI.COMM_WORLD)


@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize("to", [None, 1])
@pytest.mark.parametrize("most_bytes", [20, 1 << 30])
def test_rows_are_gathered_in_messages_of_any_size_even_when_some_ranks_have_none(
    team, monkeypatch, count, to, most_bytes
):
    monkeypatch.setattr(team_module, "_MOST_MESSAGE_BYTES", most_bytes)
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


def test_rank_0_leaves_the_items_to_others_while_answering_them_takes_its_time(team):
    def work(number, group):
        time.sleep(0.1 * team.leads)
        return team.rank

    ranks = team.deal(range(150), work, keep=lambda position, rank: time.sleep(0.01 * bool(rank)))
    assert ranks.count(0) <= 4  # it has the time for 14


def test_lists_are_joined_in_the_order_of_the_ranks_even_if_some_are_empty(team):
    assert team.joined([team.rank] * team.rank) == [r for r in range(team.size) for _ in range(r)]
    assert team.joined([]) == []


def test_only_rank_0_gives_the_items_of_a_deal_and_gets_its_results(team):
    words = ["é" * 100_000, "b", "c", "d"] if team.leads else []
    assert team.deal(words, lambda word, group: word.upper()) == [word.upper() for word in words]


def test_groups_widen_only_when_items_are_few(team):
    for count, width in [(1, team.size), (team.size, 1)]:
        assert team.farm(count, lambda _, group: group.size, widen=True) == [width] * count
    assert team.farm(1, lambda _, group: group.size) == [1]


def test_threads_take_whole_items_only_when_there_are_enough(team):
    team.threads = 2
    for count, threads in [(2 * team.size, 1), (2 * team.size - 1, 2)]:
        found = team.deal(range(count), lambda n, group: [n, group.threads], on_threads=True)
        assert found == [[n, threads] for n in range(count) if team.leads]


@pytest.mark.parametrize("ranks_per_task", [1, 2])
def test_groups_find_what_others_have_logged_and_only_rank_0_writes(
    team, mpi_tmp_path, ranks_per_task
):
    def squares(number, engine):
        """Each piece farms out pieces of its own, which it finds again in the second pass."""
        inner = Pieces(f"inner-{number}", 3, lambda n, group: begun.append(group.team.rank) or n**2)
        return sum(engine.farm(inner))

    team.ranks_per_task, begun = ranks_per_task, []
    for name in ("first", "second"):
        engine = Engine(team, functools.cache(lambda name: Journal(mpi_tmp_path / name)))
        assert engine.farm(Pieces(name, 6, squares), to_all=False) == [5] * 6 * team.leads
    assert team.joined(begun) == [0] * 18
    assert len(list(mpi_tmp_path.glob("*/*.log"))) == 2 + 6


def test_an_evaluation_in_memory_has_the_same_bits_on_a_team_as_alone(team):
    small = {"grid.debt": 3, "grid.productivity": 5, "grid.hours": 5, "simulation.people": 20_000}
    settings = with_overrides(Settings(), small)
    np.testing.assert_equal(
        *(dict(stages.measure(settings, Engine(t)).moments) for t in (team, Team()))
    )


def test_ranks_that_share_a_block_of_paths_each_get_the_statistics_of_one(team):
    small = {"grid.debt": 3, "grid.productivity": 5, "grid.hours": 5, "simulation.people": 2000}
    economy = Economy(with_overrides(Settings(), small))
    people = paths.population(economy, Engine().solve(backward.problem(economy)))
    block = people.people_of(0)
    np.testing.assert_equal(people.in_group(block, team), people.simulate(block, {}))
