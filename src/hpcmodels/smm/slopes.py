"""Slopes by finite differences, and the roughness that limits them. The box is the unit cube.

Simulated moments are a little rough even on common draws. A short step sees through that where the
objective is steep, but not along a flat valley. So once the objective's shape is known, differences
are taken along its principal axes, each as long as the roughness demands.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.batches import Method, Trials

SHORTEST, LONGEST = 0.01, 0.15  # of a search's differences
_OFFSETS = (1, -1, 2, -2, 3, -3, 0.25, -0.25, 0.5, -0.5)  # in the order that they are tried
_PROBES = 6
_CUBIC = 4  # coefficients
_MOST_CROSSED, _RIVAL = 5, 0.2


class Limits(NamedTuple):
    lower: Array
    upper: Array

    def room(self, point: Array) -> Array:
        """The distance to the nearer limit."""
        return np.asarray(np.minimum(point - self.lower, self.upper - point))

    def hold(self, point: Array) -> bool:
        return bool(self.room(point).min() >= -1e-12)

    def clip(self, points: Array) -> Array:
        return np.asarray(np.clip(points, self.lower, self.upper))


@dataclass(frozen=True)
class Slopes:
    """Derivatives along some moves, with a row for each move.

    Attributes:
        variances: Of each first derivative, if every evaluation has an error of variance 1.
        errors: How far a third point would shift each first derivative. That is about the size of
            its error, whether the cause is roughness or a bend. Without such a point it is zero.
        blind: Whether the model failed all along a move. Its derivatives are then zero.
    """

    moves: Array
    first: Array
    second: Array
    variances: Array
    errors: Array
    blind: Array

    @property
    def jacobian(self) -> Array:
        """By (value, parameter)."""
        return np.asarray(np.linalg.solve(self.moves, self.first).T)

    def spreads(self, roughness: Array) -> Array:
        """For each value, the covariance of the errors in it and in its row of the Jacobian."""
        inverse, spread = np.linalg.inv(self.moves), np.eye(len(self.moves) + 1)
        spread[1:, 1:] = inverse * self.variances @ inverse.T
        return np.asarray(np.square(roughness)[:, None, None] * spread)


def differences(
    point: Array, centre: Array, moves: Array, limits: Limits, count: int
) -> Method[Slopes]:
    """Differences from `count` points along each move: one-sided, central, or central and checked.

    They turn to one side at a limit, or where the model fails.
    """
    untried = [[t for t in _OFFSETS if limits.hold(point + t * move)] for move in moves]
    found: list[dict[float, Array]] = [{} for _ in moves]
    while asked := [
        (k, t) for k, left in enumerate(untried) for t in left[: count - len(found[k])]
    ]:
        trials = yield limits.clip(np.array([point + t * moves[k] for k, t in asked]))
        for (k, t), values in zip(asked, trials.values, strict=True):
            sound = np.isfinite(values).all()
            untried[k] = [u for u in untried[k] if u != t and (sound or u / t < 1)]
            if sound:
                found[k][t] = values - centre

    first, second, errors = np.zeros((3, len(moves), len(centre)))
    variances = np.zeros(len(moves))
    for k, changes in enumerate(found):
        if changes:
            offsets, values = np.array([*changes]), np.array([*changes.values()])
            fit = _derivatives(offsets[:2])
            first[k], second[k] = [*fit @ values[:2], 0][:2]
            variances[k] = fit[0] @ fit[0] + fit[0].sum() ** 2
            errors[k] = _derivatives(offsets)[0] @ values - first[k]
    blind = np.array([not changes for changes in found])
    return Slopes(moves, first, second, variances, errors, blind)


def _derivatives(offsets: Array) -> Array:
    """Weights on the changes at `offsets`, with a row for each derivative of their polynomial."""
    orders = np.arange(1, len(offsets) + 1)
    return np.linalg.inv(offsets[:, None] ** orders / orders.cumprod())


def curvature(
    point: Array, centre: Array, slopes: Slopes, weights: Array, limits: Limits
) -> Method[Array]:
    """The Hessian of `weights` @ values, as far as it matters beside J'J.

    Central differences give its diagonal. A cross term costs an evaluation, and is measured only
    between the few moves along which the bends rival the slopes.
    """
    bends = np.diag(slopes.second @ weights)
    steepness = np.square(slopes.first).sum(axis=1)
    lengths = np.square(slopes.moves).sum(axis=1)
    flattest = [k for k in np.argsort(steepness / lengths)[:_MOST_CROSSED] if steepness[k] > 0]
    typical = max((abs(bends[k, k]) / lengths[k] for k in flattest), default=0)
    pairs = [
        [j, k]
        for j, k in itertools.combinations(flattest, 2)
        if typical > _RIVAL * np.sqrt(np.prod(steepness[[j, k]] / lengths[[j, k]]))
        and limits.hold(point + slopes.moves[j] + slopes.moves[k])
    ]
    if pairs:
        trials = yield limits.clip(point + slopes.moves[pairs].sum(axis=1))
        for (j, k), values in zip(pairs, trials.values, strict=True):
            if np.isfinite(values).all():
                expected = centre + (slopes.first + slopes.second / 2)[[j, k]].sum(axis=0)
                bends[j, k] = bends[k, j] = (values - expected) @ weights
    inverse = np.linalg.inv(slopes.moves)
    return np.asarray(inverse @ bends @ inverse.T)


def principal_moves(
    factor: Array, change: float, lengths: tuple[float, float], point: Array, limits: Limits
) -> Array:
    """A move along each principal axis of `factor`, which shifts `factor` @ x by `change`.

    Its length stays within `lengths`. A parameter that is next to a limit moves on its own.
    """
    shortest, longest = lengths
    room = limits.room(point)
    inner = room >= shortest
    axes = np.eye(len(point))
    if inner.any():
        axes[np.ix_(inner, inner)] = np.linalg.svd(factor[:, inner])[2]
    axes *= np.sign(axes[range(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]  # on any CPU
    steepness = np.linalg.norm(factor @ axes.T, axis=0)
    flat = steepness <= 1e-10 * steepness.max()
    wanted = np.where(flat, longest, change / np.where(flat, 1, steepness))
    with np.errstate(divide="ignore"):
        fits = 1 / (np.abs(axes[:, inner]) / room[inner]).max(axis=1, initial=0)
    fits[~inner] = np.maximum(point - limits.lower, limits.upper - point)[~inner] / 2
    return np.asarray(axes * np.minimum(np.clip(wanted, shortest, longest), fits)[:, None])


def probe(point: Array, step: float, limits: Limits) -> Array:
    """Points on a short line from `point`, which moves every parameter away from its limit."""
    inward = np.where(limits.upper - point >= point - limits.lower, 1, -1)
    spacing = min(step / 2, 0.5 / _PROBES) / np.sqrt(len(point))
    return np.asarray(point + np.outer(np.arange(1, _PROBES + 1), spacing * inward))


def roughness(centre: Array, probed: Trials) -> Array:
    """Each value's standard deviation about a cubic along the probe, so that bends do not count.

    It is NaN if the model failed at too many points.
    """
    changes = np.vstack([centre, probed.values]) - centre
    sound = np.isfinite(changes).all(axis=1)
    if sound.sum() <= _CUBIC:
        return np.full(len(centre), np.nan)
    powers = np.vander(np.linspace(-1, 1, len(changes))[sound], _CUBIC)
    errors = changes[sound] - powers @ np.linalg.lstsq(powers, changes[sound])[0]
    return np.asarray(np.sqrt(np.square(errors).sum(axis=0) / (sound.sum() - _CUBIC)))
