"""Expectations of arrays that broadcast, in an order that does not depend on their other axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling import kernels
from hpcmodels.own.compiling.scope import Values, dense


def shape_of(values: Values) -> tuple[int, ...]:
    return np.broadcast_shapes((1,), *{np.shape(value) for value in values.values()})


def lines_of(shape: tuple[int, ...], *arrays: Any) -> tuple[int, ...]:
    """`shape`, but for its last axis if none of the arrays varies along that."""
    flat = len(shape) > 1 and all(np.shape(array)[-1:] in ((), (1,)) for array in arrays)
    return (*shape[:-1], 1) if flat else shape


def weighted_sum(weights: Any, terms: Any, shape: tuple[int, ...]) -> Array:
    """The sum over the first axis of `shape`."""
    out, count = np.empty(shape[1:]), shape[0]
    weights = dense(weights, lines_of(shape, weights)).reshape(count, -1)
    kernels.weighted_sum(weights, dense(terms, shape).reshape(count, -1), out.reshape(-1))
    return out


def best_of(values: Array, taste_shock: float) -> tuple[Array, Array]:
    """The value before the taste shocks are known, and each option's chance. Options come first."""
    values = dense(values, values.shape)
    best, chances, count = np.empty(values.shape[1:]), np.empty(values.shape), len(values)
    flat = values.reshape(count, -1), taste_shock, best.reshape(-1), chances.reshape(count, -1)
    kernels.soft_max(*flat, np.empty(best.size))
    return best, chances


def over_chains(terms: Array, shape: Sequence[int], matrices: dict[int, Array]) -> Array:
    """From next values to current ones, one chain at a time. `matrices` is by axis of `shape`."""
    for axis, matrix in matrices.items():
        cut = dense(terms, terms.shape).reshape(math.prod(shape[:axis]), shape[axis], -1)
        terms = np.empty(terms.shape)
        kernels.along_chain(matrix, cut, terms.reshape(cut.shape))
    return terms
