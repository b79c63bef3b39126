"""What the data commands share. Their defaults are those of `hpcmodels.data`."""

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
    """Work on your own data: CSV, Excel, Stata, SPSS, SAS or Parquet files."""


def option(name: str, summary: str = "", default: Any = None, **more: Any) -> Decorator:
    """The default is only shown: an option that is not given is not passed on."""
    if isinstance(default, int | float):
        more.setdefault("type", type(default))
    shown = "" if default is None else f"  [default: {default}]"
    return click.option(*name.split(), help=(summary + shown).strip(), **more)


def choice(name: str, summary: str, *choices: str) -> Decorator:
    return option(name, summary, choices[0], type=click.Choice(choices, case_sensitive=False))


def names(name: str, summary: str, default: str | None = None, kind: Any = str) -> Decorator:
    """Repeated, or separated by commas that are outside brackets."""

    def split(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> Any:
        from hpcmodels.empirics.regression.designs import split_terms

        convert = click.types.convert_type(kind).convert
        parts = [convert(part, parameter, context) for text in given for part in split_terms(text)]
        return parts if given else None

    return option(name, summary, default, multiple=True, callback=split, metavar="A,B")


def _threshold(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    try:
        if text is None or "=" not in text:
            return float(text) if text and re.match(r"[\d.+-]", text) else text
        return {int(y): float(x) for y, x in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise click.BadParameter("write 35000, a column, or 2002=25347,2005=35000.") from None


def threshold(required: bool) -> Decorator:
    summary = "A number, a column, or one from each year on: 2002=25347,2005=35000."
    return option("--threshold", summary, required=required, callback=_threshold)


def reading(described: Command) -> Command:
    """The options that say how to read a file."""
    origins = click.Choice(("excel", "stata", "sas", "unix"), case_sensitive=False)
    for decorate in (
        option("--dates", "Whose count of days a date is, if it is a bare number.", type=origins),
        names("--time", "The column of dates or waves, or those of a year and its part."),
        option("--id", "The column of people, firms or countries.", metavar="COLUMN"),
        option("--sheet", "A workbook's sheet, or a file in a ZIP archive.", metavar="NAME"),
    ):
        described = decorate(described)
    return described


files = click.argument("files", metavar="FILE...", nargs=-1, required=True)
file = click.argument("file")
to_folder = option("--out", "Save every table and figure here.", metavar="DIR")
to_file = option("--out", "Save the table as .csv, .parquet or .dta.", metavar="FILE")
seed = option("--seed", "Fixes the draws.", 1)
series = option(
    "--series",
    "Which of a file's series: a heading, a label or COLUMN=LABEL. Repeatable.",
    multiple=True,
    metavar="NAME",
)
keep = names("--keep", 'Conditions on rows, such as "25 <= age <= 75".')


def command(*shown: str) -> Callable[[Command], click.Command]:
    """Call the function of the same name, and print its table, or those of its tables `shown`."""

    def decorate(described: Command) -> click.Command:
        def run(**options: Any) -> None:
            from hpcmodels import data as calls

            given = {name: value for name, value in options.items() if value not in (None, ())}
            result = getattr(calls, described.__name__)(**given)
            is_share = isinstance(result, dict) and not result
            if announced()[2] == 0 and not is_share:
                _print({n: result[n] for n in shown if n in result} or {"": result}, given)

        made = data.command()(described)
        made.callback = run
        return made

    return decorate


def _print(tables: dict[str, Any], options: dict[str, Any]) -> None:
    from hpcmodels.report.tables import to_text

    if (columns := tables.pop("regression_table", None)) is not None and columns.shape[1] > 3:
        from hpcmodels.empirics.regression.side_by_side import for_reading

        click.echo(to_text(for_reading(columns)) + "\n")
        tables = {}
    for title, table in tables.items():
        if title.endswith("_fit"):  # likelihoods differ in their later digits
            table = table.assign(value=table["value"].map("{:.9g}".format))
        rows = len(table) if len(table) <= _MOST_ROWS else 10
        whole = {name: str for name in table if str(name).lower().endswith(("year", "id"))}
        click.echo(to_text(table.head(rows).astype(whole)))
        click.echo("" if rows == len(table) else f"... and {len(table) - rows:,} more rows\n")
    saved = ", ".join(options[name] for name in ("out", "plots") if name in options)
    click.echo(f"Saved: {saved}" if saved else "To save the results, add --out.")
