"""The model, its likelihood and its EM step, written to be checked against the equations.

In regime k, x_t = (1 - ρ_k) μ_k + ρ_k x_{t-1} + σ_k ε_t. Each series has its own chain of regimes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array

MOST_PERSISTENCE = 0.99
TOLERANCE, MOST_STEPS = 1e-8, 2000
LEAST_WEIGHT, LEAST_DENSITY = 1e-8, 1e-290  # below these a start is dropped


class Panel(NamedTuple):
    """Observations end to end. Series i is `bounds[i]:bounds[i + 1]`."""

    now: Array
    before: Array
    bounds: Array
    order: int

    @classmethod
    def of(cls, series: Sequence[Array], order: int = 1) -> "Panel":
        """With order 1, the likelihood is conditional on each series' first value."""
        now = [x[order:] for x in series]
        before = [x[: len(x) - order] for x in series]
        bounds = np.cumsum([0, *map(len, now)])
        return cls(np.concatenate(now), np.concatenate(before), bounds, order)

    @property
    def values(self) -> Array:
        firsts = self.before[self.bounds[:-1]]
        return np.insert(self.now, self.bounds[:-1], firsts) if self.order else self.now


class Estimate(NamedTuple):
    """One set of parameters, or many along a leading axis."""

    means: Array
    persistence: Array
    shock_sds: Array
    initial: Array
    transitions: Array  # from the row's regime to the column's

    def packed(self) -> Array:
        flat = self.transitions.reshape(*self.means.shape[:-1], -1)
        return np.concatenate([*self[:-1], flat], axis=-1)

    @classmethod
    def unpack(cls, vector: Array, regimes: int) -> "Estimate":
        rows = np.moveaxis(np.reshape(vector, (*vector.shape[:-1], 4 + regimes, regimes)), -2, 0)
        return cls(rows[0], rows[1], rows[2], rows[3], np.moveaxis(rows[4:], 0, -2))

    def sorted(self) -> "Estimate":
        order = np.argsort(self.means)
        means, rho, sds, initial, moves = (values[order] for values in self)
        return Estimate(means, rho, sds, initial, moves[:, order])

    def long_run_shares(self) -> Array:
        """The chance of each regime after 2^40 periods, from the start that makes it least.

        This is the stationary law if there is just one, and zero if there are several.
        """
        count = self.means.shape[-1]
        power = (self.transitions + np.eye(count)) / 2  # the same limit, and never periodic
        for _ in range(40):
            power = power @ power
            power /= power.sum(axis=-1, keepdims=True)
        return np.asarray(power.min(axis=-2))


class Filtered(NamedTuple):
    predicted: Array  # (observation, regime), given the past
    filtered: Array  # given the present too
    log_densities: Array  # (observation); their sum is the log-likelihood


def hamilton_filter(panel: Panel, p: Estimate) -> Filtered:
    expected = (1 - p.persistence) * p.means + p.persistence * panel.before[:, None]
    scores = (panel.now[:, None] - expected) / p.shock_sds
    normal = np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * p.shock_sds)
    predicted, filtered = np.empty((2, *normal.shape))
    densities, firsts = np.empty(len(normal)), set(panel.bounds.tolist())
    for t in range(len(normal)):
        predicted[t] = p.initial if t in firsts else filtered[t - 1] @ p.transitions
        densities[t] = max(predicted[t] @ normal[t], 1e-300)
        filtered[t] = predicted[t] * normal[t] / densities[t]
    return Filtered(predicted, filtered, np.log(densities))


def log_likelihood(panel: Panel, p: Estimate) -> float:
    return float(hamilton_filter(panel, p).log_densities.sum())


def smooth(panel: Panel, p: Estimate) -> tuple[Array, Array]:
    """Each regime's probability given all the data, and the expected count of each move."""
    predicted, filtered, _ = hamilton_filter(panel, p)
    smoothed, moves = filtered.copy(), np.zeros_like(p.transitions)
    for start, stop in zip(panel.bounds[:-1], panel.bounds[1:], strict=True):
        for t in range(stop - 2, start - 1, -1):
            ratio = smoothed[t + 1] / np.maximum(predicted[t + 1], 1e-300)
            joint = filtered[t][:, None] * p.transitions * ratio
            smoothed[t] = joint.sum(axis=1)
            moves += joint
    return smoothed, moves


def em_step(panel: Panel, p: Estimate, least_sd: float) -> Estimate:
    smoothed, moves = smooth(panel, p)
    weights = smoothed / smoothed.sum(axis=0)
    mean_now, mean_before = panel.now @ weights, panel.before @ weights
    y, x = panel.now[:, None] - mean_now, panel.before[:, None] - mean_before
    slopes = (weights * x * y).sum(axis=0) / (weights * x * x).sum(axis=0)
    rho = np.clip(slopes, -MOST_PERSISTENCE, MOST_PERSISTENCE) * panel.order
    return Estimate(
        (mean_now - rho * mean_before) / (1 - rho),
        rho,
        np.maximum(np.sqrt((weights * (y - rho * x) ** 2).sum(axis=0)), least_sd),
        smoothed[panel.bounds[:-1]].mean(axis=0),
        moves / moves.sum(axis=1, keepdims=True),
    )
