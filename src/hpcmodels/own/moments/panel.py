"""A model's moments in a user's panel, with their covariance from a bootstrap over people."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.table import Table
from hpcmodels.own.compiling.scope import kind_of
from hpcmodels.own.declaring.changes import truths
from hpcmodels.own.declaring.functions import arguments_of
from hpcmodels.own.declaring.measurement import Sample
from hpcmodels.own.declaring.settings import Settings
from hpcmodels.own.economy import Economy
from hpcmodels.own.moments.history import Frame, History
from hpcmodels.own.moments.naming import moments_of
from hpcmodels.own.moments.tally import Observations, Tally, positions_among

_MOST_SPAN = 10_000  # periods, in a model without an end
_MOST_LOST = 0.05  # the share of replications in which a moment may be missing


class Columns(NamedTuple):
    """How a panel is laid out. `first_period` is the value of `period` in the model's period 0."""

    person: str
    period: str
    first_period: int
    weight: str | None


def _periods(table: Table, columns: Columns, horizon: int | None) -> Array:
    times = table.whole_numbers(columns.period, required=True)
    if horizon is None:
        beyond = times - times.min() >= _MOST_SPAN
        table.refuse(beyond, columns.period, f"is over {_MOST_SPAN:,} periods after the first")
        return np.asarray(times - times.min(), np.int64)
    first, last = columns.first_period, columns.first_period + horizon - 1
    table.refuse(
        (times < first) | (times > last),
        columns.period,
        f"is not among the model's periods, {first} to {last}. Leave such rows out, or give the "
        "value of its period 0 with --first-period",
    )
    return (times - first).astype(np.int64)


def _column(table: Table, economy: Economy, name: str) -> Array:
    values, graph = table.numbers(name, truth=True), economy.graph
    known, listed = ~np.isnan(values), (economy.nodes | economy.option_values).get(name)
    if not known.any():
        raise InputError(f'{table.source}: the column "{table.heading(name)}" has no values.')
    if listed is not None and name not in (*graph.grids, *graph.chains):
        positions = positions_among(values, listed)
        some = ", ".join(f"{value:g}" for value in listed[:20])
        table.refuse(known & (positions < 0), name, f"is not among the model's values: {some}")
        return np.where(known, listed[positions], np.nan)
    if (kind := kind_of(graph, name).kind) == "b":
        return table.flags(name)
    if kind != "f":
        table.refuse(known & (values != np.floor(values)), name, "is not a whole number")
    return values


def _quantities(table: Table, economy: Economy, tally: Tally) -> dict[str, Array]:
    """The columns that the statistics need. Without one, a function's own arguments will do."""
    graph, found = economy.graph, {}

    def lacking(key: str) -> list[str]:
        """The first chain of quantities, each read by the one before, that ends in no column."""
        if key in graph.fixed or key in found:
            return []
        if key not in graph.in_time and key.isidentifier() and table.has(key):
            found[key] = _column(table, economy, key)
            return []
        if key in graph.given and key not in graph.in_time:
            return [key]
        chain = next(filter(None, map(lacking, graph.measurement.arguments(key))), [])
        return [key, *chain] if chain else []

    for name, definition in tally.statistics.items():
        for chain in filter(None, map(lacking, definition.sample.reads)):
            first, *rest = (k for k in chain if k.isidentifier() and k not in graph.in_time)
            instead = f', nor "{rest[-1]}" to compute it from' if rest else ""
            raise InputError(
                f'{table.source} has no column "{first}"{instead}. The statistic {name} needs it.'
            )
    return found


def _weights(table: Table, columns: Columns, people: Array) -> tuple[Array, Array]:
    """Each row's weight, and each person's: the mean over their rows."""
    rows = np.ones(len(table))
    if columns.weight is not None:
        rows = table.numbers(columns.weight, required=True)
        table.refuse(rows < 0, columns.weight, "is negative")
        if not rows.any():
            raise InputError(f"{table.source}: every weight is zero.")
    return rows, pd.Series(rows).groupby(people).mean().to_numpy()


class Panel:
    """Each statistic's observations, found once, so that a replication only weighs them anew."""

    def __init__(self, table: Table, settings: Settings, columns: Columns) -> None:
        graph, person = settings.GRAPH, table.labels(columns.person, required=True).codes
        economies = {t: Economy(graph, s) for t, s in truths(graph.model, settings).items()}
        periods = _periods(table, columns, graph.model.periods)
        table.require_unique({columns.person: person, columns.period: periods})
        span, self._economy = graph.model.periods or int(periods.max()) + 1, economies[0]
        self._tally = tally = Tally(self._economy, graph.measurement.for_moments, span)
        quantities = _quantities(table, self._economy, tally)
        weights, self._people = _weights(table, columns, person)
        by_period = pd.Series(periods).groupby(periods).indices
        rows = [by_period.get(period, np.empty(0, np.int64)) for period in range(span)]

        def frame(period: int) -> Frame:
            values = {name: column[rows[period]] for name, column in quantities.items()}
            economy = economies[max(t for t in economies if t <= period)]
            return Frame(economy, person[rows[period]], values.get)

        history = History(self._economy, len(self._people), tally.reads)
        parts: dict[Sample, list[tuple[Array, ...]]] = {sample: [] for sample in tally.samples}
        with np.errstate(all="ignore"):
            for period in history.follow(map(frame, range(span))):
                there = person[rows[period]]
                for sample, found in parts.items():
                    values, groups = tally.observe(sample, history, period)
                    who = there[counts := groups[there] >= 0]
                    found.append((values[:, who], groups[who], who, weights[rows[period]][counts]))
        self._observed = {
            sample: [np.concatenate(arrays, axis=-1) for arrays in zip(*found, strict=True)]
            for sample, found in parts.items()
        }

    def __len__(self) -> int:
        return len(self._people)

    def moments(self, copies: Array) -> dict[str, float]:
        """With so many copies of each person."""
        tally = self._tally
        sums = tally.empty((copies * self._people).sum())
        for sample, (values, groups, who, weights) in self._observed.items():
            observations = Observations(np.ascontiguousarray(values), groups)
            tally.enter(sample, observations, weights * copies[who], sums[sample])
        return moments_of(self._economy, tally, tally.results(sums))


def _note_free_parameters(settings: Settings) -> None:
    graph, measurement = settings.GRAPH, settings.GRAPH.measurement
    read = measurement.behind(k for d in measurement.for_moments.values() for k in d.sample.reads)
    read += arguments_of(graph.model.moments, "") if graph.model.moments else ()
    free = {name.partition(".")[0] for name in settings.estimation.free_names}
    if moving := sorted((free | set(graph.model.prices)) & set(read)):
        note(
            f"the moments may read {', '.join(moving)}, which the model will move. The panel is "
            "measured at the job's own values."
        )


def _leave_out(names: pd.Index, reason: str) -> None:
    if len(names):
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        note(f"left out, {reason}: {', '.join(names[:8])}{more}.")


def targets(
    table: Table, settings: Settings, columns: Columns, replications: int, seed: int
) -> dict[str, pd.DataFrame]:
    """The tables that `estimation.targets` and `estimation.covariance` take."""
    panel, random = Panel(table, settings, columns), np.random.default_rng(seed)
    _note_free_parameters(settings)
    people = len(panel)
    values = pd.Series(panel.moments(np.ones(people)))
    draws = pd.DataFrame(
        panel.moments(np.bincount(random.integers(people, size=people), minlength=people))
        for _ in range(replications)
    ).replace([np.inf, -np.inf], np.nan)
    measured = np.isfinite(values) & (draws.isna().mean() <= _MOST_LOST)
    varies = draws.max() - draws.min() > 1e-12 * values.abs()
    _leave_out(values.index[~measured], "for too few observations")
    _leave_out(values.index[measured & ~varies], "as the same in every replication")
    names = values.index[measured & varies]
    if len(draws := draws[names].dropna()) < 2 or not len(names):
        raise InputError(f"{table.source} has too few observations for the model's moments.")
    if len(names) >= len(draws):
        note('weighting = "full" needs more replications than there are moments.')
    covariance = draws.cov()
    found = {"moment": names, "value": values[names], "std_error": np.diag(covariance) ** 0.5}
    return {
        "targets": pd.DataFrame(found).reset_index(drop=True),
        "covariance": covariance.rename_axis("moment").reset_index(),
    }
