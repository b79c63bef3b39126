"""A user's series and saved estimates going in, and the estimate's tables coming out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.macro import Accounts, is_ameco
from hpcmodels.empirics.options import ProductivityOptions, RegimeOptions
from hpcmodels.empirics.productivity import detrended_productivity
from hpcmodels.empirics.regimes.inference import standard_errors
from hpcmodels.empirics.regimes.plain import MOST_PERSISTENCE, Estimate, Panel, smooth
from hpcmodels.empirics.regimes.search import Optimum
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.layout import Reading
from hpcmodels.io.tables.reader import AS_FOUND, Source, read_table, read_tables
from hpcmodels.io.tables.roles import (
    COUNTRY,
    TIME,
    UNIT,
    Timeline,
    say_roles,
    time_columns,
    timeline,
)
from hpcmodels.io.tables.series import VALUE, pick_series, require_used
from hpcmodels.io.tables.table import Table

MOST_OBSERVATIONS = 100_000


def _unit_names(table: Table) -> tuple[str, ...]:
    """For a statistical office, `unit` is the unit of measure."""
    official = table.has(("obs_value", "time_period", "freq")) or "\\" in table.header[0]
    return (*COUNTRY, *(() if official else ("unit",)), "id", *UNIT)


def _times(table: Table, unit: str | None, units: Array) -> Timeline:
    if time_columns(table):
        line = timeline(table, unit, units)
        say_roles(table, unit, line.columns)
        return line
    say_roles(table, unit, ())
    pooled = "" if unit else ", as one series"
    table.say(f"no column holds the time (--time), so the rows are taken in file order{pooled}")
    return Timeline((), pd.Series(units).groupby(units).cumcount().to_numpy(float))


def _require_unbroken(table: Table, column: str, frame: pd.DataFrame, line: Timeline) -> None:
    """Steps may be longer than one period, as in a series for every fifth year."""
    rows = frame.sort_values(["country", "period"])
    steps = rows.groupby("country")["period"].diff().dropna().astype(int)
    step, known = int(np.gcd.reduce(steps)) or 1, rows.dropna()
    if not line.even or steps.mean() > 20 * step:
        if line.per_year == 365:
            table.say(f"the dates are taken in order, {steps.min()} to {steps.max()} days apart")
        elif line.even:
            table.say("the times are unevenly spaced, and are taken in order")
        return
    for position in known.index[known.groupby("country")["period"].diff() > step]:
        period, unit = frame.loc[position, ["period", "country"]]
        holes = frame.index[(frame["country"] == unit) & (frame["period"] == period - step)]
        when = f" for {line.name(period - step)}" if line.columns else ""
        raise InputError(
            f"{table.where(holes[0] if len(holes) else position, column)}: the series has a gap, "
            f"with no value{when}. Fill it in, or keep the rows on one side of it."
        )


def _read_series(table: Table, name: str | None, choices: Sequence[str]) -> pd.DataFrame:
    """`name` is a column or, where the periods run across the top, a row."""
    heading = name is not None and table.has(name)
    named = [name] if name and not heading else []
    picked = pick_series(table, [*named, *choices], _unit_names(table), name if heading else None)
    if name in picked.unused:
        table.heading(name)  # says that there is none
    require_used([picked])
    table, unit = picked.table, picked.unit
    if not (picked.column or table.has(VALUE)):
        raise InputError(f"name the column of {table.source} that holds the series.")
    column = picked.column or table.heading(VALUE)
    values = table.numbers(column)
    if (count := int(np.isfinite(values).sum())) > 2 * MOST_OBSERVATIONS:
        raise InputError(f"there are {count:,} observations; the limit is {MOST_OBSERVATIONS:,}.")
    units = (
        table.labels(unit, required=True) if unit else pd.Categorical([name or column] * len(table))
    )
    line = _times(table, unit, units.codes)
    frame = pd.DataFrame({"country": np.asarray(units), "period": line.serial, "value": values})
    _require_unbroken(table, column, frame, line)
    table.complete({column: values})
    if unit:
        short = frame.groupby("country")["value"].transform("count").between(1, 2)
        table.refuse(short.to_numpy(), unit, "has fewer than 3 values, too few for a series")
    known = frame.assign(time=line.in_years()).dropna().sort_values(["country", "period"])
    if unit and (count := known["country"].nunique()) > 1:
        table.say(f"{count:,} series are pooled, and share their parameters")
    return known[["country", "time", "value"]]


def series_from(
    sources: Sequence[Source],
    column: str | None,
    productivity: ProductivityOptions,
    options: RegimeOptions,
    choices: Sequence[str] = (),
    reading: Reading = AS_FOUND,
) -> pd.DataFrame:
    """The columns `country`, `time` (in years, if there are dates) and `value`, in order.

    Without a `column` or `choices` they hold productivity: that of a saved table, or that which
    raw files give.
    """
    if (column is not None or choices) and len(sources) != 1:
        raise InputError("a column is read from one file, but several are named.")
    if column is not None or choices:
        table = read_table(sources[0], [column or VALUE, COUNTRY, TIME, *choices], reading=reading)
    else:
        wanted: list[str | tuple[str, ...]] = [("productivity", *VALUE), COUNTRY, TIME, "code"]
        table = next(read_tables(sources[0], wanted, reading))
        raw = not table.has("productivity") and (is_ameco(table) or table.has(("gdp", "OVGD")))
        if len(sources) > 1 or raw:
            accounts = Accounts(sources, productivity.countries, reading)
            frame = detrended_productivity(accounts, productivity)["productivity"]
            table = read_table(
                frame, what="productivity", reading=Reading(None, "country", ("year",))
            )
        column = "productivity" if table.has("productivity") else None
    series = _read_series(table, column, choices)
    panel_of(series, options)  # refuses what cannot be estimated
    return series


def panel_of(series: pd.DataFrame, options: RegimeOptions) -> Panel:
    groups = {name: x.to_numpy() for name, x in series.groupby("country", sort=False)["value"]}
    for name, values in groups.items():
        if len(values) < 3:
            raise InputError(f'the series of "{name}" has fewer than 3 values.')
    panel = Panel.of(list(groups.values()), options.order)
    least = options.regimes * (options.regimes + 1 + options.order) + 1
    if not least <= len(panel.now) <= MOST_OBSERVATIONS:
        raise InputError(
            f"there are {len(panel.now):,} observations, but {options.regimes} regimes need from "
            f"{least} to {MOST_OBSERVATIONS:,}."
        )
    if np.ptp(panel.now) == 0:
        raise InputError("the series is constant, so it has no regimes.")
    return panel


def parameter_names(regimes: int) -> list[str]:
    """In the packed order."""
    kinds = ["mean", "persistence", "shock_sd", "initial"]
    kinds += [f"transition_{j}" for j in range(regimes)]
    return [f"{kind}_{k}" for kind in kinds for k in range(regimes)]


def read_start(source: Source, options: RegimeOptions) -> Array:
    """A packed start from a table like `regime_estimates`. The first regime's law may be absent."""
    column = ("estimate", "value")
    table = read_table(source, ["parameter", column], what="the start")
    labels, names = table.labels("parameter", required=True), parameter_names(options.regimes)
    table.require_unique({"parameter": labels})
    table.refuse(~labels.isin(names), "parameter", f"is no parameter of {options.regimes} regimes")
    given = {f"initial_{k}": 1 / options.regimes for k in range(options.regimes)}
    given |= dict(zip(labels, table.numbers(column, required=True), strict=True))
    given |= {name: 0.0 for name in names if name.startswith("persistence") and not options.order}
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{table.source} lacks {', '.join(missing)}.")
    start = Estimate.unpack(np.array([given[name] for name in names]), options.regimes)
    chances = np.vstack([start.initial, start.transitions])
    if chances.min() < 0 or np.abs(chances.sum(axis=1) - 1).max() > 0.011:
        raise InputError(f"{table.source}: each row of chances must be at least 0 and sum to 1.")
    if start.shock_sds.min() <= 0 or np.abs(start.persistence).max() > MOST_PERSISTENCE:
        raise InputError(
            f"{table.source}: a shock_sd must be positive, and a persistence within ±0.99."
        )
    chances /= chances.sum(axis=1, keepdims=True)
    floored = np.maximum(start.shock_sds, options.least_sd)
    return start._replace(shock_sds=floored, initial=chances[0], transitions=chances[1:]).packed()


def estimate_of(optimum: Optimum, regimes: int) -> Estimate:
    return Estimate.unpack(np.array(optimum.parameters), regimes).sorted()


def optima_table(optima: Sequence[Optimum], regimes: int) -> pd.DataFrame:
    rows = [[*optimum[:-1], *estimate_of(optimum, regimes).packed()] for optimum in optima]
    return pd.DataFrame(rows, columns=[*Optimum._fields[:-1], *parameter_names(regimes)])


def estimates_table(panel: Panel, estimate: Estimate, options: RegimeOptions) -> pd.DataFrame:
    errors = standard_errors(panel, estimate, options)
    if np.isnan(errors).all():
        note("there are no standard errors, as the likelihood is flat in some direction.")
    if estimate.shock_sds.min() <= options.least_sd * (1 + 1e-9):
        note(f"a regime's σ is at its floor of {options.least_sd:g}, which least_sd sets.")
    names = parameter_names(options.regimes)
    return pd.DataFrame({"parameter": names, "estimate": estimate.packed(), "std_error": errors})


def probabilities_table(series: pd.DataFrame, panel: Panel, estimate: Estimate) -> pd.DataFrame:
    rows = series[series.groupby("country").cumcount() >= panel.order].reset_index(drop=True)
    smoothed = smooth(panel, estimate)[0]
    return rows.assign(**{f"regime_{k}": column for k, column in enumerate(smoothed.T)})
