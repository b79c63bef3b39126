"""Lifetime-weighted unemployment."""

import functools
from collections.abc import Sequence

import pandas as pd

from hpcmodels.data.arguments import Names, Sources, listed, reading_from
from hpcmodels.data.results import Out, output_file, save_all, save_table
from hpcmodels.empirics.figures import surveys as figures
from hpcmodels.empirics.figures.layout import size
from hpcmodels.empirics.options import require_within
from hpcmodels.errors import InputError
from hpcmodels.io.tables.frame import as_frame, pass_on
from hpcmodels.io.tables.reader import Source, read_table
from hpcmodels.report.content import Plot

_FREQUENCIES = {"annual": 1, "quarterly": 4, "monthly": 12}


def experience(
    rates: Sources,
    *,
    panel: Source | None = None,
    frequency: str = "annual",
    lambdas: float | Sequence[float] = 1.0,
    lag: int = 1,
    state_rates: Source | None = None,
    personal: bool = False,
    spouse: bool = False,
    average_gaps: bool = False,
    interpolate: bool = False,
    series: Names = (),
    sheet: str | int | None = None,
    rates_time: Names | None = None,
    panel_sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    plots: Out = None,
    cohorts: int | Sequence[int] = (),
    lives: str | int | Sequence[str | int] = (),
    out: Out = None,
) -> pd.DataFrame:
    """Lifetime-weighted unemployment by cohort and date, or as new columns of a `panel`.

    `id`, `time` and `dates` describe the panel or, without one, the rates. The folder `plots` gets
    figures of some `cohorts`, by year of birth, and of some of the panel's `lives`, by identifier.
    """
    from hpcmodels.empirics import experience as measures
    from hpcmodels.empirics import lives as samples
    from hpcmodels.empirics import rates as readers

    if frequency not in _FREQUENCIES:
        raise InputError(f"frequency must be one of: {', '.join(_FREQUENCIES)}.")
    if (state_rates is not None or personal) and (panel is None or frequency != "annual"):
        raise InputError("the state and personal measures need a panel, and the annual frequency.")
    cohorts, lives = listed(cohorts), listed(lives)
    if (spouse or lives) and panel is None:
        raise InputError("a spouse's measure, and the lives of named people, need a panel.")
    if (cohorts or lives) and plots is None:
        raise InputError("cohorts and lives are for the plots. Name their folder with --plots.")
    require_within("lag", lag, 0, 1200)
    chosen, inputs = measures.weightings(listed(lambdas), lag), [*listed(rates), panel, state_rates]
    path = output_file(out, inputs)
    of_rates = {"sheet": sheet, "time": rates_time}
    if panel is None:
        of_rates |= {"time": rates_time or time, "dates": dates}
    national = readers.national_rates(
        listed(rates), _FREQUENCIES[frequency], interpolate, listed(series), reading_from(of_rates)
    )

    def plot(people: pd.DataFrame | None) -> None:
        born = samples.cohort_lives(national, chosen[0], cohorts)
        ages, people = samples.by_age(national, chosen[0]), born if people is None else people
        count = len(people.filter(["person", "birth_year"]).drop_duplicates())
        save_all(
            plots,
            [*inputs, path],
            {"cohort_lives": born, "by_age": ages, "sample_lives": people},
            Plot("cohorts", "", functools.partial(figures.cohorts, born, ages), (9.0, 4.2)),
            Plot("lives", "", functools.partial(figures.lives, people), size(count)),
        )

    if panel is None:
        if plots is not None:
            plot(None)
        return save_table(path, measures.cohort_table(national, chosen))
    states = None if state_rates is None else readers.state_rates(state_rates)
    reading = reading_from({"sheet": panel_sheet, "id": id, "time": time, "dates": dates})
    table = read_table(
        panel,
        measures.PANEL_COLUMNS,
        what="the panel",
        reading=reading,
        to_pass_on=path is not None,
    )
    columns = measures.panel_measures(
        table, national, chosen, states, personal=personal, spouse=spouse, average_gaps=average_gaps
    )
    for name in filter(table.has, columns):
        raise InputError(f'{table.source} already has a column "{name}". Rename or remove it.')
    if plots is not None:
        plot(samples.sample_lives(table, columns, national, chosen[0], lives))
    joined = (panel if isinstance(panel, pd.DataFrame) else as_frame(table)).assign(**columns)
    if path is not None:
        pass_on(path, table, joined, columns)
    return joined
