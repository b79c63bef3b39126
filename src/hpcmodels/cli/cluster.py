"""The commands for job arrays and SLURM."""

from typing import Any

import click

from hpcmodels.cli.options import job_options, run_options


@click.command()
@click.option("--stage", metavar="NAME", help="[default: every stage that tasks have worked on]")
@run_options
def merge(job: str, stage: str | None, **options: Any) -> None:
    """Check the output of an array's tasks, and make it one array."""
    from hpcmodels.workflow.arrays import shares
    from hpcmodels.workflow.runs.runner import join_run

    with join_run(job, **options) as runner:
        stages, plan = shares.merge(runner, stage), runner.plan
        for name in stages if runner.team.leads else ():
            if name == "solve":
                click.echo(f"Policies: {plan.policies().path}")
            elif not plan.is_fresh(name):
                click.echo(f"Every task of {name} is done. Finish it with: {plan.command(name)}")


@click.command()
@job_options
@click.option(
    "--cluster",
    required=True,
    metavar="FILE",
    help="A cluster profile, or the name of a built-in one: local, generic.",
)
@click.option("--dry-run", is_flag=True, help="Show the scripts; write and submit nothing.")
@click.option("--quiet", is_flag=True, help="Do not state the size of the solve.")
def submit(job: str, dry_run: bool, **options: Any) -> None:
    """Submit what JOB still lacks, as dependent SLURM jobs and arrays."""
    from hpcmodels import api
    from hpcmodels.report.tables import to_text

    steps = api.submit(job, dry_run=dry_run, **options)
    if steps.empty:
        click.echo("Nothing to submit: every stage is up to date.")
        return
    if dry_run:
        for path, script in zip(steps["path"], steps["script"], strict=True):
            click.echo(f"==> {path} <==\n{script}")
    click.echo(to_text(steps.drop(columns=["path", "script", *["job"] * dry_run])))
    if dry_run:
        click.echo("\nNothing was submitted.")


COMMANDS = (merge, submit)
