"""Several estimations of the loan model in one table."""

import os
from collections.abc import Sequence
from pathlib import Path

from hpcmodels.data.results import Out, Tables, save_all
from hpcmodels.errors import InputError
from hpcmodels.io.files import write_bytes
from hpcmodels.models.loans.figures.estimate_tables import Run, side_by_side
from hpcmodels.models.loans.settings import Settings
from hpcmodels.parallel.launcher import announced
from hpcmodels.report.tables import to_latex
from hpcmodels.workflow.runs.runner import make_plan


def _finished(folder: Path) -> Run:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a run folder.")
    plan = make_plan(folder, None, None)
    if not isinstance(settings := plan.job.settings, Settings):
        raise InputError(f"{folder} holds a run of the {plan.model.name} model, not of loans.")
    if not plan.is_fresh("estimate"):
        raise InputError(f"{folder} has no estimates. First run: {plan.command('infer')}")
    return Run(str(folder), settings, plan.tables(*filter(plan.is_fresh, ("estimate", "infer"))))


def loan_table(folders: Sequence[str | os.PathLike[str]], out: Out) -> Tables:
    if not folders:
        raise InputError("name at least one run folder.")
    paths = dict.fromkeys(Path(folder).expanduser() for folder in folders)
    tables = save_all(out, (), side_by_side([_finished(path) for path in paths]))
    if out is not None and announced()[2] == 0:
        write_bytes(
            Path(out).expanduser() / "table_iii.tex", to_latex(tables["table_iii"]).encode()
        )
    return tables
