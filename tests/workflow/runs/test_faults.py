"""Each fault gives one clear error, and harms no finished result."""

import resource
import subprocess

import pytest

from hpcmodels import api
from hpcmodels.workflow.runs.runner import open_run
from support import contents, hpcmodels, the_error

EVERYTHING = ("policies.zarr", "tables", "figures", "report.html", "run.json", "stages")
CHUNK = "policies.zarr/borrower_saving/7.0.0.0.0.0"


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        (CHUNK, flip_a_bit, "fails its checksum"),
        (CHUNK, lambda path: path.write_bytes(b"short"), "has 5 bytes"),
        (CHUNK, lambda path: path.unlink(), "is missing"),
        ("policies.zarr/.zmetadata", flip_a_bit, "fails its checksum"),
        ("policies.zarr/_complete/age-30.json", lambda path: path.write_text("{"), "unreadable"),
    ],
)
def test_damage_is_named_and_repair_restores_the_same_bits(loans_copy, name, harm, message):
    before = contents(loans_copy, "policies.zarr", "tables/*.csv")
    harm(loans_copy / name)
    with pytest.raises(api.InputError, match=f"{name.rpartition('/')[2]}.*{message}.*--repair"):
        api.simulate(loans_copy, overrides={"simulation.seed": 2})
    assert "damaged" in set(api.status(loans_copy)["state"])
    api.solve(loans_copy, repair=True)
    assert contents(loans_copy, "policies.zarr", "tables/*.csv") == before


@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
def test_a_write_that_the_system_refuses_leaves_the_old_results(loans_copy, kind):
    before = contents(loans_copy, *EVERYTHING)
    done = hpcmodels(
        *("run", loans_copy, "--set", "parameters.frisch=0.2", "--set", f"storage.format={kind}"),
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)),
    )
    assert "the disk is full" in the_error(done)
    assert contents(loans_copy, *EVERYTHING) == before


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder], capture_output=True
    ).returncode:
        pytest.skip("a small file system cannot be mounted here")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_is_one_error_on_two_ranks_and_the_run_resumes(finished_loans, small_disk):
    compressed = ("simulate", finished_loans, "--out", small_disk, "--set", "storage.compress=true")
    assert "not enough disk space" in the_error(
        hpcmodels("run", "loans", "--out", small_disk, status=1)
    )
    (small_disk / "filler").write_bytes(bytes(7_000_000))
    assert "disk" in the_error(hpcmodels(*compressed, ranks=2, status=1))
    (small_disk / "filler").unlink()
    hpcmodels(*compressed)
    assert contents(small_disk, "tables/*.csv") == contents(finished_loans, "tables/*.csv")


def test_a_second_run_in_the_same_folder_is_refused(loans_copy):
    before = contents(loans_copy, *EVERYTHING)
    with open_run(loans_copy):
        done = hpcmodels("run", loans_copy, "--set", "parameters.frisch=0.2", status=2)
    assert "in use by another run" in the_error(done)
    assert contents(loans_copy, *EVERYTHING) == before


def test_a_folder_of_someone_elses_tables_is_refused(tmp_path):
    (tmp_path / "tables").mkdir()
    with pytest.raises(api.InputError, match="not a run folder"):
        api.run("loans", out=tmp_path)


def test_a_folder_from_a_later_release_is_refused(loans_copy):
    (loans_copy / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(api.InputError, match="format version 99"):
        api.run("loans", out=loans_copy)
