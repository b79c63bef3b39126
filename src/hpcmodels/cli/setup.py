"""The commands that compute nothing: they start a job, or look at a run or at the machine."""

from typing import Any

import click

from hpcmodels.cli.options import job_options
from hpcmodels.errors import HpcmodelsError
from hpcmodels.parallel.launcher import announced


@click.command()
@click.argument("name")
@click.option(
    "--model",
    help="A built-in model, a Python file, or an example to copy: life_cycle or retirement.  "
    "[default: NAME if that is one, else loans]",
)
def init(name: str, model: str | None) -> None:
    """Write a commented job file, NAME.toml, to edit."""
    from hpcmodels import api

    path = api.init(name, model=model)
    click.echo(f"Wrote {path}. Edit it, then: hpcmodels run {path}")


@click.command()
@job_options
def status(job: str, **options: Any) -> None:
    """Show what is done, running, failed or missing."""
    from hpcmodels import api
    from hpcmodels.report.tables import to_text

    click.echo(to_text(api.status(job, **options)))


@click.command()
@click.option("--out", metavar="DIR", help="The run folder to check.  [default: runs]")
def doctor(out: str | None) -> None:
    """Check MPI, threads, the kernel cache, the run folder and SLURM."""
    from hpcmodels import api
    from hpcmodels.report.tables import to_text

    checks = api.doctor(out=out)
    if announced()[2] == 0:
        click.echo(to_text(checks))
    if problems := list(checks.loc[checks["state"] == "problem", "check"]):
        raise HpcmodelsError(f"there is a problem with: {', '.join(problems)}.")


COMMANDS = (init, status, doctor)
