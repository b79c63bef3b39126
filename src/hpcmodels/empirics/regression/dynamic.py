"""Dynamic panels by difference GMM (Arellano and Bond 1991) or system GMM (Blundell and Bond 1998).

    y(t) = ρ₁ y(t-1) + ... + x(t)'β + a unit's effect + e(t)

Differences remove the effect, and earlier levels instrument them. The system adds the equation in
levels, with earlier differences as instruments. The conventions are those of Stata's xtabond2.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special
from pydantic import Field

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.expressions import Terms, shifted_name, unshifted
from hpcmodels.empirics.options import Options
from hpcmodels.empirics.regression import gmm
from hpcmodels.empirics.regression.collinear import Scale, independent, triangle
from hpcmodels.empirics.regression.designs import Design
from hpcmodels.empirics.regression.least_squares import dummies
from hpcmodels.empirics.samples import Sample, compact, statistics_table
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.cells import key
from hpcmodels.io.tables.roles import require_unit
from hpcmodels.io.tables.table import Table

MOST_INSTRUMENTS = 2000
MOST_VALUES = 50_000_000  # of regressors and instruments, and of clusters times instruments


class GmmOptions(Options):
    method: Literal["system", "difference"] = "system"
    steps: int = Field(1, ge=1, le=2)
    lags: int = Field(1, ge=0, le=20)  # of the outcome
    collapse: bool = False


class Lags(NamedTuple):
    """A term whose values from `first` to `last` waves back instrument the differences."""

    term: str
    first: int
    last: int

    @classmethod
    def of(cls, text: str) -> "Lags":
        """From `w:1-3`, `w:1-` for all from the first on, `w:2` for one, or `w` for `w:2-`."""
        match = re.fullmatch(r"([^:]+?)\s*(?::\s*(\d+)\s*([-:])?\s*(\d*))?", text.strip())
        if match:
            first = int(match[2] or 2)
            last = int(match[4]) if match[4] else first if match[2] and not match[3] else 10**6
        if not match or last < first:
            raise InputError(f'write instruments as "w:1-3", "w:2-" or "w", not "{text}".')
        return cls(match[1], first, last)


class _Rows(NamedTuple):
    """Places in the table: rows in levels, and those of them that follow one another."""

    levels: Array
    now: Array
    before: Array


def _variable(table: Table, term: str) -> str:
    variable = unshifted(term)[0]
    return key(variable) if variable.isidentifier() or variable in table.header else variable


def _require_size(values: int, what: str) -> None:
    if values > MOST_VALUES:
        raise InputError(
            f"the {what} need over {MOST_VALUES:,} values, which is the limit. Use fewer rows or "
            "lags, or add --collapse."
        )


def _lagged(terms: Terms, lags: Lags, rows: _Rows, options: GmmOptions) -> Iterator[Any]:
    """A block for each lag, with a column for each wave unless collapsed. Missing counts as 0."""
    waves, values = terms.waves, terms.numbers(lags.term)
    height = len(rows.now) + len(rows.levels) * (options.method == "system")

    def block(instrument: Array, places: Array, top: int) -> Any:
        known = np.flatnonzero(np.nan_to_num(instrument[places]))
        columns = np.zeros_like(known) if options.collapse else compact(waves.wave[places[known]])
        entries = instrument[places[known]], (top + known, columns)
        return scipy.sparse.csc_array(entries, (height, columns.max(initial=-1) + 1))

    for back in range(lags.first, min(lags.last, waves.count - 1) + 1):
        yield block(waves.shifted(values, -back), rows.now, 0)
    if options.method == "system":
        change = waves.shifted(values, 1 - lags.first) - waves.shifted(values, -lags.first)
        yield block(change, rows.levels, len(rows.now))


def _instruments(own: Array, blocks: Iterator[Any]) -> Any:
    """Independent columns of unit length."""
    parts = [scipy.sparse.csc_array(own)]
    for block in blocks:
        parts.append(block)
        _require_size(sum(part.nnz for part in parts), "instruments")
        if sum(part.shape[1] for part in parts) > MOST_INSTRUMENTS:
            raise InputError(
                f"there are over {MOST_INSTRUMENTS:,} instruments, which is the limit. Name fewer "
                'lags, as in --instruments "y:2-4", or add --collapse.'
            )
    z = scipy.sparse.hstack(parts, format="csc")
    if not z.nnz:
        raise InputError("there are no instruments, as no unit has waves that far back.")
    gram = (z.T @ z).toarray()
    kept = gmm.spanning_columns(gram)
    return (z[:, kept] @ scipy.sparse.diags_array(np.diag(gram)[kept] ** -0.5)).tocsr()


def _clusters(terms: Terms, sample: Sample, names: Sequence[str]) -> Array:
    """A cluster holds whole units, so each goes into that of its first wave."""
    units = terms.waves.units
    if len(names) > 1:
        raise InputError("GMM's errors can be clustered in only one way.")
    if not names:
        return np.asarray(units)
    codes = sample.categories(names[0]).codes
    rows = np.flatnonzero(sample.keep)
    rows = rows[np.argsort(-terms.waves.wave[rows])]
    first = np.zeros(int(units.max()) + 1, np.intp)
    first[units[rows]] = codes[rows]
    moved = sample.keep & (first[units] != codes)
    terms.table.note_rows(moved, None, f"clustered by the {names[0]} of its unit's first wave")
    return np.asarray(first[units])


def _regressors(
    terms: Terms, sample: Sample, design: Design, lags: int
) -> tuple[Array, dict[str, Array], dict[str, pd.Categorical]]:
    """The outcome, slopes and categories. Effects other than the unit's become dummies."""
    outcome, table = sample.numbers(design.outcome), terms.table
    values = {}
    for back in range(1, lags + 1):
        name = shifted_name(design.outcome, back)
        values[name] = sample.need(name, terms.waves.shifted(outcome, -back))
    values |= {name: sample.numbers(name) for name in (*design.measures, *design.controls)}
    unit = key(require_unit(table))
    others = [name for name in design.absorb if key(name) not in (unit, "person")]
    return (
        outcome,
        values,
        {name: sample.categories(name) for name in (*design.categorical, *others)},
    )


def _equations(
    terms: Terms, design: Design, instruments: Sequence[Lags], options: GmmOptions
) -> tuple[gmm.Equations, list[str], _Rows]:
    table, system, sample = terms.table, options.method == "system", Sample(terms, design.keep)
    outcome, values, categories = _regressors(terms, sample, design, options.lags)
    clusters, keep = _clusters(terms, sample, design.cluster), sample.keep
    levels, previous = np.flatnonzero(keep), terms.waves.rows(-1)
    now = np.flatnonzero(keep & np.append(keep, False)[previous])
    if not len(now):
        raise InputError(f"no unit in {table.source} has two complete waves in a row.")
    rows, place = _Rows(levels, now, previous[now]), np.cumsum(keep) - 1

    # From the rows in levels to all the equations' rows.
    same = scipy.sparse.eye_array(len(levels), format="csr")
    stack = same[place[rows.now]] - same[place[rows.before]]
    stack = scipy.sparse.vstack([stack, same], format="csr") if system else stack
    columns = {name: column[keep] for name, column in values.items()}
    for name, category in categories.items():
        columns |= dummies(name, category, keep)
    _require_size(stack.shape[0] * len(columns), "regressors")
    x, names, ones = np.array(list(columns.values()), float).T, list(columns), np.ones(len(levels))
    varying = x - x.mean(axis=0) if system else stack @ x
    kept = independent(triangle(varying), [Scale.of(column, ones) for column in x.T], names)
    y = stack @ outcome[keep]
    if not kept or np.linalg.norm(y[: len(now)]) <= Scale.of(outcome[keep], ones).negligible():
        raise InputError(f"{design.outcome}, or every regressor, never changes within a unit.")
    x, names = x[:, kept], [names[i] for i in kept]
    instrumented = {_variable(table, lags.term) for lags in instruments}
    own = [name not in values or _variable(table, name) not in instrumented for name in names]
    if system:
        x, names, own = np.column_stack([x, ones]), [*names, "constant"], [*own, True]
    x = stack @ x
    blocks = (block for lags in instruments for block in _lagged(terms, lags, rows, options))
    z = _instruments(x[:, own], blocks)
    if z.shape[1] < len(names):
        raise InputError(f"there are {z.shape[1]} instruments for {len(names)} coefficients.")
    groups = compact(clusters[np.append(now, levels) if system else now])
    if groups.max() < 1:
        raise InputError("there are too few data for standard errors: all are in one cluster.")
    _require_size((groups.max() + 1) * z.shape[1], "clusters' moments")
    spread = stack.T @ z
    return gmm.Equations(y, x, z, (spread.T @ spread).toarray(), groups), names, rows


def _tests(
    terms: Terms, equations: gmm.Equations, rows: _Rows, step: gmm.Step, hansen: float
) -> dict[str, float]:
    freedom = equations.z.shape[1] - equations.x.shape[1]
    found = {"hansen": hansen, "hansen_df": freedom} if freedom else {}
    found |= {"hansen_p": scipy.special.chdtrc(freedom, hansen)} if freedom else {}
    place = np.full(len(terms.table) + 1, -1)
    place[rows.now] = np.arange(len(rows.now))
    for order in (1, 2):
        earlier = np.full(len(equations.y), -1)
        earlier[: len(rows.now)] = place[terms.waves.rows(-order)[rows.now]]
        z = gmm.autocorrelation(equations, step, earlier)
        found |= {f"ar{order}_z": z, f"ar{order}_p": 2 * scipy.special.ndtr(-abs(z))}
    return found


def fit_dynamic(
    table: Table, design: Design, instruments: Sequence[str], options: GmmOptions
) -> dict[str, pd.DataFrame]:
    """The tables `coefficients` and `gmm_fit`."""
    if not design.outcome or not (options.lags or design.measures or design.controls):
        raise InputError("name an outcome, or a design. With no lags of it, name a measure too.")
    if design.weight:
        raise InputError("GMM takes no weights, and this design has them. Name its parts instead.")
    terms, chosen = Terms(table), [Lags.of(text) for text in instruments]
    outcome = _variable(table, design.outcome)
    slopes = [_variable(table, term) for term in (*design.measures, *design.controls)]
    dynamic = options.lags or outcome in slopes
    if dynamic and outcome not in (_variable(table, lags.term) for lags in chosen):
        chosen.insert(0, Lags(design.outcome, 2, 10**6))
    equations, names, rows = _equations(terms, design, chosen, options)
    step = gmm.first_step(equations)
    second, (clusters, count) = gmm.second_step(equations, step), step.moments.shape
    if second is None:
        problem = (
            f"{clusters:,} clusters are too few to weight {count:,} instruments. Name fewer lags "
            "in --instruments, or add --collapse."
        )
        if options.steps == 2:
            raise InputError(f"there can be no second step: {problem}")
        note(f"there is no Hansen test: {problem}")
    elif options.steps == 2:
        step = second[0]
    errors = np.sqrt(np.diag(step.variance))
    used = rows.levels if options.method == "system" else rows.now
    coefficients = {"term": names, "coefficient": step.slopes, "std_error": errors}
    coefficients["p_value"] = 2 * scipy.special.ndtr(-np.abs(step.slopes / errors))
    statistics = {"observations": len(used), "units": len(np.unique(terms.waves.units[used]))}
    statistics |= {"clusters": clusters, "instruments": count}
    tests = _tests(terms, equations, rows, step, second[1] if second else np.nan)
    return {
        "coefficients": pd.DataFrame(coefficients),
        "gmm_fit": statistics_table(statistics | tests),
    }
