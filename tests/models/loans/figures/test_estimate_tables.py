"""The five columns of the article's Table III."""

import numpy as np
import pandas as pd
import pytest

from hpcmodels import api, data
from hpcmodels.models.loans.figures import article
from hpcmodels.models.loans.figures.estimate_tables import Run, side_by_side
from hpcmodels.workflow.jobs.job import load_job
from support import ROOT, SMALL_LOANS

JOBS = ("no_frictions", "fixed_cost", "calvo", "calvo_cost", "estimation")


def at_the_published_estimates(job):
    settings = load_job(ROOT / f"jobs/loans_{job}.toml").settings
    names = settings.estimation.free_names
    values = [getattr(settings.parameters, name) for name in names]
    tables = {
        "estimates": pd.DataFrame({"parameter": names, "estimate": values, "std_error": 0.002}),
        "estimation_summary": pd.DataFrame({"statistic": ["objective"], "value": [1.0]}),
        "estimation_fit": pd.DataFrame({"moment": settings.estimation.matched}),
    }
    return Run(job, settings, tables)


def test_the_five_jobs_are_the_articles_columns_in_its_units():
    tables = side_by_side([at_the_published_estimates(job) for job in reversed(JOBS)])
    shown, numbers = tables["table_iii"].set_index("Parameter"), tables["table_iii_numbers"]
    assert list(shown)[1:] == list(article.MODELS)
    assert list(shown.loc["Targets"])[1:] == ["42", "42", "42", "42", "44"]
    assert list(shown.loc["high_cost, $"])[1:] == [*4 * ["infinite"], "3,191 (80)"]
    assert (numbers["estimated"] == numbers["article_std_error"].notna()).all()
    fixed = numbers[~numbers["estimated"]]
    assert (fixed["estimate"] == fixed["article"]).all()
    # The default parameters are the author's own. The article prints 9.667 for his 9.657.
    baseline = (
        numbers[numbers["column"] == "(5) Baseline"].set_index("parameter").drop("wage_level")
    )
    assert list(baseline["estimate"]) == pytest.approx(
        list(baseline["article"]), rel=1e-3, abs=6e-4
    )
    slope = (10 ** (0.426075 + 1e-6) - 10**0.426075) / 1e-6
    assert baseline.loc["disutility", "std_error"] == pytest.approx(0.002 * slope, rel=1e-4)


@pytest.mark.parametrize("job", ["calvo", "estimation"])
def test_the_six_key_moments_have_half_of_the_weight(job):
    estimation = load_job(ROOT / f"jobs/loans_{job}.toml").settings.estimation
    weights = np.sort([estimation.importance[name] for name in estimation.matched])
    assert [weights[-6:].sum(), weights[:-6].sum()] == pytest.approx([len(weights) / 2] * 2)


def test_run_folders_are_set_side_by_side_and_one_without_estimates_is_named(tmp_path):
    brief = {"estimation.sobol_points": 0, "estimation.evaluations": 0, "estimation.levels": []}
    brief |= {"estimation.leave_out": ["bunching_persistence", "bunching_ratio_debt_q4_over_q1"]}
    options = {"overrides": SMALL_LOANS | brief, "quiet": True}
    api.estimate(ROOT / "jobs/loans_calvo.toml", out=tmp_path / "calvo", **options)
    table = data.loan_estimates(tmp_path / "calvo", out=tmp_path / "out")["table_iii"]
    assert list(table["(3) Calvo"][:2]) == ["0.149", "0.084 (0.001)"]
    assert "0.084 (0.001)" in (tmp_path / "out/table_iii.tex").read_text()
    api.solve("loans", out=tmp_path / "solved", **options)
    with pytest.raises(api.InputError, match="solved has no estimates"):
        data.loan_estimates([tmp_path / "calvo", tmp_path / "solved"])
