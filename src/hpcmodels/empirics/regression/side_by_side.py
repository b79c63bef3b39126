"""Several regressions in one table, with a column for each."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hpcmodels.empirics.expressions import Terms
from hpcmodels.empirics.regression.designs import Design
from hpcmodels.empirics.regression.events import Window, event_terms, profiles
from hpcmodels.empirics.regression.least_squares import MOST_VALUES, Fit, fit_design, require_size
from hpcmodels.empirics.samples import statistics_table
from hpcmodels.io.tables.table import Table
from hpcmodels.report.tables import show

_ESTIMATES = ["coefficient", "std_error", "p_value"]
_PARTS = {
    "outcome": "Outcome",
    "categorical": "Dummies",
    "absorb": "Effects",
    "cluster": "Clusters",
}
_FOOT = {"observations": "Observations", "r_squared": "R-squared"}


def _column(design: Design, fit: Fit) -> dict[tuple[str, str], float]:
    dummies = tuple(f"{name}=" for name in design.categorical)
    slopes = fit.coefficients[~fit.coefficients["term"].str.startswith(dummies)]
    column: dict[tuple[str, str], float] = slopes.set_index("term").stack().to_dict()
    for part in _PARTS:
        names = [design.outcome] if part == "outcome" else getattr(design, part)
        column |= {(name, part): 1 for name in names}
    return column | {("", name): fit.statistics[name] for name in _FOOT}


def _table(designs: Mapping[str, Design], fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Numbers only. A row such as (`id`, `absorb`) has a 1 for each regression with that part."""
    columns = {name: _column(designs[name], fit) for name, fit in fits.items()}
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    measures = [term for design in designs.values() for term in design.measures]
    terms = dict.fromkeys(term for term, statistic in rows if statistic == "coefficient")
    terms = dict.fromkeys([*(term for term in measures if term in terms), *terms])
    others = [row for statistic in (*_PARTS, *_FOOT) for row in rows if row[1] == statistic]
    rows = [(term, statistic) for term in terms for statistic in _ESTIMATES] + others
    return pd.DataFrame(rows, columns=["term", "statistic"]).assign(
        **{
            name: [column.get(row, 0 if row[1] in _PARTS else np.nan) for row in rows]
            for name, column in columns.items()
        }
    )


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """As in a paper: errors in brackets, and stars for p below 10%, 5% and 1%."""
    cells = table.set_index(["term", "statistic"])
    outcomes, names = cells.xs("outcome", level=1), list(cells)
    rows = [["Outcome", *outcomes.idxmax()]]
    for (term, statistic), row in cells.iterrows():
        if statistic == "coefficient":
            stars = (
                "*" * sum(p < at for at in (0.1, 0.05, 0.01)) for p in cells.loc[term, "p_value"]
            )
            rows.append(
                [term, *(show(value) + star for value, star in zip(row, stars, strict=True))]
            )
        elif statistic == "std_error":
            rows.append(["", *(text and f"({text})" for text in map(show, row))])
        elif statistic in _FOOT:
            rows.append([_FOOT[statistic], *map(show, row)])
        elif statistic in _PARTS and statistic != "outcome":
            rows.append([f"{_PARTS[statistic]}: {term}", *("yes" if used else "" for used in row)])
    return pd.DataFrame(rows, columns=["", *names])


def fit_all(
    table: Table, designs: Mapping[str, Design], window: Window, unlimited: bool
) -> dict[str, pd.DataFrame]:
    """`coefficients`, `regression_fit`, `regression_table` and perhaps `leads_and_lags`.

    With several designs, the first two and the last start with a column `specification`.
    """
    terms, several, fits = Terms(table), len(designs) > 1, {}
    for name, design in designs.items():
        if design.event and not unlimited:
            require_size(len(table), len(window.waves()) + 1, MOST_VALUES)
        given = event_terms(terms, design.event, window) if design.event else {}
        fits[name] = fit_design(terms, design, given, name if several else "", unlimited)

    def stacked(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        whole = pd.concat(parts, names=["specification"]).reset_index(0, drop=not several)
        return whole.reset_index(drop=True)

    tables = {
        "coefficients": stacked({name: fit.coefficients for name, fit in fits.items()}),
        "regression_fit": stacked({n: statistics_table(fit.statistics) for n, fit in fits.items()}),
        "regression_table": _table(designs, fits),
    }
    found = {name: profiles(designs[name], window, fit) for name, fit in fits.items()}
    if plotted := {name: pd.DataFrame(rows) for name, rows in found.items() if rows}:
        tables["leads_and_lags"] = stacked(plotted)
    return tables
