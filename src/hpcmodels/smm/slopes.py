"""The slopes of simulated moments, and the simulation noise in those slopes.

A narrow step in one parameter suits a smooth moment. A moment that counts people in a bin is rough,
and such a step sees mostly that. Wide pairs of points, which move all parameters at once, see
through it: n pairs do the work of n differences for every parameter, and curvature cancels in each.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array

SPARE_PAIRS = 4  # beyond one for each parameter, to judge the regression's error
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745


class Slopes(NamedTuple):
    """Both are by (moment, parameter)."""

    values: Array
    noise: Array  # of about one standard deviation


def stencil(value: float, step: float, lower: float, upper: float) -> tuple[float, float]:
    """Two offsets from a parameter: one to each side, or two to one side at a bound."""
    if value - step < lower:
        return step, 2 * step
    return (-step, -2 * step) if value + step > upper else (step, -step)


def differences(centre: Array, around: Array, offsets: Array) -> Slopes:
    """From moments by (parameter, offset, moment). The bend over three points counts as noise."""
    first, second = around[:, 0], around[:, 1]
    central = offsets[:, :1] * offsets[:, 1:] < 0
    span = 2 * offsets[:, :1]
    slope = np.where(central, first - second, second - centre) / span
    # With independent noise, a second difference has three times the variance of a first one.
    bend = np.where(central, first + second - 2 * centre, centre + second - 2 * first) / span
    return Slopes(slope.T, np.abs(bend.T) / math.sqrt(3))


def wide_moves(pairs: int, jacobian: Array, change: float, width: Array, room: Array) -> Array:
    """A row for each pair: the move from the centre to one of its ends.

    Along each principal axis of the `jacobian`, a typical move shifts the residuals by `change`, as
    far as `width` allows. So it is long in a flat valley, and short across it, where bends matter.
    """
    width = np.minimum(width, room / 2)
    scaled = jacobian * width
    squares, axes = np.linalg.eigh(scaled.T @ scaled)
    reach = change / np.sqrt(np.maximum(squares, 0) + change**2) if change else 0
    draws = np.random.default_rng(0).standard_normal((pairs, len(width)))
    directions = math.sqrt(pairs) * np.linalg.qr(draws)[0]  # orthogonal, with a mean square of 1
    return np.asarray(np.clip(directions @ (axes * reach) @ axes.T * width, -room, room))


def roughness(narrow: Slopes, spans: Array) -> Array:
    """The noise in a difference of each moment. The median passes over a few true bends."""
    return np.asarray(np.median(narrow.noise * spans, axis=1) / _MEDIAN_OF_ABSOLUTE_NORMAL)


def refine(narrow: Slopes, spans: Array, moves: Array, changes: Array) -> Slopes:
    """Pool differences across `spans` with wide pairs, each weighted by its precision.

    A pair's ends differ by a row of `moves` in the parameters, and of `changes` in the moments. A
    regression's residuals judge the pairs, so a moment that bends much leans on its narrow slopes.
    """
    moves = moves / spans
    fit, _, rank, _ = np.linalg.lstsq(moves, changes, rcond=None)
    wide_variances = np.square(changes - moves @ fit).sum(axis=0) / (len(moves) - rank)
    narrow_sds = roughness(narrow, spans)
    values, noise = narrow.values.copy(), narrow.noise.copy()
    for i in np.flatnonzero(narrow_sds):
        weight = narrow_sds[i] ** 2 / max(wide_variances[i], 1e-6 * narrow_sds[i] ** 2)
        inverse = np.linalg.inv(np.eye(len(spans)) + weight * moves.T @ moves)
        values[i] = inverse @ (values[i] * spans + weight * moves.T @ changes[:, i]) / spans
        noise[i] = narrow_sds[i] * np.sqrt(inverse.diagonal()) / spans
    return Slopes(values, noise)
