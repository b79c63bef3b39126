"""Between a model and a panel."""

import click

from hpcmodels.cli.data.options import (
    command,
    file,
    names,
    option,
    reading,
    seed,
    to_file,
    to_folder,
)


@command()
@file
@option("--full-time", "The hours of a full-time worker, in the panel's unit.", 1.0)
@option("--replications", "Of the bootstrap.", 200)
@seed
@reading
@to_file
def loan_moments() -> None:
    """The loan model's 44 targets, from a person-year panel."""


@command("table_iii")
@click.argument("runs", metavar="FOLDER...", nargs=-1, required=True)
@to_folder
def loan_estimates() -> None:
    """The loan model's estimates in several runs, beside the article's."""


@command("targets")
@click.argument("job")
@file
@option("--person", "", "person", metavar="COLUMN")
@option("--period", "", "period", metavar="COLUMN")
@option("--first-period", "That column's value in the model's period 0, such as an age.", 0)
@option("--weight", metavar="COLUMN")
@option("--replications", "Of the bootstrap.", 500)
@seed
@to_folder
def targets() -> None:
    """The moments of your own model JOB in a panel, with their covariance."""


@command()
@click.argument("run")
@names("--columns", "The variables to keep.", "all")
@to_file
def panel() -> None:
    """The simulated panel in the folder RUN, as a table."""
