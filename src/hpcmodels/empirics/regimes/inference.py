"""Standard errors of a regime-switching estimate, from scores or from the Hessian."""

import itertools

import numpy as np
import scipy.optimize

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.options import RegimeOptions
from hpcmodels.empirics.regimes.plain import (
    MOST_PERSISTENCE,
    Estimate,
    Panel,
    hamilton_filter,
    log_likelihood,
)

LEAST_FREE_CHANCE = 1e-4


def _directions(panel: Panel, p: Estimate, options: RegimeOptions) -> Array:
    """For each free parameter, a move of the packed vector on that parameter's own scale.

    The first regime's law, tiny transition chances and parameters at a bound are not free. What is
    added to a chance is taken from the largest in its row, which changes no standard error.
    """
    count = len(p.means)
    unit = np.eye(len(p.packed())).reshape(4 + count, count, -1)
    moves = []
    for k, (rho, sd, chances) in enumerate(
        zip(p.persistence, p.shock_sds, p.transitions, strict=True)
    ):
        moves.append(unit[0, k] * sd / (1 - rho))
        if panel.order and abs(rho) < MOST_PERSISTENCE - 1e-9:
            moves.append(unit[1, k] * (1 - abs(rho)))
        if sd > options.least_sd * (1 + 1e-9):
            moves.append(unit[2, k] * sd)
        largest = chances.argmax()
        for j in np.flatnonzero(chances >= LEAST_FREE_CHANCE):
            if j != largest:
                moves.append((unit[4 + k, j] - unit[4 + k, largest]) * chances[j])
    return np.array(moves)


def _moved(p: Estimate, move: Array | float, options: RegimeOptions) -> Estimate:
    moved = Estimate.unpack(p.packed() + move, len(p.means))
    if options.initial == "stationary":
        return moved._replace(initial=moved.long_run_shares())
    return moved


def with_stationary_start(panel: Panel, p: Estimate, options: RegimeOptions) -> Estimate:
    """The nearby maximum when the first regime follows the long-run law, which EM cannot impose."""
    directions = _directions(panel, p, options)

    def loss(steps: Array) -> float:
        moved = _moved(p, steps @ directions, options)
        inside = (
            moved.transitions.min() >= 0
            and moved.shock_sds.min() >= options.least_sd * (1 - 1e-9)
            and np.abs(moved.persistence).max() <= MOST_PERSISTENCE
        )
        return -log_likelihood(panel, moved) if inside else 1e10

    best = scipy.optimize.minimize(loss, np.zeros(len(directions)), method="BFGS", jac="3-point")
    return _moved(p, best.x @ directions, options)


def standard_errors(panel: Panel, p: Estimate, options: RegimeOptions) -> Array:
    """Packed like the estimate. NaN where it is held fixed, or everywhere if it is no maximum."""
    directions = _directions(panel, p, options)

    def densities(move: Array) -> Array:
        return hamilton_filter(panel, _moved(p, move, options)).log_densities

    if options.errors == "score":
        step = 1e-5
        scores = np.array([densities(step * d) - densities(-step * d) for d in directions])
        information = scores @ scores.T / (2 * step) ** 2
    else:
        step, information = 5e-4, np.empty((len(directions),) * 2)
        for i, j in itertools.combinations_with_replacement(range(len(directions)), 2):
            both, apart = (
                step * (directions[i] + directions[j]),
                step * (directions[i] - directions[j]),
            )
            bend = densities(both) + densities(-both) - densities(apart) - densities(-apart)
            information[i, j] = information[j, i] = -bend.sum() / (2 * step) ** 2
    eigenvalues = np.linalg.eigvalsh(information)
    if not eigenvalues[0] > 1e-12 * eigenvalues[-1]:
        return np.full(directions.shape[1], np.nan)
    variances = (directions * np.linalg.solve(information, directions)).sum(axis=0)
    return np.where(directions.any(axis=0), np.sqrt(variances), np.nan)
