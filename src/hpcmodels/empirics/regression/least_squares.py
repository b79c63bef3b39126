"""Weighted least squares with absorbed effects, and robust or clustered standard errors."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.special

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.expressions import Terms
from hpcmodels.empirics.regression.absorb import (
    MOST_DIRECT_LEVELS,
    Effects,
    is_direct,
    without_singletons,
)
from hpcmodels.empirics.regression.collinear import BLOCK_ROWS, Scale, independent, triangle
from hpcmodels.empirics.regression.designs import Design
from hpcmodels.empirics.samples import Sample, compact
from hpcmodels.errors import InputError, note

MOST_DUMMIES = 200  # of one categorical control
MOST_VALUES = 80_000_000  # rows times the outcome and regressors
MOST_ITERATED_VALUES = 10_000_000  # the same, where two effects have many levels


class Fit(NamedTuple):
    coefficients: pd.DataFrame
    statistics: dict[str, float]
    freedom: float  # of its t statistics


def require_size(rows: int, variables: int, most: float, when: str = "") -> None:
    if rows * variables > most:
        raise InputError(
            f"{rows:,} rows of {variables:,} variables are over the limit of {most:,} "
            f"values{when}. "
            "Use fewer, or add --unlimited if you have the time and memory."
        )


def dummies(name: str, column: pd.Categorical, keep: Array) -> dict[str, Array]:
    """For each level but the first that the rows to `keep` have."""
    codes = column.codes[keep]
    levels = np.flatnonzero(np.bincount(codes))
    if len(levels) > MOST_DUMMIES:
        raise InputError(
            f"{name} has {len(levels):,} levels; the limit for a control is {MOST_DUMMIES}. "
            "Absorb it instead."
        )
    return {f"{name}={column.categories[level]}": codes == level for level in levels[1:]}


def _is_nested(effect: Array, cluster: Array) -> bool:
    some = np.empty(effect.max() + 1, cluster.dtype)
    some[effect] = cluster
    return bool((some[effect] == cluster).all())


def _sandwich(scores: Sequence[Array], inverse: Array, clusters: Sequence[Array]) -> Array:
    """From the scores and R⁻¹, with no correction for size. Two ways are V_a + V_b - V_ab."""

    def one_way(codes: Array | None) -> Array:
        alone = codes is None or codes.max() + 1 == len(codes)
        sums = scores if alone else [np.bincount(codes, column) for column in scores]  # type: ignore[arg-type]
        meat = np.zeros(inverse.shape)
        for first in range(0, len(sums[0]), BLOCK_ROWS):
            block = inverse.T @ np.array([column[first : first + BLOCK_ROWS] for column in sums])
            meat += block @ block.T
        return np.asarray(inverse @ meat @ inverse.T)

    if len(clusters) < 2:
        return one_way(clusters[0] if clusters else None)
    a, b = clusters
    return np.asarray(one_way(a) + one_way(b) - one_way(pd.factorize(a * (b.max() + 1) + b)[0]))


def _variables(
    terms: Terms, design: Design, given: Mapping[str, Array], title: str, unlimited: bool
) -> tuple[list[tuple[str, Array]], Array, list[Array], list[Array]]:
    """For the rows that count: the regressors and last the outcome, weights, effects, clusters."""
    table, slopes = terms.table, dict.fromkeys((*given, *design.measures, *design.controls))
    most = np.inf if unlimited else MOST_VALUES
    require_size(len(table), len(slopes) + 1, most)
    sample = Sample(terms, design.keep, title)
    outcome = sample.numbers(design.outcome)
    values = {n: sample.need(n, given[n]) if n in given else sample.numbers(n) for n in slopes}
    grouping = dict.fromkeys((*design.categorical, *design.absorb, *design.cluster))
    groups = {name: sample.categories(name) for name in grouping}
    weights, keep = sample.weights(design.weight), sample.keep
    terms.forget()
    rows, alone = np.flatnonzero(keep), keep.copy()
    alone[rows[without_singletons([groups[n].codes[rows] for n in design.absorb], len(rows))]] = 0
    sample.leave_out(alone, "it is alone in an absorbed group")

    variables = [(name, values.pop(name)[keep]) for name in slopes]
    for name in design.categorical:
        codes = groups[name].codes
        lone = keep & (np.bincount(codes[keep], minlength=int(codes.max()) + 1) == 1)[codes]
        table.note_rows(lone, None, f"no other row has this {name}, so a dummy fits it exactly")
        variables += dummies(name, groups[name], keep).items()
        require_size(int(keep.sum()), len(variables) + 1, most)
    codes = {name: compact(groups[name].codes[keep]) for name in (*design.absorb, *design.cluster)}
    absorbed = [codes[name] for name in design.absorb]
    if not (unlimited or is_direct(absorbed)):
        when = f", where the effects besides the largest have over {MOST_DIRECT_LEVELS:,} levels"
        require_size(int(keep.sum()), len(variables) + 1, MOST_ITERATED_VALUES, when)
    variables.append((design.outcome, outcome[keep]))
    return variables, weights[keep], absorbed, [codes[name] for name in design.cluster]


def fit_design(
    terms: Terms, design: Design, given: Mapping[str, Array], title: str, unlimited: bool
) -> Fit:
    """`given` are further regressors, and `title` names this regression in notes."""
    if not design.outcome or not (
        given or design.measures or design.controls or design.categorical
    ):
        raise InputError("name an outcome and a measure, or a design.")
    if len(design.cluster) > 2:
        raise InputError("errors can be clustered in one or two ways, but not more.")
    variables, weights, absorbed, clusters = _variables(terms, design, given, title, unlimited)
    names, count, root = [name for name, _ in variables[:-1]], len(weights), np.sqrt(weights)
    effects, within, scales = Effects(absorbed, weights), np.empty((len(variables), count)), []
    for row in within:
        values = variables.pop(0)[1].astype(float, copy=False)
        scales.append(Scale.of(values, weights))
        np.multiply(root, effects.residual(values - values[0]), out=row)
    short, outcome = triangle(within.T), scales.pop()
    if outcome.spread == 0:
        raise InputError(f"the outcome, {design.outcome}, is the same in every row.")
    if (unexplained := np.linalg.norm(short[:, -1])) <= outcome.negligible():
        raise InputError(
            f"the effects absorb the outcome, {design.outcome}, so nothing is left to explain. "
            "Absorb fewer of them."
        )
    if not (kept := independent(short, scales, names)):
        raise InputError("no regressor is left once the effects are absorbed.")

    counted = [e for e in absorbed if not any(_is_nested(e, cluster) for cluster in clusters)]
    if len(counted) < len(absorbed):
        effects = Effects(counted, weights)
    parameters = len(kept) + effects.free_levels()
    fewest = min((int(codes.max()) + 1 for codes in clusters), default=count)
    if count <= parameters or fewest < 2:
        raise InputError(
            f"there are too few data for standard errors: {count:,} rows in {fewest:,} clusters, "
            f"for {parameters:,} parameters."
        )
    short = triangle(short[:, [*kept, -1]])
    inverse = np.linalg.inv(short[:-1, :-1])
    slopes, residuals = inverse @ short[:-1, -1], within[-1]
    for place, slope in zip(kept, slopes, strict=True):
        residuals -= slope * within[place]
    scores = [np.multiply(within[place], residuals, out=within[place]) for place in kept]
    size = fewest / (fewest - 1) * (count - 1) / (count - parameters)
    variances = np.diag(_sandwich(scores, inverse, clusters)) * size
    if abs(short[-1, -1]) <= outcome.negligible(np.abs(slopes) @ [scales[i].size for i in kept]):
        note(f"the regressors explain {design.outcome} exactly, so there are no standard errors.")
        variances = np.zeros(len(kept))
    elif (variances < 0).any():
        note("a two-way variance is negative, so that standard error is left empty.")
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    freedom = fewest - 1 if clusters else count - parameters
    coefficients = {"term": [names[i] for i in kept], "coefficient": slopes, "std_error": errors}
    coefficients["p_value"] = 2 * scipy.special.stdtr(freedom, -np.abs(slopes / errors))
    statistics = {
        "observations": count,
        "rows_left_out": len(terms.table) - count,
        **({"clusters": fewest} if clusters else {}),
        "parameters": parameters,
        "r_squared": 1 - (short[-1, -1] / outcome.spread) ** 2,
        "within_r_squared": 1 - (short[-1, -1] / unexplained) ** 2,
    }
    return Fit(pd.DataFrame(coefficients), statistics, freedom)
