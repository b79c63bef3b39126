"""Least squares, and GMM for dynamic panels."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from hpcmodels.data.arguments import Names, listed, reading_from
from hpcmodels.data.results import Out, Tables, save_all
from hpcmodels.empirics.expressions import words
from hpcmodels.empirics.figures import surveys as figures
from hpcmodels.empirics.figures.layout import size
from hpcmodels.empirics.options import choose
from hpcmodels.io.tables.reader import Source, read_table
from hpcmodels.report.content import Plot
from hpcmodels.report.tables import to_latex


def regress(
    file: Source,
    *,
    design: str | None = None,
    outcome: str | None = None,
    measures: Names | None = None,
    controls: Names | None = None,
    categorical: Names | None = None,
    absorb: Names | None = None,
    cluster: Names | None = None,
    weight: str | None = None,
    keep: Names | None = None,
    specifications: str | Sequence[str | Mapping[str, Any]] = (),
    event: str | None = None,
    leads: int = 3,
    lags: int = 3,
    base: int | None = None,
    unlimited: bool = False,
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> Tables:
    """Least squares with absorbed effects: `coefficients`, `regression_fit`, `regression_table`.

    What is given replaces that part of the `design`: "psid", "msc", "cex" or "nielsen". Each of
    the `specifications`, such as `{"name": "Within", "absorb": "id"}`, replaces parts in turn and
    is a column of the table. An `event` enters with its `leads` and `lags`, but for the `base`
    wave, and gives the table `leads_and_lags`.
    """
    from hpcmodels.empirics.regression.designs import design_from, variations
    from hpcmodels.empirics.regression.events import Window
    from hpcmodels.empirics.regression.side_by_side import fit_all, for_reading

    given = locals()
    changes = [specifications] if isinstance(specifications, str | Mapping) else specifications
    designs, window = variations(design_from(design, given), changes), choose(Window, given)
    named = words(*(term for each in designs.values() for term in each.terms()))
    tables = fit_all(
        read_table(file, named, reading=reading_from(given)), designs, window, unlimited
    )
    plots = []
    if (waves := tables.get("leads_and_lags")) is not None:
        draw = functools.partial(figures.leads_and_lags, waves)
        plots.append(Plot("leads_and_lags", "", draw, size(waves["variable"].nunique())))
    latex = {"regression_table": to_latex(for_reading(tables["regression_table"]), centred=True)}
    return save_all(
        out, [file], tables, *plots, latex=latex, lacking={"leads_and_lags"} - {*tables}
    )


def gmm(
    file: Source,
    *,
    design: str | None = None,
    outcome: str | None = None,
    lags: int = 1,
    measures: Names | None = None,
    controls: Names | None = None,
    categorical: Names | None = None,
    instruments: Names = (),
    method: str = "system",
    steps: int = 1,
    collapse: bool = False,
    cluster: str | None = None,
    keep: Names | None = None,
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> Tables:
    """A dynamic panel by "system" or "difference" GMM: the tables `coefficients` and `gmm_fit`.

    The regressors are `lags` of the outcome, and the other terms. `instruments` such as "w:1-3"
    name variables that their own past instruments, as all of the outcome's does by default. Other
    regressors are their own instruments.
    """
    from hpcmodels.empirics.regression.designs import design_from
    from hpcmodels.empirics.regression.dynamic import GmmOptions, fit_dynamic

    given = locals()
    chosen, options = design_from(design, given), choose(GmmOptions, given)
    table = read_table(file, words(*chosen.terms()), reading=reading_from(given))
    return save_all(out, [file], fit_dynamic(table, chosen, listed(instruments), options))
