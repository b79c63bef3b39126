"""The manual's commands, job files and links."""

import re
import runpy
import shlex
import shutil

import click
import pandas as pd
import pytest

from hpcmodels.cli.main import hpcmodels as group
from hpcmodels.workflow.jobs.job import load_job, require_stage
from hpcmodels.workflow.jobs.registry import installed_models
from support import ROOT, SMALL_LOANS, hpcmodels, sets

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
STAGES = ("simulate", "verify", "estimate", "infer", "profile", "sweep", "compare", "optimize")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def arguments(line):
    command = line.partition("hpcmodels ")[2].removesuffix("; done").replace("$i", "1")
    return shlex.split(command, comments=True)


def commands(page):
    """Every `hpcmodels` command in a shell block or in backticks, except those with a blank."""
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    lines += re.findall(r"`(hpcmodels [^`]+)`", page.read_text())
    found = [arguments(line) for line in lines if "hpcmodels " in line]
    return [words for words in found if not {"JOB", "...", "…"} & set(words)]


def parse(words):
    command = group
    while isinstance(command, click.Group) and words:
        command, words = command.commands[words[0]], words[1:]
    return command.make_context(command.name, list(words)) if words else None


@pytest.mark.parametrize(
    "words", [words for page in PAGES for words in commands(page)], ids=" ".join
)
def test_each_command_parses_and_its_job_loads(words, monkeypatch):
    monkeypatch.chdir(ROOT)
    context = parse(words)
    job = context.params.get("job", "") if context else ""
    if job in installed_models() or job.startswith(("jobs/", "examples/")):
        assert job in installed_models() or (ROOT / job).exists()
        overrides = context.params["overrides"]
        if not re.search(r"\.(csv|zip|dta)|from_data", " ".join(words)):  # the user brings these
            model = load_job(job, overrides).model
            if words[0] in STAGES:
                require_stage(model, words[0])


@every_page
def test_job_files_load(page, tmp_path):
    (tmp_path / "my_moments.csv").write_text("moment,value\nhours_mean,1\nage_slope,0.07\n")
    for text in blocks(page, "toml"):
        if named := re.match(r'model = "(\w+)"', text):
            (tmp_path / "job.toml").write_text(text)
            assert load_job(tmp_path / "job.toml").model.name == named[1]


@every_page
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_tutorial_runs_at_a_small_size(tmp_path):
    page = ROOT / "docs" / "tutorial.md"
    (tmp_path / "mine.toml").write_text(blocks(page, "toml")[0])
    for folder in ("jobs", "hpc"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    small = sets(SMALL_LOANS | {"compare.people": 2000})
    printed = {}
    for line in "".join(blocks(page, "sh")).splitlines():
        words = arguments(line)
        # Other tests run these, on grids that are fine enough to verify.
        if words[0] not in ("run", "verify"):
            ranks = 2 if line.startswith("mpiexec") else 1
            printed[words[0]] = hpcmodels(*words, *small, ranks=ranks, cwd=tmp_path).stdout
    estimates = pd.read_csv(tmp_path / "runs/mine/tables/estimates.csv")
    assert list(estimates["parameter"]) == ["sd_initial", "wage_age"]
    assert (estimates["std_error"] > 0).all()
    assert "flat_5" in printed["compare"]


def test_the_api_reference_is_that_of_todays_docstrings():
    script = runpy.run_path(ROOT / "scripts" / "api_reference.py")
    assert script["page"]() == script["PAGE"].read_text()
