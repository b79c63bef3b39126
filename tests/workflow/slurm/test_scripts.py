"""What `submit` would do. These tests need no SLURM."""

import re
import subprocess

import pytest

from hpcmodels import api
from hpcmodels.api import HpcmodelsError, InputError
from support import ROOT
from toy import Toy


@pytest.fixture
def toy(tmp_path, monkeypatch):
    return Toy(tmp_path, monkeypatch)


def steps(toy, profile="# the defaults", **options):
    (toy.control / "cluster.toml").write_text(profile)
    return api.submit(toy.job, cluster="cluster.toml", dry_run=True, **options).set_index("step")


def test_a_dry_run_shows_the_size_and_the_scripts_and_writes_nothing(toy):
    done = toy.command("submit", "--cluster", "local", "--dry-run")
    assert "10 units, which take 4.0 kB in 20 files" in done.stderr
    assert re.findall(r"==> runs/toy/slurm/(.*)\.sbatch", done.stdout) == [
        "solve",
        "solve-merge",
        "simulate",
        "report",
    ]
    assert "#SBATCH --array=1-7\n" in done.stdout
    assert not toy.out.parent.exists()


@pytest.mark.parametrize("profile", sorted(ROOT.glob("hpc/*.toml")), ids=lambda path: path.stem)
def test_each_profile_is_built_in_and_gives_valid_scripts(toy, profile):
    scripts = api.submit(toy.job, cluster=profile, dry_run=True)["script"]
    assert scripts.equals(api.submit(toy.job, cluster=profile.stem, dry_run=True)["script"])
    subprocess.run(["bash", "-n"], input="\n".join(scripts), text=True, check=True)


def test_stages_come_after_all_that_they_need_even_if_the_job_does_not_list_it(toy):
    toy.write('stages = ["infer", "simulate", "estimate"]')
    assert " ".join(steps(toy).index) == (
        "estimate estimate-merge estimate-finish solve solve-merge simulate "
        "infer infer-merge infer-finish report"
    )


def test_a_solve_that_is_one_piece_is_one_mpi_job(toy):
    toy.write(model="CHAINED")
    found = steps(toy, 'launcher = "srun --mpi=pmi2"\n[job]\nranks = 6')
    assert found["ranks"].to_dict() == {"solve": 6, "simulate": 6, "report": 1}
    assert "exec srun --mpi=pmi2 " in found["script"]["solve"]
    assert "--array" not in found["script"]["solve"]


def test_the_most_specific_resources_win_and_options_add_up(toy):
    profile = """
        time = "10"
        options = ["--qos=a"]
        modules = ["mpi/4"]
        [array]
        time = "20"
        at_once = 2
        [steps.simulate]
        time = "30"
        options = ["--comment=two words"]
    """
    scripts = steps(toy, profile)["script"]
    assert [re.search("--time=(.*)", text)[1] for text in scripts] == ["20", "10", "30", "10"]
    assert "--array=1-10%2\n" in scripts["solve"]
    assert '--qos=a\n#SBATCH --comment="two words"\n' in scripts["simulate"]
    assert all("\nmodule load mpi/4\n" in text for text in scripts)


def test_only_what_is_missing_or_damaged_is_planned(toy):
    for task in (1, 3, 4):
        api.solve(toy.job, task=task, tasks=4)
    (toy.unfinished() / "policy/3.0").write_bytes(b"cut")
    assert steps(toy)["array"]["solve"] == "2,4"
    for task in (2, 4):
        api.solve(toy.job, task=task, tasks=4)
    assert list(steps(toy).index) == ["solve-merge", "simulate", "report"]
    api.simulate(toy.job)
    assert list(steps(toy).index) == ["report"]
    api.run(toy.job)
    assert steps(toy).empty
    assert steps(toy, overrides={"parameters.scale": 2})["array"]["solve"] == "1-10"


@pytest.mark.parametrize(
    ("profile", "named"),
    [
        ('partiton = "a"', 'Did you mean "partition"'),
        ('partition = "a\\nb"', "is not a name"),
        ('[array]\ntime = "2 hours"', "array.time"),
        ('memory_per_core = "lots"', "memory_per_core"),
        ("[array]\ntasks = 0", "at least 1"),
        ('options = ["--array=1-3"]', "submit sets itself"),
        ('options = ["--qos=a\\necho"]', "long sbatch option"),
        ("[steps.simulat]\nranks = 2", 'Did you mean "simulate"'),
        ("[job]\nranks = 3\nranks_per_task = 2", "does not divide"),
        ('launcher = ""', "must be a command"),
        ("ranks = ", "not valid TOML"),
    ],
)
def test_a_bad_profile_is_refused_with_the_cause(toy, profile, named):
    with pytest.raises(InputError, match=named):
        steps(toy, profile)


def test_an_unknown_profile_is_refused_with_the_nearest_name(toy):
    with pytest.raises(InputError, match='Did you mean "generic"'):
        api.submit(toy.job, cluster="hpc/generik.toml", dry_run=True)


def test_a_solve_that_the_disk_cannot_hold_is_not_submitted(toy):
    with pytest.raises(HpcmodelsError, match="not enough disk space"):
        steps(toy, overrides={"grid.points": 10**15})


def test_without_slurm_submit_says_what_to_do_instead(toy, monkeypatch):
    monkeypatch.setenv("PATH", str(toy.control))
    with pytest.raises(InputError, match="no sbatch on PATH"):
        api.submit(toy.job, cluster="local")
    assert not toy.out.exists()
