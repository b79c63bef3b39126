"""Between a model and a panel: targets from yours, and the model's own as a table."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from hpcmodels.data.arguments import Names, listed, reading_from
from hpcmodels.data.results import Out, Tables, output_file, save_all, save_table
from hpcmodels.empirics.options import require_within
from hpcmodels.errors import InputError
from hpcmodels.io.tables.reader import Source, read_table

if TYPE_CHECKING:
    from hpcmodels.workflow.jobs.job import JobSource


def loan_estimates(
    runs: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], *, out: Out = None
) -> Tables:
    """Run folders of the loan model side by side: the tables `table_iii` and its numbers."""
    from hpcmodels.data.loan_runs import loan_table

    return loan_table(listed(runs), out)


def loan_moments(
    file: Source,
    *,
    full_time: float = 1.0,
    replications: int = 200,
    seed: int = 1,
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> pd.DataFrame:
    """The loan model's moments in a person-year panel, as a table for `estimation.targets`."""
    from hpcmodels.models.loans.moments.observed import COLUMNS, observed_moments

    require_within("full_time", full_time, 0.001, 10_000)
    require_within("replications", replications, 2, 100_000)
    require_within("seed", seed, 0, 2**63)
    path = output_file(out, [file])
    table = read_table(file, COLUMNS, what="the panel", reading=reading_from(locals()))
    return save_table(path, observed_moments(table, full_time, replications, seed))


def targets(
    job: "JobSource",
    file: Source,
    *,
    person: str = "person",
    period: str = "period",
    first_period: int = 0,
    weight: str | None = None,
    replications: int = 500,
    seed: int = 1,
    out: Out = None,
) -> Tables:
    """The moments of an `own` model in a panel: the tables `targets` and `covariance`."""
    from hpcmodels.own.declaring.settings import Settings
    from hpcmodels.own.moments import panel
    from hpcmodels.workflow.jobs.job import load_job

    require_within("replications", replications, 2, 100_000)
    require_within("seed", seed, 0, 2**63)
    # The job may name the very files that are yet to be written.
    loaded = load_job(job, {"estimation.targets": None, "estimation.covariance": None})
    if not isinstance(loaded.settings, Settings):
        raise InputError(f"targets takes a model of your own, and not {loaded.model.name}.")
    table = read_table(file, [person, period], what="the panel")
    columns = panel.Columns(person, period, first_period, weight)
    return save_all(out, [file], panel.targets(table, loaded.settings, columns, replications, seed))


def panel(run: str | os.PathLike[str], *, columns: Names = (), out: Out = None) -> pd.DataFrame:
    """The simulated panel in a run folder, with one row for each person and period."""
    from hpcmodels.data.panels import panel_table

    path = output_file(out, [])
    return save_table(path, panel_table(run, listed(columns)))
