"""Summaries, means in bins, and bunching."""

from hpcmodels.cli.data.options import (
    command,
    file,
    keep,
    names,
    option,
    reading,
    seed,
    threshold,
    to_folder,
)


@command("summary")
@file
@names("--variables", "Columns or terms.", "every column of numbers")
@names("--by", "Summarise each group, as in year,sex.")
@option("--weight", metavar="TERM")
@option("--counts", "A weight is a number of identical rows.", is_flag=True)
@names("--percentiles", "", "10,50,90", float)
@names(
    "--winsorize --winsorise winsorize",
    "A percent for both tails, such as 2, or two percentiles.",
    kind=float,
)
@keep
@reading
@to_folder
def summarize() -> None:
    """Count, mean, s.d. and percentiles, by group."""


@command("binscatter")
@file
@option("--x", "The variable that is cut into bins.", required=True, metavar="TERM")
@option("--y", "The variable whose means are taken.", required=True, metavar="TERM")
@option("--bins", "With equal numbers of rows, or on each side of a threshold.", 20)
@option("--width", "Bins of this width instead. With a threshold, the default is 500.", type=float)
@threshold(required=False)
@names("--by", "A panel for each group.")
@option("--weight", metavar="TERM")
@option("--cluster", "For the intervals. Without it, rows are independent.", metavar="TERM")
@keep
@reading
@to_folder
def binscatter() -> None:
    """A variable's mean in bins of another, over the density."""


@command("bunching", "count_ratio_fit")
@file
@threshold(required=True)
@option("--income", "", "income", metavar="COLUMN")
@names("--by", "Estimate for each group, as in year,sex.")
@option("--weight", metavar="COLUMN")
@option("--width", "Of a bin.", 500.0)
@option("--bins", "On each side of the threshold.", 20)
@option("--below", "Bins in which people bunch.", 5)
@option("--above", "Bins that they leave.", "those that balance the masses", type=int)
@option("--polynomial", "The curve's degree, in place of a spline.", type=int)
@option("--replications", "Of the bootstrap.", 1000)
@seed
@option("--window", "Of the count ratio, on each side.", "the bins below", type=float)
@option("--against", "Plot each group's count ratio against its mean of this.", metavar="TERM")
@keep
@reading
@to_folder
def bunching() -> None:
    """Excess mass below a threshold, with bootstrap errors."""
