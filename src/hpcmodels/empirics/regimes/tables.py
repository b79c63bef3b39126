"""A user's series and saved estimates going in, and the estimate's tables coming out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.macro import COUNTRY, Accounts
from hpcmodels.empirics.options import ProductivityOptions, RegimeOptions
from hpcmodels.empirics.productivity import detrended_productivity
from hpcmodels.empirics.rates import DATE, read_periods
from hpcmodels.empirics.regimes.inference import standard_errors
from hpcmodels.empirics.regimes.plain import MOST_PERSISTENCE, Estimate, Panel, smooth
from hpcmodels.empirics.regimes.search import Optimum
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.dates import period_name
from hpcmodels.io.tables.reader import Source, read_table, read_tables
from hpcmodels.io.tables.table import Name, Table

MOST_OBSERVATIONS = 100_000
_UNIT, _TIME = (*COUNTRY, "unit", "id"), (*DATE, "year")


def _read_series(table: Table, column: str) -> pd.DataFrame:
    values = table.numbers(column)
    units = table.labels(_UNIT, required=True) if table.has(_UNIT) else [column] * len(table)
    frame = pd.DataFrame({"country": np.asarray(units), "value": values})
    if table.has(_TIME):
        per_year, frame["period"], dated = read_periods(table, required=True)
        by_unit: dict[Name, Any] = {_UNIT: units} if table.has(_UNIT) else {}
        table.require_unique({**by_unit, dated: frame["period"]})
    else:
        per_year, frame["period"] = 1, frame.groupby("country").cumcount()
    known = frame.dropna().sort_values(["country", "period"])
    for position in known.index[known.groupby("country")["period"].diff() > 1]:
        period, unit = frame.loc[position, ["period", "country"]]
        holes = frame.index[(frame["country"] == unit) & (frame["period"] == period - 1)]
        when = f" for {period_name(period - 1, per_year)}" if table.has(_TIME) else ""
        raise InputError(
            f"{table.where(holes[0] if len(holes) else position, column)}: the series has a gap, "
            f"with no value{when}. Fill it in, or keep the rows on one side of it."
        )
    table.complete({column: values})
    if table.has(_UNIT):
        short = frame.groupby("country")["value"].transform("count").between(1, 2)
        table.refuse(short.to_numpy(), _UNIT, "has fewer than 3 values, too few for a series")
    time = known["period"].astype(int) if per_year == 1 else known["period"] / per_year
    return known.assign(time=time)[["country", "time", "value"]]


def series_from(
    sources: Sequence[Source],
    column: str | None,
    productivity: ProductivityOptions,
    options: RegimeOptions,
) -> pd.DataFrame:
    """The columns `country`, `time` (in years, if there are dates) and `value`, in order.

    Without a `column` they hold productivity: that of a saved table, or that which raw files give.
    """
    if column is not None and len(sources) != 1:
        raise InputError("a column is read from one file, but several are named.")
    name = column or "productivity"
    if column is not None:
        table = read_table(sources[0], [name, _UNIT, _TIME])
    else:
        table = next(read_tables(sources[0], [name, _UNIT, _TIME, "code"]))
        if len(sources) > 1 or not table.has(name):
            if not (table.has("code") or any(map(table.has, ("gdp", "OVGD"))) or len(sources) > 1):
                raise InputError(f"name the column of {table.source} that holds the series.")
            accounts = Accounts(sources, productivity.countries)
            table = read_table(detrended_productivity(accounts, productivity)["productivity"])
    series = _read_series(table, name)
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
