"""The commands that work on a user's data. Their defaults are those of `hpcmodels.data`."""

import re
from collections.abc import Callable
from typing import Any

import click

from hpcmodels.cli.options import Command
from hpcmodels.parallel.launcher import announced

Decorator = Callable[[Command], Command]
_MOST_ROWS = 60  # that are printed


@click.group()
def data() -> None:
    """Work on your own data: CSV, TSV, Excel, Stata or Parquet files."""


def _option(name: str, summary: str = "", default: Any = None, **more: Any) -> Decorator:
    """The default is only shown: an option that is not given is not passed on."""
    if isinstance(default, int | float):
        more.setdefault("type", type(default))
    shown = "" if default is None else f"  [default: {default}]"
    return click.option(*name.split(), help=(summary + shown).strip(), **more)


def _choice(name: str, summary: str, *choices: str) -> Decorator:
    return _option(name, summary, choices[0], type=click.Choice(choices, case_sensitive=False))


def _split(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    """Repeated, or separated by commas that are outside brackets."""
    parts = (part.strip() for text in given for part in re.split(r",(?![^()]*\))", text))
    return [part for part in parts if part] if given else None


def _names(name: str, summary: str, default: str | None = None) -> Decorator:
    return _option(name, summary, default, multiple=True, callback=_split, metavar="A,B")


def _threshold(context: click.Context, option: click.Parameter, text: str) -> Any:
    try:
        if "=" not in text:
            return float(text) if re.match(r"[\d.+-]", text) else text
        return {int(y): float(x) for y, x in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise click.BadParameter("write 35000, a column, or 2002=25347,2005=35000.") from None


_files = click.argument("files", metavar="FILE...", nargs=-1, required=True)
_file = click.argument("file")
_to_folder = _option("--out", "Save every table and figure here.", metavar="DIR")
_to_file = _option("--out", "Save the table as .csv, .parquet or .dta.", metavar="FILE")
_seed = _option("--seed", "Fixes the draws.", 1)
_countries = _names("--countries", "As the files name them.", "GRC,ITA,PRT,ESP")
_first_year, _last_year = _option("--first-year", "", 1980), _option("--last-year", "", 2015)


def _command(*shown: str) -> Callable[[Command], click.Command]:
    """Call the function of the same name, and print its table, or those of its tables `shown`."""

    def decorate(described: Command) -> click.Command:
        def run(**options: Any) -> None:
            from hpcmodels import data as calls

            given = {name: value for name, value in options.items() if value not in (None, ())}
            result = getattr(calls, described.__name__)(**given)
            is_share = isinstance(result, dict) and not result
            if announced()[2] == 0 and not is_share:
                _print({n: result[n] for n in shown if n in result} or {"": result}, given)

        command = data.command()(described)
        command.callback = run
        return command

    return decorate


def _print(tables: dict[str, Any], options: dict[str, Any]) -> None:
    from hpcmodels.report.tables import to_text

    for title, table in tables.items():
        if title.endswith("_fit"):  # likelihoods differ in their later digits
            table = table.assign(value=table["value"].map("{:.9g}".format))
        rows = len(table) if len(table) <= _MOST_ROWS else 10
        whole = {name: str for name in table if str(name).lower().endswith(("year", "id"))}
        click.echo(to_text(table.head(rows).astype(whole)))
        click.echo("" if rows == len(table) else f"... and {len(table) - rows:,} more rows\n")
    click.echo(
        f"Saved: {options['out']}" if "out" in options else "To save the results, add --out."
    )


@_command("moments")
@_files
@_countries
@_first_year
@_last_year
@_option("--smoothing", "Of the HP filter.", 6.25)
@_choice("--surplus", "The primary surplus: as reported, or from debt.", "edp", "constructed")
@_option("--safe-country", "Whose short rate is the safe one.", "DEU")
@_to_folder
def cycle() -> None:
    """Business-cycle moments from AMECO's files or a tidy table."""


@_command("trends")
@_files
@_countries
@_first_year
@_last_year
@_choice("--measure", "", "lnp", "lep", "lhp", "lcp", "tfp")
@_choice("--labour-share", "The exponent on labour.", "pooled", "country", "yearly")
@_choice("--trend", "One slope for all, or each country's own.", "common", "country")
@_choice("--slope", "Mean log growth, or least squares.", "growth", "ols")
@_option("--trend-until", "The last year used for the slope.", 2009)
@_choice("--normalise", "What countries are given in common.", "both", "mean", "sd", "none")
@_to_folder
def productivity() -> None:
    """Detrended productivity from AMECO and the Penn World Table."""


@_command("regime_estimates", "regime_fit", "process_moments")
@_files
@_option("--column", "The series in FILE. Without it, productivity is used.", metavar="NAME")
@_option("--regimes", "", 3)
@_option("--order", "1 for an AR(1) in each regime, 0 for none.", 1)
@_option("--starts", "Random starts of EM.", 50_000)
@_option("--start", "One more start, such as a saved regime_estimates.csv.", metavar="FILE")
@_seed
@_option("--least-sd", "The floor of a shock's s.d.", 0.002)
@_option("--least-share", "Of time in each regime, to be admissible.", 0.05)
@_choice("--initial", "The law of the first regime.", "estimated", "stationary")
@_choice("--errors", "The source of standard errors.", "score", "hessian")
@_option("--nodes", "Of the chain, for each regime.", 9)
@_choice("--discretisation", "How the chain is made.", "rouwenhorst", "conditional_moments")
@_option("--rescale", "Give the chain the sample's s.d. over mean.", is_flag=True)
@_option("--threads", "Threads per rank.", "the rank's share of cores", type=int)
@_option("--task", "Do only share I of the starts, counting from 1.", type=int, metavar="I")
@_option(
    "--tasks", "The shares. Under sbatch --array, both come from SLURM.", type=int, metavar="N"
)
@_to_folder
def regimes() -> None:
    """Markov regime switching, and its discretised chain."""


@_command()
@click.argument("rates", metavar="FILE...", nargs=-1, required=True)
@_option("--panel", "Add the measures to this table's rows.", metavar="FILE")
@_choice("--frequency", "", "annual", "quarterly", "monthly")
@_option("--lambda lambdas", "How fast weights rise. Repeatable.", 1.0, multiple=True)
@_option("--lag", "Periods left out, besides the current one.", 1)
@_option("--state-rates", "Add the state measure, from these rates.", metavar="FILE")
@_option("--personal", "Add the personal measure.", is_flag=True)
@_option("--average-gaps", "Fill a year without an interview from both sides.", is_flag=True)
@_option("--interpolate", "Bridge gaps in the national rates with straight lines.", is_flag=True)
@_to_file
def experience() -> None:
    """Lifetime-weighted unemployment, from national rates."""


@_command("coefficients", "regression_fit")
@_file
@_option("--design", "psid, msc, cex or nielsen. Other options replace its parts.", metavar="NAME")
@_option("--outcome", 'A column, or a term such as "log(spending + 1)".', metavar="TERM")
@_names("--measures", "The regressors of interest.")
@_names("--controls", "Numeric controls.")
@_names("--categorical", "Controls that enter as dummies.")
@_names("--absorb", "Fixed effects. A:B is one for each pair.")
@_names("--cluster", "One or two groupings. Without it, errors are robust.")
@_option("--weight", metavar="TERM")
@_names("--keep", 'Conditions on rows, such as "25 <= age <= 75".')
@_to_folder
def regress() -> None:
    """Least squares with absorbed effects, weights and clustering."""


@_command("bunching")
@_file
@_option(
    "--threshold",
    "A number, a column, or one from each year on: 2002=25347,2005=35000.",
    required=True,
    callback=_threshold,
)
@_option("--income", "", "income", metavar="COLUMN")
@_names("--by", "Estimate for each group, as in year,sex.")
@_option("--weight", metavar="COLUMN")
@_option("--width", "Of a bin.", 500.0)
@_option("--bins", "On each side of the threshold.", 20)
@_option("--below", "Bins in which people bunch.", 5)
@_option("--above", "Bins that they leave.", "those that balance the masses", type=int)
@_option("--polynomial", "The curve's degree, in place of a spline.", type=int)
@_option("--replications", "Of the bootstrap.", 1000)
@_seed
@_to_folder
def bunching() -> None:
    """Excess mass below a threshold, with bootstrap errors."""


@_command("table_iii")
@click.argument("runs", metavar="FOLDER...", nargs=-1, required=True)
@_to_folder
def loan_estimates() -> None:
    """The loan model's estimates in several runs, beside the article's."""


@_command()
@_file
@_option("--full-time", "The hours of a full-time worker, in the panel's unit.", 1.0)
@_option("--replications", "Of the bootstrap.", 200)
@_seed
@_to_file
def loan_moments() -> None:
    """The loan model's 44 targets, from a person-year panel."""


@_command("targets")
@click.argument("job")
@_file
@_option("--person", "", "person", metavar="COLUMN")
@_option("--period", "", "period", metavar="COLUMN")
@_option("--first-period", "That column's value in the model's period 0, such as an age.", 0)
@_option("--weight", metavar="COLUMN")
@_option("--replications", "Of the bootstrap.", 500)
@_seed
@_to_folder
def targets() -> None:
    """The moments of your own model JOB in a panel, with their covariance."""


@_command()
@click.argument("run")
@_names("--columns", "The variables to keep.", "all")
@_to_file
def panel() -> None:
    """The simulated panel in the folder RUN, as a table."""
