"""The Python calls that match the `hpcmodels data` commands. docs/data.md describes them.

Wherever a file is named, a DataFrame will do. With `out`, the results are also saved. Notes on
what was left out or assumed go to the logger "hpcmodels".
"""

import functools
import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from hpcmodels.data.results import Out, Tables, output_file, save_all, save_table
from hpcmodels.empirics import figures
from hpcmodels.empirics.options import (
    CycleOptions,
    ProductivityOptions,
    RegimeOptions,
    choose,
    require_within,
)
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.frame import as_frame
from hpcmodels.io.tables.reader import Source, read_table
from hpcmodels.report.content import Plot

if TYPE_CHECKING:
    from hpcmodels.workflow.jobs.job import JobSource

__all__ = [
    "bunching",
    "cycle",
    "experience",
    "loan_estimates",
    "loan_moments",
    "panel",
    "productivity",
    "regimes",
    "regress",
    "targets",
]

_Sources: TypeAlias = Source | Sequence[Source]
_Names: TypeAlias = str | Sequence[str]

_GIPS = ("GRC", "ITA", "PRT", "ESP")
_FREQUENCIES = {"annual": 1, "quarterly": 4, "monthly": 12}


def _listed(given: Any) -> list[Any]:
    single = isinstance(given, str | os.PathLike | pd.DataFrame | numbers.Real)
    return [given] if single else list(given)


def cycle(
    files: _Sources,
    *,
    countries: _Names = _GIPS,
    first_year: int = 1980,
    last_year: int = 2015,
    smoothing: float = 6.25,
    surplus: str = "edp",
    safe_country: str = "DEU",
    out: Out = None,
) -> Tables:
    """Business-cycle statistics: the tables `moments`, `country_moments` and `series`."""
    from hpcmodels.empirics.cycle import business_cycle
    from hpcmodels.empirics.macro import Accounts

    countries = _listed(countries)
    options = choose(CycleOptions, locals())
    tables = business_cycle(Accounts(_listed(files), [*countries, safe_country]), options)
    draw = functools.partial(figures.cycles, tables["series"])
    return save_all(
        out, _listed(files), tables, Plot("cycles", "", draw, figures.size(len(countries)))
    )


def productivity(
    files: _Sources,
    *,
    countries: _Names = _GIPS,
    first_year: int = 1980,
    last_year: int = 2015,
    measure: str = "lnp",
    labour_share: str = "pooled",
    trend: str = "common",
    slope: str = "growth",
    trend_until: int = 2009,
    normalise: str = "both",
    out: Out = None,
) -> Tables:
    """Detrended log productivity: the tables `trends` and `productivity`."""
    from hpcmodels.empirics.macro import Accounts
    from hpcmodels.empirics.productivity import detrended_productivity

    countries, measure = _listed(countries), measure.lower()
    options = choose(ProductivityOptions, locals())
    tables = detrended_productivity(Accounts(_listed(files), countries), options)
    draw = functools.partial(figures.productivity, tables["productivity"])
    return save_all(out, _listed(files), tables, Plot("productivity", "", draw))


def regimes(
    files: _Sources,
    *,
    column: str | None = None,
    regimes: int = 3,
    order: int = 1,
    starts: int = 50_000,
    start: Source | None = None,
    seed: int = 1,
    least_sd: float = 0.002,
    least_share: float = 0.05,
    initial: str = "estimated",
    errors: str = "score",
    nodes: int = 9,
    rescale: bool = False,
    discretisation: str = "rouwenhorst",
    threads: int | None = None,
    task: int | None = None,
    tasks: int | None = None,
    out: Out = None,
) -> Tables:
    """Markov regime switching in a table's `column`, or in the productivity that `files` give.

    The tables are `regime_estimates`, `regime_fit`, `optima`, `probabilities` and, if the estimate
    is admissible, `process_moments` and `chain`. Under `mpiexec`, every rank makes the same call.
    An array's task gets no tables, unless it is the last to finish.
    """
    from hpcmodels.data.searches import engine_for
    from hpcmodels.empirics.regimes.process import (
        NOT_ADMISSIBLE,
        ChainRule,
        estimate_regimes,
        start_pieces,
    )
    from hpcmodels.empirics.regimes.tables import read_start, series_from
    from hpcmodels.parallel.team import assemble
    from hpcmodels.solve.chains import DISCRETISATIONS

    options = choose(RegimeOptions, locals())
    require_within("nodes", nodes, 2, 200)
    if discretisation not in DISCRETISATIONS:
        raise InputError(
            f'discretisation is "{discretisation}", not {" or ".join(DISCRETISATIONS)}.'
        )
    if starts == 0 and start is None:
        raise InputError("with no random starts, name a start of your own.")
    with assemble(threads) as team:
        with team.together():
            series = series_from(_listed(files), column, ProductivityOptions(), options)
            first = None if start is None else read_start(start, options)
        inputs = [series.to_numpy().tolist(), options.model_dump(exclude={"initial", "errors"})]
        folder = None if out is None else Path(out).expanduser()
        engine = engine_for(start_pieces(series, options), inputs, team, folder, task, tasks)
        if engine is None:
            return {}
        estimate, tables = estimate_regimes(
            series, options, engine, ChainRule(nodes, rescale, discretisation), first
        )
    if estimate is None:
        note(f"{NOT_ADMISSIBLE} The tables show the best of them, and there is no chain.")
    draw = functools.partial(figures.probabilities, tables["probabilities"])
    plot = Plot("probabilities", "", draw, figures.size(series["country"].nunique()))
    lacking = {"chain", "process_moments"} - set(tables)
    return save_all(out, [*_listed(files), start], tables, plot, lacking=lacking)


def experience(
    rates: _Sources,
    *,
    panel: Source | None = None,
    frequency: str = "annual",
    lambdas: float | Sequence[float] = 1.0,
    lag: int = 1,
    state_rates: Source | None = None,
    personal: bool = False,
    average_gaps: bool = False,
    interpolate: bool = False,
    out: Out = None,
) -> pd.DataFrame:
    """Lifetime-weighted unemployment by cohort and date, or as new columns of a `panel`."""
    from hpcmodels.empirics import experience as measures
    from hpcmodels.empirics import rates as readers

    if frequency not in _FREQUENCIES:
        raise InputError(f"frequency must be one of: {', '.join(_FREQUENCIES)}.")
    if (state_rates is not None or personal) and (panel is None or frequency != "annual"):
        raise InputError("the state and personal measures need a panel, and the annual frequency.")
    require_within("lag", lag, 0, 1200)
    chosen = measures.weightings(_listed(lambdas), lag)
    path = output_file(out, [*_listed(rates), panel, state_rates])
    national = readers.national_rates(_listed(rates), _FREQUENCIES[frequency], interpolate)
    if panel is None:
        return save_table(path, measures.cohort_table(national, chosen))
    states = None if state_rates is None else readers.state_rates(state_rates)
    table = read_table(panel, measures.PANEL_COLUMNS, what="the panel")
    columns = measures.panel_measures(table, national, chosen, states, personal, average_gaps)
    for name in filter(table.has, columns):
        raise InputError(f'{table.source} already has a column "{name}". Rename or remove it.')
    joined = panel if isinstance(panel, pd.DataFrame) else as_frame(table)
    return save_table(path, joined.assign(**columns))


def regress(
    file: Source,
    *,
    design: str | None = None,
    outcome: str | None = None,
    measures: _Names | None = None,
    controls: _Names | None = None,
    categorical: _Names | None = None,
    absorb: _Names | None = None,
    cluster: _Names | None = None,
    weight: str | None = None,
    keep: _Names | None = None,
    out: Out = None,
) -> Tables:
    """Least squares with absorbed effects: the tables `coefficients` and `regression_fit`.

    What is given replaces that part of the `design`: "psid", "msc", "cex" or "nielsen".
    """
    from hpcmodels.empirics.designs import design_from
    from hpcmodels.empirics.regression import fit_design

    return save_all(out, [file], fit_design(file, design_from(design, locals())))


def bunching(
    file: Source,
    *,
    threshold: float | str | Mapping[int, float],
    income: str = "income",
    by: _Names = (),
    weight: str | None = None,
    width: float = 500.0,
    bins: int = 20,
    below: int = 5,
    above: int | None = None,
    polynomial: int | None = None,
    replications: int = 1000,
    seed: int = 1,
    out: Out = None,
) -> Tables:
    """Excess mass below a threshold: the tables `bunching`, by group, and `bins`.

    `threshold` is a number, the name of a column, or the threshold from each year on.
    """
    from hpcmodels.empirics.bunching import BunchingOptions, excess_mass

    options = choose(BunchingOptions, locals())
    table = read_table(file, [income, *_listed(by)])
    tables = excess_mass(table, income, threshold, _listed(by), weight, options)
    draw = functools.partial(figures.bunching, tables["bunching"], tables["bins"], below)
    plot = Plot("bunching", "", draw, figures.size(len(tables["bunching"])))
    return save_all(out, [file], tables, plot)


def loan_estimates(
    runs: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], *, out: Out = None
) -> Tables:
    """Run folders of the loan model side by side: the tables `table_iii` and its numbers."""
    from hpcmodels.data.loan_runs import loan_table

    return loan_table(_listed(runs), out)


def loan_moments(
    file: Source,
    *,
    full_time: float = 1.0,
    replications: int = 200,
    seed: int = 1,
    out: Out = None,
) -> pd.DataFrame:
    """The loan model's moments in a person-year panel, as a table for `estimation.targets`."""
    from hpcmodels.models.loans.moments.observed import COLUMNS, observed_moments

    require_within("full_time", full_time, 0.001, 10_000)
    require_within("replications", replications, 2, 100_000)
    require_within("seed", seed, 0, 2**63)
    path = output_file(out, [file])
    table = read_table(file, COLUMNS, what="the panel")
    return save_table(path, observed_moments(table, full_time, replications, seed))


def targets(
    job: "JobSource",
    file: Source,
    *,
    person: str = "person",
    period: str = "period",
    first_period: int = 0,
    weight: str | None = None,
    replications: int = 500,
    seed: int = 1,
    out: Out = None,
) -> Tables:
    """The moments of an `own` model in a panel: the tables `targets` and `covariance`."""
    from hpcmodels.own.declaring.settings import Settings
    from hpcmodels.own.moments import panel
    from hpcmodels.workflow.jobs.job import load_job

    require_within("replications", replications, 2, 100_000)
    require_within("seed", seed, 0, 2**63)
    # The job may name the very files that are yet to be written.
    loaded = load_job(job, {"estimation.targets": None, "estimation.covariance": None})
    if not isinstance(loaded.settings, Settings):
        raise InputError(f"targets takes a model of your own, and not {loaded.model.name}.")
    table = read_table(file, [person, period], what="the panel")
    columns = panel.Columns(person, period, first_period, weight)
    return save_all(out, [file], panel.targets(table, loaded.settings, columns, replications, seed))


def panel(run: str | os.PathLike[str], *, columns: _Names = (), out: Out = None) -> pd.DataFrame:
    """The simulated panel in a run folder, with one row for each person and period."""
    from hpcmodels.data.panels import panel_table

    path = output_file(out, [])
    return save_table(path, panel_table(run, _listed(columns)))
