"""Least squares, and GMM for dynamic panels."""

from hpcmodels.cli.data.options import (
    choice,
    command,
    file,
    keep,
    names,
    option,
    reading,
    to_folder,
)
from hpcmodels.cli.options import Command


def _model(described: Command) -> Command:
    for decorate in (
        names("--categorical", "Controls that enter as dummies."),
        names("--controls", "Numeric controls."),
        names("--measures", "The regressors of interest."),
        option("--outcome", 'A column, or a term such as "log(spending + 1)".', metavar="TERM"),
        option(
            "--design",
            "psid, msc, cex or nielsen. Other options replace its parts.",
            metavar="NAME",
        ),
    ):
        described = decorate(described)
    return described


@command("coefficients", "regression_fit", "regression_table")
@file
@_model
@names("--absorb", "Fixed effects. A:B is one for each pair.")
@names("--cluster", "One or two groupings. Without it, errors are robust.")
@option("--weight", metavar="TERM")
@keep
@option(
    "--spec specifications",
    'A column of the table, as changes to the above: "name=Within; absorb=id". Repeatable.',
    multiple=True,
    metavar="PARTS",
)
@option("--event", "Add its leads and lags, and plot their coefficients.", metavar="TERM")
@option("--leads", "Waves before the event.", 3)
@option("--lags", "Waves after the event.", 3)
@option("--base", "A wave to leave out, such as -1.", type=int)
@option("--unlimited", "Go past the limits on size.", is_flag=True)
@reading
@to_folder
def regress() -> None:
    """Least squares with absorbed effects, weights and clustering."""


@command("coefficients", "gmm_fit")
@file
@_model
@option("--lags", "Of the outcome, as regressors.", 1)
@names(
    "--instruments",
    "Variables that their own lags instrument, as in w:1-3 or w:2-. Other regressors are their "
    "own instruments.",
    "the outcome:2-",
)
@choice("--method", "", "system", "difference")
@option("--steps", "1, or 2 with Windmeijer's errors.", 1)
@option("--collapse", "One instrument for each lag, and not for each lag and wave.", is_flag=True)
@option("--cluster", "A grouping of whole units.", "the unit", metavar="TERM")
@keep
@reading
@to_folder
def gmm() -> None:
    """Difference and system GMM for dynamic panels."""
