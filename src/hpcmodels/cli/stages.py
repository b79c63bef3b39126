"""The commands that run a job's stages."""

from typing import Any

import click

from hpcmodels.cli.options import run_options


def execute(stage: str, job: str, options: dict[str, Any]) -> None:
    """Bring a stage up to date, then print its main table and where the results are."""
    from hpcmodels.report.page import PAGE
    from hpcmodels.report.tables import to_text
    from hpcmodels.workflow.runner import open_run

    with open_run(job, **options) as runner:
        runner.ensure(stage)
        if not runner.team.leads:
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


def _command(name: str, stage: str, summary: str) -> click.Command:
    @click.command(name, help=summary)
    @run_options
    def command(job: str, **options: Any) -> None:
        execute(stage, job, options)

    return command


COMMANDS = (
    _command("run", "report", "Run every stage that JOB lists, resuming; end with the report."),
    _command("solve", "solve", "Solve the model and store its policies."),
    _command("simulate", "simulate", "Simulate the model and compute its moments."),
    _command("verify", "verify", "Check accuracy against the plain solver and finer grids."),
    _command("report", "report", "Write report.html, the figures and the LaTeX tables."),
)
