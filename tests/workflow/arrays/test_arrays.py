"""Array tasks and their merge, without a scheduler: SLURM's variables are set by hand."""

import errno
import os
import shlex
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray

from hpcmodels import api
from hpcmodels.api import HpcmodelsError, InputError
from hpcmodels.workflow.arrays.division import Division, Roster, Task
from support import COMMAND, the_error
from toy import Toy, multiples, until


@pytest.fixture
def toy(tmp_path, monkeypatch):
    return Toy(tmp_path, monkeypatch)


def variables(index, indices):
    step = indices.step if isinstance(indices, range) else 1  # as SLURM reports a list
    values = [index, min(indices), max(indices), step, len(indices)]
    names = ["ID", "MIN", "MAX", "STEP", "COUNT"]
    return {f"SLURM_ARRAY_TASK_{n}": str(v) for n, v in zip(names, values, strict=True)}


def array(toy, indices, lost=(), call=api.solve):
    for index in reversed(indices):
        if index not in lost:
            with pytest.MonkeyPatch.context() as patch:
                for name, value in variables(index, indices).items():
                    patch.setenv(name, value)
                assert not call(toy.job)


def shares(toy, numbers, tasks, call=api.solve, **options):
    for task in numbers:
        assert not call(toy.job, task=task, tasks=tasks, **options)


def error_of(call, *arguments, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    return str(caught.value)


def state(toy, stage):
    return tuple(api.status(toy.job).set_index("stage").loc[stage])


def contents(store):
    files = (path for path in store.rglob("*") if path.is_file())
    return {path.relative_to(store): path.read_bytes() for path in files}


@pytest.mark.parametrize(
    "indices",
    [range(1, 8), range(4), range(10, 31, 5), range(1, 26), [5], [3, 40], [2, 3, 17, 18, 64]],
    ids=str,
)
def test_any_array_solves_each_unit_once(toy, indices):
    array(toy, indices)
    assert toy.begun() == list(range(10))
    assert np.array_equal(api.merge(toy.job)["policy"], multiples())


@pytest.mark.parametrize(
    ("indices", "lost"),
    [
        (range(1, 8), [2, 3, 7]),
        (range(7), [0, 1, 2]),
        (range(10, 31, 5), [20]),
        (range(10, 31, 5), [15, 30]),
        ([2, 3, 17, 18, 64], [3, 18, 64]),
    ],
    ids=str,
)
def test_tasks_that_are_redone_get_their_original_shares(toy, indices, lost):
    array(toy, indices, lost)
    assert f"{len(lost)} of {len(indices)} tasks" in error_of(api.merge, toy.job)
    array(toy, lost, lost[1:])
    if len(lost) > 1:
        assert f"{len(lost) - 1} of {len(indices)} tasks" in error_of(api.merge, toy.job)
    array(toy, lost)
    assert toy.begun() == list(range(10))
    assert np.array_equal(api.merge(toy.job)["policy"], multiples())


def test_a_larger_array_divides_the_rest_anew(toy):
    array(toy, range(1, 4), lost=[2, 3])
    array(toy, range(1, 6))
    assert toy.begun() == list(range(10))


def test_tasks_of_an_uneven_list_that_start_at_once_get_different_numbers(tmp_path):
    indices = [n * n for n in range(40)]
    division = Division(0, indices[-1], 1, 40)
    with ThreadPoolExecutor(8) as pool:
        placed = pool.map(lambda i: Roster(tmp_path).place(Task(i, division))[1], indices)
    assert sorted(placed) == list(range(1, 41))


@pytest.mark.parametrize("call", [api.merge, api.simulate, api.run])
def test_a_partly_finished_array_is_an_error_that_names_the_missing_tasks(toy, call):
    array(toy, range(10, 31, 5), lost=[15, 30])
    assert "2 of 5 tasks have no result (15, 30)" in error_of(call, toy.job)
    assert state(toy, "solve") == (
        "interrupted",
        "6 of 10 units done; 2 of 5 tasks have no result (15, 30)",
    )
    assert not (toy.out / "policies.zarr").exists()


def test_a_whole_array_is_merged_by_the_stage_that_needs_it(toy):
    shares(toy, [1, 2], 2)
    assert state(toy, "solve")[0] == "unmerged"
    assert api.simulate(toy.job)["totals"]["total"].tolist() == multiples().sum(axis=1).tolist()


def test_a_plain_solve_finishes_what_an_array_left(toy):
    shares(toy, [2], 3)
    assert np.array_equal(api.solve(toy.job)["policy"], multiples())
    assert toy.begun() == list(range(10))


def test_the_command_in_the_message_redoes_just_the_missing_tasks(toy):
    options = {"out": "it's $HOME", "overrides": {"storage.format": "hdf5", "grid.points": 7}}
    shares(toy, [2], 3, **options)
    remedy = error_of(api.merge, toy.job, **options).partition(" with: ")[2]
    alias = f'hpcmodels() {{ {shlex.join(COMMAND)} "$@"; }}; '
    subprocess.run(["bash", "-ec", alias + remedy], check=True, timeout=300)
    assert toy.begun() == list(range(10))
    assert np.array_equal(api.merge(toy.job, **options)["policy"], multiples(points=7))


@pytest.mark.parametrize("compress", ["true", "false"])
@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
def test_merging_rewrites_nothing_and_gives_the_bytes_of_one_process(toy, kind, compress):
    toy.write(f'[storage]\nformat = "{kind}"\ncompress = {compress}')
    shares(toy, range(1, 8), 7)
    store = toy.unfinished(f".{kind}")
    before = {name: (store / name).stat() for name in contents(store)}
    assert np.array_equal(api.merge(toy.job)["policy"], multiples())
    store = toy.out / store.name
    for name, stat in before.items():
        now = (store / name).stat()
        assert (now.st_ino, now.st_mtime_ns) == (stat.st_ino, stat.st_mtime_ns)
    api.solve(toy.job, out="alone")
    assert contents(store) == contents(Path("alone", store.name))


@pytest.mark.parametrize(
    ("harm", "named"),
    [
        (lambda ours, theirs: (ours / "policy/4.0").unlink(), "policy/4.0 is missing"),
        (lambda ours, theirs: os.truncate(ours / "policy/4.0", 8), "policy/4.0 has 8 bytes"),
        (lambda ours, theirs: shutil.copy(theirs / "policy/4.0", ours / "policy"), "checksum"),
        (
            lambda ours, theirs: shutil.copy(theirs / "_complete/node-4.json", ours / "_complete"),
            "from another job",
        ),
    ],
    ids=["missing", "truncated", "foreign chunk", "foreign record"],
)
def test_merge_names_a_damaged_piece_and_its_task_redoes_only_that(toy, harm, named):
    api.solve(toy.job, out="other", overrides={"parameters.scale": 2})
    shares(toy, [1, 2, 3], 3)
    (toy.control / "trace").unlink()
    harm(toy.unfinished(), Path("other/policies.zarr"))
    message = error_of(api.merge, toy.job)
    assert named in message
    assert "1 of 3 tasks has no result (2)" in message
    assert message.endswith("--task 2 --tasks 3")
    shares(toy, [2], 3)
    assert toy.begun() == [4]
    assert np.array_equal(api.merge(toy.job)["policy"], multiples())


def test_pieces_made_with_other_settings_are_named_as_stale_and_never_mixed_in(toy):
    shares(toy, [1], 2)
    toy.write("[parameters]\nscale = 3")
    assert "stale" in error_of(api.merge, toy.job)
    shares(toy, [2], 2)
    message = error_of(api.merge, toy.job)
    assert "no result (1)" in message
    assert "stale" in message
    shares(toy, [1], 2)
    assert np.array_equal(api.merge(toy.job)["policy"], multiples(3))
    assert not (toy.out / "work").exists()


def test_a_chunk_lost_after_the_merge_never_reads_as_zeros_and_its_task_mends_it(toy):
    shares(toy, [1, 2], 2)
    api.merge(toy.job)
    (toy.out / "policies.zarr/policy/3.0").unlink()
    assert xarray.open_dataset(toy.out / "policies.zarr")["policy"][3].isnull().all()
    for call in (api.merge, api.simulate):
        assert "policy/3.0 is missing" in error_of(call, toy.job)
    shares(toy, [2], 2)
    assert np.array_equal(api.merge(toy.job)["policy"], multiples())


def test_a_killed_task_loses_only_its_unfinished_unit(toy):
    order = toy.tell("kill-solve-6")
    toy.command("solve", "--task", 1, "--tasks", 2, status=-signal.SIGKILL)
    order.unlink()
    shares(toy, [1], 2)
    assert toy.begun() == [0, 2, 4, 6, 6, 8]


def test_ranks_share_a_tasks_units_and_the_bytes_are_those_of_one_process(toy):
    toy.command("solve", ranks=3, env=variables(0, range(2)))
    toy.command("solve", "--ranks-per-task", 2, ranks=2, env=variables(1, range(2)))
    assert sorted(toy.trace()) == [[f"solve-{n}", str(1 + n % 2)] for n in range(10)]
    toy.command("merge", ranks=2)
    api.solve(toy.job, out="alone")
    assert contents(toy.out / "policies.zarr") == contents(Path("alone/policies.zarr"))


def test_tasks_share_a_folder_and_conflicting_runs_are_refused(toy):
    order = toy.tell("wait-solve-3")
    with subprocess.Popen([*COMMAND, "solve", toy.job, "--task", "1", "--tasks", "3"]) as first:
        try:
            until(lambda: 3 in toy.begun())
            draft = toy.unfinished() / "policy/.3.0.being-written.draft"
            draft.touch()
            shares(toy, [2, 3], 3)
            assert draft.exists()
            assert state(toy, "solve") == ("running", "7 of 10 units done")
            other = {"parameters.scale": 2}
            for call, options, holder in [
                (api.solve, {}, "array tasks"),
                (api.merge, {}, "array tasks"),
                (api.solve, {"task": 1, "tasks": 3}, "task 1 of solve is running"),
                (api.solve, {"task": 2, "tasks": 4}, "another size"),
                (api.solve, {"task": 2, "tasks": 3, "overrides": other}, "other settings"),
            ]:
                assert holder in error_of(call, toy.job, **options)
        finally:
            order.unlink()
    assert first.returncode == 0
    assert np.array_equal(api.merge(toy.job)["policy"], multiples())
    assert not list(toy.out.rglob("*.draft"))


def test_a_solve_whose_units_build_on_one_another_falls_to_the_first_task(toy):
    toy.write(model="CHAINED")
    shares(toy, [2, 3], 3)
    assert "1 of 3 tasks has no result (1)" in error_of(api.merge, toy.job)
    shares(toy, [1], 3)
    assert np.array_equal(api.merge(toy.job)["policy"], multiples())


def test_a_study_runs_as_an_array_and_the_plain_command_finishes_it(toy):
    array(toy, range(1, 4), lost=[2], call=api.estimate)
    assert "estimate: 1 of 3 tasks has no result (2)" in error_of(api.merge, toy.job)
    assert "no result (2)" in error_of(api.infer, toy.job)
    assert "First run: hpcmodels estimate" in error_of(api.infer, toy.job, task=1, tasks=2)
    array(toy, [2], call=api.estimate)
    assert "Finish it with: hpcmodels estimate" in toy.command("merge").stdout
    assert api.estimate(toy.job)["estimate"]["square"].tolist() == [0, 1, 4]
    assert toy.begun("estimate") == [0, 1, 2]
    shares(toy, [1, 2], 2)
    assert np.array_equal(api.merge(toy.job)["policy"], multiples(0 + 1 + 4))


def test_a_study_without_a_command_of_its_own_runs_by_name(toy):
    shares(toy, [1], 2, api.run, stage="starts")
    assert error_of(api.merge, toy.job).endswith("--stage starts --task 2 --tasks 2")
    shares(toy, [2], 2, api.run, stage="starts")
    assert toy.begun("starts") == [0, 1, 2, 3, 4]
    assert api.run(toy.job, stage="starts")["starts"]["square"].tolist() == [0, 1, 4, 9, 16]
    assert toy.begun("starts") == [0, 1, 2, 3, 4]


def test_stages_that_cannot_be_divided_ignore_an_array_around_them(toy, monkeypatch):
    for name, value in variables(2, range(5)).items():
        monkeypatch.setenv(name, value)
    assert len(api.simulate(toy.job)["totals"]) == 10


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"task": 1}, "go together"),
        ({"tasks": 2}, "go together"),
        ({"task": 0, "tasks": 2}, "from 1 to 2"),
        ({"task": 3, "tasks": 2}, "from 1 to 2"),
        ({"task": 1, "tasks": 10**12}, "4,000,001"),
        ({"task": 1, "tasks": 2, "stage": "simulate"}, "cannot be divided"),
        ({"stage": "solv"}, 'Did you mean "solve"'),
    ],
)
def test_a_bad_share_is_refused_before_anything_is_written(toy, options, named):
    assert named in error_of(api.run, toy.job, **{"stage": "solve"} | options)
    assert not toy.out.exists()


@pytest.mark.parametrize("value", ["4", "four"])
def test_variables_that_describe_no_array_are_refused(toy, monkeypatch, value):
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", value)
    assert "SLURM_ARRAY_TASK_ID" in error_of(api.solve, toy.job)


def test_merge_without_tasks_says_so_and_creates_nothing(toy):
    assert "nothing to merge" in the_error(toy.command("merge", status=2))
    assert not toy.out.exists()


@pytest.mark.parametrize("compress", [True, False])
def test_a_solve_that_the_disk_cannot_hold_is_refused_with_its_size(toy, compress):
    huge = {"grid.points": 10**15, "storage.compress": compress}
    with pytest.raises(HpcmodelsError, match=r"would take 40,000\.0 TB"):
        api.solve(toy.job, overrides=huge, task=1, tasks=10)
    assert toy.begun() == []


def test_a_list_that_slurm_describes_like_an_even_range_is_shared_out_whole(tmp_path):
    roster, looks_even = Roster(tmp_path), Division(1, 7, 2, 4)  # --array=1,2,5-7:2
    numbers = [roster.place(Task(index, looks_even))[1] for index in (7, 2, 5, 1)]
    assert sorted(numbers) == [1, 2, 3, 4]


@pytest.mark.parametrize("number", [524, errno.ENOLCK])
def test_a_file_system_without_locks_gives_the_same_results(toy, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    policies = api.solve(toy.job, overrides={"storage.format": "hdf5"})
    np.testing.assert_array_equal(policies["policy"], multiples())


def test_an_hdf5_store_of_more_units_than_may_be_open_is_read_whole(toy):
    api.solve(toy.job, overrides={"storage.format": "hdf5", "grid.nodes": 80}, quiet=True)
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40)); "
        "from hpcmodels import api; print(api.load('runs/toy').policies['policy'].values.sum())"
    )
    assert int(subprocess.check_output([COMMAND[0], "-c", program])) == multiples(nodes=80).sum()
