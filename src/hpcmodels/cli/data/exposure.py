"""Lifetime-weighted unemployment."""

import click

from hpcmodels.cli.data.options import (
    choice,
    command,
    names,
    option,
    reading,
    series,
    to_file,
)


@command()
@click.argument("rates", metavar="FILE...", nargs=-1, required=True)
@option("--panel", "Add the measures to this table's rows.", metavar="FILE")
@choice("--frequency", "", "annual", "quarterly", "monthly")
@option("--lambda lambdas", "How fast weights rise. Repeatable.", 1.0, multiple=True)
@option("--lag", "Periods left out, besides the current one.", 1)
@option("--state-rates", "Add the state measure, from these rates.", metavar="FILE")
@option("--personal", "Add the personal measure.", is_flag=True)
@option("--spouse", "Add the measures of a spouse, and the couple's means.", is_flag=True)
@option("--average-gaps", "Fill a year without an interview from both sides.", is_flag=True)
@option("--interpolate", "Bridge gaps in the national rates with straight lines.", is_flag=True)
@series
@reading
@names("--rates-time", "As --time, for the rates when there is a panel.")
@option("--panel-sheet", "As --sheet, for the panel.", metavar="NAME")
@option("--plots", "Save plots of cohorts and of sample lives here.", metavar="DIR")
@names("--cohorts", "The years of birth to plot.", kind=int)
@names("--lives", "The people in the panel to plot, by identifier.")
@to_file
def experience() -> None:
    """Lifetime-weighted unemployment, from national rates."""
