"""The commands that run a job's stages."""

from collections.abc import Callable
from typing import Any

import click

from hpcmodels.cli.options import Command, array_options, run_options


def execute(stage: str, job: str, options: dict[str, Any]) -> None:
    """Bring a stage up to date, then print its main table and where the results are."""
    from hpcmodels.report.page import PAGE
    from hpcmodels.report.tables import to_text
    from hpcmodels.workflow.arrays.shares import open_stage

    with open_stage(stage, job, **options) as runner:
        if not (runner and runner.team.leads):
            return
        plan = runner.plan
        for shown in plan.job.stages if stage == "report" else [stage]:
            if study := plan.model.studies.get(shown):
                click.echo(f"\n{to_text(plan.tables(shown)[study.headline])}\n")
        if stage == "solve":
            click.echo(f"Policies: {runner.policies.path}")
        elif stage == "report":
            click.echo(f"Report: {plan.folder.path / PAGE}")
        else:
            click.echo(f"Tables: {plan.folder.path / 'tables'}")


@click.command()
@click.option("--stage", metavar="NAME", help="Run only this stage, and what it needs.")
@array_options
def run(job: str, stage: str | None, **options: Any) -> None:
    """Run every stage that JOB lists, resuming; end with the report."""
    execute(stage or "report", job, options)


def _command(stage: str, accepts: Callable[[Command], Command], summary: str) -> click.Command:
    @click.command(stage, help=summary)
    @accepts
    def command(job: str, **options: Any) -> None:
        execute(stage, job, options)

    return command


COMMANDS = (
    run,
    _command("solve", array_options, "Solve the model and store its policies."),
    _command("simulate", run_options, "Simulate the model and compute its moments."),
    _command("estimate", array_options, "Estimate by the simulated method of moments."),
    _command("infer", array_options, "Compute standard errors, tests and sensitivity."),
    _command("profile", run_options, "Trace the objective along parameters, for intervals."),
    _command("sweep", array_options, "Compute moments and the objective over parameter values."),
    _command("compare", array_options, "Set contracts or economies side by side, with welfare."),
    _command("optimize", array_options, "Find the best budget-neutral contract of each family."),
    _command("verify", run_options, "Check accuracy against the plain solver and finer grids."),
    _command("report", run_options, "Write report.html, the figures and the LaTeX tables."),
)
