"""Business cycles, productivity and regimes."""

import functools
from pathlib import Path

from hpcmodels.data.arguments import Names, Sources, listed, reading_from
from hpcmodels.data.results import Out, Tables, save_all
from hpcmodels.empirics.figures import macro as figures
from hpcmodels.empirics.figures.layout import size
from hpcmodels.empirics.options import (
    CycleOptions,
    ProductivityOptions,
    RegimeOptions,
    choose,
    require_within,
)
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.reader import Source
from hpcmodels.report.content import Plot

_GIPS = ("GRC", "ITA", "PRT", "ESP")


def cycle(
    files: Sources,
    *,
    countries: Names = _GIPS,
    first_year: int = 1980,
    last_year: int = 2015,
    smoothing: float = 6.25,
    surplus: str = "edp",
    safe_country: str = "DEU",
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> Tables:
    """Business-cycle statistics: the tables `moments`, `country_moments` and `series`."""
    from hpcmodels.empirics.cycle import business_cycle
    from hpcmodels.empirics.macro import Accounts

    countries = listed(countries)
    options = choose(CycleOptions, locals())
    accounts = Accounts(listed(files), [*countries, safe_country], reading_from(locals()))
    tables = business_cycle(accounts, options)
    draw = functools.partial(figures.cycles, tables["series"])
    return save_all(out, listed(files), tables, Plot("cycles", "", draw, size(len(countries))))


def productivity(
    files: Sources,
    *,
    countries: Names = _GIPS,
    first_year: int = 1980,
    last_year: int = 2015,
    measure: str = "lnp",
    labour_share: str = "pooled",
    trend: str = "common",
    slope: str = "growth",
    trend_until: int = 2009,
    normalise: str = "both",
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> Tables:
    """Detrended log productivity: the tables `trends` and `productivity`."""
    from hpcmodels.empirics.macro import Accounts
    from hpcmodels.empirics.productivity import detrended_productivity

    countries, measure = listed(countries), measure.lower()
    options = choose(ProductivityOptions, locals())
    accounts = Accounts(listed(files), countries, reading_from(locals()))
    tables = detrended_productivity(accounts, options)
    draw = functools.partial(figures.productivity, tables["productivity"])
    return save_all(out, listed(files), tables, Plot("productivity", "", draw))


def regimes(
    files: Sources,
    *,
    column: str | None = None,
    series: Names = (),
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
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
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

    options, reading = choose(RegimeOptions, locals()), reading_from(locals())
    require_within("nodes", nodes, 2, 200)
    if discretisation not in DISCRETISATIONS:
        raise InputError(
            f'discretisation is "{discretisation}", not {" or ".join(DISCRETISATIONS)}.'
        )
    if starts == 0 and start is None:
        raise InputError("with no random starts, name a start of your own.")
    with assemble(threads) as team:
        with team.together():
            found = series_from(
                listed(files), column, ProductivityOptions(), options, listed(series), reading
            )
            first = None if start is None else read_start(start, options)
        inputs = [found.to_numpy().tolist(), options.model_dump(exclude={"initial", "errors"})]
        folder = None if out is None else Path(out).expanduser()
        engine = engine_for(start_pieces(found, options), inputs, team, folder, task, tasks)
        if engine is None:
            return {}
        estimate, tables = estimate_regimes(
            found, options, engine, ChainRule(nodes, rescale, discretisation), first
        )
    if estimate is None:
        note(f"{NOT_ADMISSIBLE} The tables show the best of them, and there is no chain.")
    draw = functools.partial(figures.probabilities, tables["probabilities"])
    plot = Plot("probabilities", "", draw, size(found["country"].nunique()))
    lacking = {"chain", "process_moments"} - set(tables)
    return save_all(out, [*listed(files), start], tables, plot, lacking=lacking)
