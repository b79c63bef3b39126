"""Estimates as in the article's Table III, with its figures beside ours."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from hpcmodels.models.loans.calibration import UNIT
from hpcmodels.models.loans.figures import article
from hpcmodels.models.loans.settings import Settings
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Table

_COSTS = ("low_cost", "high_cost")
_LABELS = {"log10_disutility": "disutility"} | {name: f"{name}, $" for name in _COSTS}


class Run(NamedTuple):
    name: str
    settings: Settings
    tables: Tables


def _model_of(settings: Settings) -> str | None:
    """The column of Table III that a job estimates, if it is one."""
    fixed = article.TABLE_III.keys() - set(settings.estimation.free_names)
    values = {name: getattr(settings.parameters, name) for name in fixed}
    return next((model for model, held in article.MODELS.items() if held == values), None)


def _in_its_units(name: str, value: float, error: float) -> tuple[float, float]:
    if name == "log10_disutility":
        return 10**value, 10**value * math.log(10) * error
    return (value * UNIT, error * UNIT) if name in _COSTS else (value, error)


def _rows(run: Run, column: str, model: str | None) -> list[dict[str, object]]:
    found = (
        run.tables["estimates"].set_index("parameter").reindex(columns=["estimate", "std_error"])
    )
    rows: list[dict[str, object]] = []
    for name in dict.fromkeys([*article.TABLE_III, *found.index]):
        free, theirs = name in found.index, [math.nan, math.nan]
        if model and name in article.TABLE_III:
            theirs = [part[list(article.MODELS).index(model)] for part in article.TABLE_III[name]]
        given = found.loc[name] if free else (getattr(run.settings.parameters, name), math.nan)
        value, error = _in_its_units(name, *given)
        rows.append(
            {"column": column, "parameter": _LABELS.get(name, name), "estimated": free}
            | {"estimate": value, "std_error": error}
            | {"article": theirs[0], "article_std_error": theirs[1]}
        )
    return rows


def _fixed(value: float) -> str:
    return "infinite" if math.isinf(value) else f"{value:,.5g}, fixed"


def _cell(value: float, error: float, decimals: int) -> str:
    return f"{value:,.{decimals}f}" + ("" if math.isnan(error) else f" ({error:,.{decimals}f})")


def _cells(row: Mapping[str, Any], dollars: bool) -> dict[str, str]:
    """The article gives three decimals. Ours has as many as its standard error needs."""
    value, error, usual = row["estimate"], row["std_error"], 0 if dollars else 3
    size = error if 0 < error < math.inf else abs(value) / 10 or 1
    decimals = (
        0 if dollars or not row["estimated"] else max(1 - math.floor(math.log10(size)), usual)
    )
    cells = {"Ours": _cell(value, error, decimals) if row["estimated"] else _fixed(value)}
    if not math.isnan(value := row["article"]):
        error = row["article_std_error"]
        cells["Article"] = _cell(value, error, usual) if row["estimated"] else _fixed(value)
    return cells


def side_by_side(runs: Sequence[Run]) -> dict[str, pd.DataFrame]:
    """`table_iii` is for reading, with a column for each run. The other table has its numbers."""
    models = [_model_of(run.settings) for run in runs]
    rows, cells = [], dict[str, dict[tuple[str, str], str]]()
    for model, run in sorted(zip(models, runs, strict=True), key=lambda pair: pair[0] or "~"):
        column = (
            model if model and models.count(model) == 1 else f"{model or ''} {run.name}".strip()
        )
        rows += (own := _rows(run, column, model))
        cells[column] = {
            (str(row["parameter"]), source): text
            for row in own
            for source, text in _cells(row, str(row["parameter"]).endswith("$")).items()
        }
        summary = run.tables["estimation_summary"].set_index("statistic")["value"]
        cells[column] |= {
            ("Targets", "Ours"): str(len(run.tables["estimation_fit"])),
            ("Objective", "Ours"): f"{summary['objective']:.4g}",
            ("Converged", "Ours"): {1: "yes", 0: "no"}.get(summary.get("converged"), ""),
        }
    names = [*dict.fromkeys(row["parameter"] for row in rows), "Targets", "Objective", "Converged"]
    shown = [
        {"Parameter": name if source == "Ours" else "", "Source": source}
        | {column: texts.get((str(name), source), "") for column, texts in cells.items()}
        for name in names
        for source in ("Ours", "Article")
        if any((name, source) in texts for texts in cells.values())
    ]
    return {"table_iii": pd.DataFrame(shown), "table_iii_numbers": pd.DataFrame(rows)}


def chapters(settings: Settings, tables: Tables) -> list[Chapter]:
    if "estimates" not in tables or not _model_of(settings):
        return []
    table = side_by_side([Run("", settings, tables)])["table_iii"]
    caption = "Estimates and standard errors, as in the article's Table III."
    text = (
        "The article's figures are de Silva's (2025). `hpcmodels data loan-estimates` sets several "
        "runs side by side."
    )
    return [Chapter("Estimates beside the article's", text, [Table("table_iii", caption, table)])]
