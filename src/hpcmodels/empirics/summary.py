"""Weighted means, standard deviations and percentiles, by group.

Weights are scaled to sum to the number of rows, unless they are counts. Each row then stands for
that many observations, so that equal weights give pandas' results.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.expressions import Terms
from hpcmodels.empirics.samples import Sample, grouped
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.series import holds_numbers
from hpcmodels.io.tables.table import Table


def _observations(weights: Array, counts: bool) -> float:
    return float(weights.sum()) if counts else len(weights)


def percentiles_of(values: Array, weights: Array, percents: Array, counts: bool) -> Array:
    """Linear between the two observations on either side of place (n - 1) p."""
    if not counts and np.ptp(weights) == 0:
        return np.asarray(np.percentile(values, percents))
    order, count = np.argsort(values), _observations(weights, counts)
    ends = np.cumsum(weights[order])
    ends *= count / ends[-1]
    before, part = np.divmod((count - 1) * percents / 100, 1)
    places = np.searchsorted(ends, np.array([before + 1, before + 2]) * (1 - 1e-11))
    low, high = values[order[places.clip(max=len(order) - 1)]]
    return np.asarray(low + part * (high - low))


def _statistics(values: Array, weights: Array, percents: Array, counts: bool) -> list[float]:
    if not len(values):
        return [0, *[np.nan] * (4 + len(percents))]
    count, mean = _observations(weights, counts), np.average(values, weights=weights)
    squares = np.average((values - mean) ** 2, weights=weights)
    sd = np.sqrt(squares * count / (count - 1)) if count > 1 else np.nan
    between = percentiles_of(values, weights, percents, counts)
    return [count, mean, sd, values.min(), *between, values.max()]


def _numeric_columns(table: Table, besides: Sequence[str]) -> list[str]:
    used = {table.heading(name) for name in besides if table.has(name)}
    names = [name for name in table.header if name and name not in used]
    found = [name for name in names if holds_numbers(table, name)]
    if not found:
        raise InputError(f"{table.source} has no column of numbers to summarise.")
    if others := [name for name in names if name not in found]:
        table.say(f"left out, as they do not hold numbers: {', '.join(others[:20])}")
    return found


def summary_table(
    table: Table,
    variables: Sequence[str],
    *,
    by: Sequence[str],
    weight: str | None,
    counts: bool,
    keep: Sequence[str],
    percentiles: Sequence[float],
    cutoffs: Sequence[float],
) -> pd.DataFrame:
    """A row for each group and variable. Values past the pooled `cutoffs` are set to them."""
    terms = Terms(table)
    sample = Sample(terms, keep)
    weights = sample.weights(weight)
    groups = grouped({name: sample.categories(name) for name in by}, sample.keep)
    if counts and (fractions := sample.keep & (weights % 1 > 0)).any():
        raise InputError(f"{table.where(fractions.argmax(), None)}: a count must be whole.")
    names = list(dict.fromkeys(variables)) or _numeric_columns(table, [*by, weight or ""])
    weights, members, percents = (
        weights[sample.keep],
        groups.members(),
        np.array(percentiles, float),
    )
    results = []
    for name in names:
        values = terms.numbers(name)
        terms.forget()
        table.note_rows(np.isnan(values) & sample.keep, None, f"{name} is missing")
        known = ~np.isnan(values := values[sample.keep])
        if cutoffs and known.any():
            low, high = percentiles_of(values[known], weights[known], np.array(cutoffs), counts)
            note(f"{name} is winsorised to lie from {low:.6g} to {high:.6g}.")
            values = values.clip(low, high)
        used = (rows[known[rows]] for rows in members)
        results.append([_statistics(values[i], weights[i], percents, counts) for i in used])
    columns = ["count", "mean", "sd", "min", *(f"p{p:g}" for p in percents), "max"]
    rows = np.swapaxes(results, 0, 1).reshape(-1, len(columns))
    frame = pd.DataFrame(rows, columns=columns).astype({"count": np.int64})
    frame.insert(0, "variable", names * len(members))
    return groups.beside(frame, np.arange(len(members)).repeat(len(names)))
