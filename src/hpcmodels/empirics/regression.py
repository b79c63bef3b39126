"""Weighted least squares with absorbed effects, and robust or clustered standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.special
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.sandwich_covariance import cov_cluster, cov_white_simple

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.absorb import Effects, without_singletons
from hpcmodels.empirics.designs import Design
from hpcmodels.empirics.expressions import Terms, words
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.reader import Source, read_table
from hpcmodels.io.tables.table import Table

MOST_DUMMIES = 200  # of one categorical control
_NEGLIGIBLE = 1e-7  # of a regressor's spread


def _codes(values: Any) -> Array:
    return np.asarray(pd.factorize(values)[0])


def _sample(table: Table, design: Design, values: dict[str, Any], groups: dict[str, Any]) -> Array:
    """The rows that count. Each reason for leaving some out gets a note."""
    keep = np.ones(len(table), bool)

    def leave_out(rows: Array, reason: str) -> None:
        table.note_rows(rows & keep, None, f"left out, as {reason}")
        keep[rows] = False

    for name in design.keep:
        leave_out(values[name] == 0, f"{name} is false")
    for name, column in (*values.items(), *groups.items()):
        leave_out(np.asarray(pd.isna(column)), f"{name} is missing or undefined")
    if design.weight:
        if (negative := values[design.weight] < 0).any():
            raise InputError(f"{table.where(negative.argmax(), None)}: the weight is negative.")
        leave_out(values[design.weight] == 0, "the weight is zero")
    rows = np.flatnonzero(keep)
    alone = keep.copy()
    effects = [groups[name].codes[rows] for name in design.absorb]
    alone[rows[without_singletons(effects, len(rows))]] = False
    leave_out(alone, "it is alone in an absorbed group")
    if not keep.any():
        raise InputError(f"{table.source} has no row left for the regression.")
    return keep


def _dummies(name: str, column: pd.Categorical) -> dict[str, Array]:
    levels = column.remove_unused_categories().categories
    if len(levels) > MOST_DUMMIES:
        raise InputError(
            f"{name} has {len(levels):,} levels; the limit for a control is {MOST_DUMMIES}. "
            "Absorb it instead."
        )
    return {f"{name}={level}": column == level for level in levels[1:]}


def _identified(regressors: dict[str, Array], effects: Effects, root: Array) -> dict[str, Array]:
    """What the effects leave of each regressor, unless they or the earlier ones explain it."""
    kept, basis = {}, list[Array]()
    for name, column in regressors.items():
        centred = root * (column - column[0].astype(float))
        rest = within = effects.residual(centred)
        for direction in basis:
            rest = rest - direction * (direction @ rest)
        least = _NEGLIGIBLE * np.linalg.norm(centred)
        if np.linalg.norm(within) <= least:
            note(f"{name} is dropped, as it is constant or the effects absorb it.")
        elif np.linalg.norm(rest) <= least:
            note(f"{name} is dropped, as it is collinear with the terms before it.")
        else:
            kept[name] = within
            basis.append(rest / np.linalg.norm(rest))
    if not kept:
        raise InputError("no regressor is left once the effects are absorbed.")
    return kept


def _is_nested(effect: Array, cluster: Array) -> bool:
    some = np.empty(effect.max() + 1, cluster.dtype)
    some[effect] = cluster
    return bool((some[effect] == cluster).all())


def _sandwich(fit: Any, clusters: Sequence[Array]) -> Array:
    """Each part times G/(G - 1). Two ways are V_a + V_b - V_ab."""

    def one_way(codes: Array) -> Array:
        count = codes.max() + 1
        return np.asarray(cov_cluster(fit, codes, use_correction=False) * count / (count - 1))

    if not clusters:
        return np.asarray(cov_white_simple(fit, use_correction=False) * fit.nobs / (fit.nobs - 1))
    if len(clusters) == 1:
        return one_way(clusters[0])
    a, b = clusters
    return np.asarray(one_way(a) + one_way(b) - one_way(_codes(a * (b.max() + 1) + b)))


def fit_design(source: Source, design: Design) -> dict[str, pd.DataFrame]:
    """The tables `coefficients` and `regression_fit`."""
    if not design.outcome or not (design.measures or design.controls or design.categorical):
        raise InputError("name an outcome and a measure, or a design.")
    if len(design.cluster) > 2:
        raise InputError("errors can be clustered in one or two ways, but not more.")
    slopes = (*design.measures, *design.controls)
    numeric = [*design.keep, design.outcome, *slopes, *filter(None, [design.weight])]
    grouping = (*design.categorical, *design.absorb, *design.cluster)
    table = read_table(source, sorted({w for text in (*numeric, *grouping) for w in words(text)}))
    terms = Terms(table)
    values = {text: terms.numbers(text) for text in numeric}
    groups = {text: terms.categories(text) for text in grouping}
    keep = _sample(table, design, values, groups)

    count = int(keep.sum())
    weights = values[design.weight][keep] if design.weight else np.ones(count)
    absorbed, clusters = (
        [_codes(groups[name].codes[keep]) for name in names]
        for names in (design.absorb, design.cluster)
    )
    regressors = {name: values[name][keep] for name in slopes}
    for name in design.categorical:
        codes = groups[name].codes
        lone = keep & (np.bincount(codes[keep], minlength=int(codes.max()) + 1)[codes] == 1)
        table.note_rows(lone, None, f"no other row has this {name}, so a dummy fits it exactly")
        regressors |= _dummies(name, groups[name][keep])
    effects, root = Effects(absorbed, weights), np.sqrt(weights)
    kept = _identified(regressors, effects, root)
    outcome = values[design.outcome][keep]
    centred = root * (outcome - np.average(outcome, weights=weights))

    counted = [e for e in absorbed if not any(_is_nested(e, cluster) for cluster in clusters)]
    parameters = len(kept) + Effects(counted, np.ones(count)).free_levels()
    fewest = min((int(codes.max()) + 1 for codes in clusters), default=count)
    if count <= parameters or fewest < 2:
        raise InputError(
            f"there are too few data for standard errors: {count:,} rows in {fewest:,} clusters, "
            f"for {parameters:,} parameters."
        )
    if np.ptp(outcome) == 0:
        raise InputError(f"the outcome, {design.outcome}, is the same in every row.")
    design_matrix = np.column_stack(list(kept.values()))
    scales = np.linalg.norm(design_matrix, axis=0)
    fit = OLS(effects.residual(centred), design_matrix / scales, hasconst=False).fit()
    variances = np.diag(_sandwich(fit, clusters)) * (count - 1) / (count - parameters)
    if (variances < 0).any():
        note("a two-way variance is negative, so that standard error is left empty.")
    slopes_found = fit.params / scales
    errors = np.sqrt(np.where(variances > 0, variances, np.nan)) / scales
    freedom = fewest - 1 if clusters else count - parameters
    coefficients = {"term": list(kept), "coefficient": slopes_found, "std_error": errors}
    coefficients["p_value"] = 2 * scipy.special.stdtr(freedom, -np.abs(slopes_found / errors))
    statistics = {
        "observations": count,
        "rows_left_out": len(table) - count,
        **({"clusters": fewest} if clusters else {}),
        "parameters": parameters,
        "r_squared": 1 - fit.ssr / (centred @ centred),
        "within_r_squared": fit.rsquared,
    }
    return {
        "coefficients": pd.DataFrame(coefficients),
        "regression_fit": pd.Series(statistics).rename_axis("statistic").reset_index(name="value"),
    }
