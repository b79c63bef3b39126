"""Chances on given nodes that have a given mean and variance (Farmer and Toda 2017).

Of all such chances, these are the nearest to a normal's in relative entropy. They are a cell's
width times exp(a z + b z²), where z is the node's distance from the mean in standard deviations.
Newton's method finds a and b, which minimise a convex function.
"""

import numpy as np

from hpcmodels.compiled.arrays import Array

_MOST_STEPS, _MOST_HALVINGS, _RESIDUAL = 200, 60, 1e-12


def _tilted(log_widths: Array, terms: Array, tilt: Array) -> tuple[Array, Array]:
    """The chances, and the function to minimise. `terms` is z and z² - 1, by row and node."""
    logs = log_widths + np.einsum("krn,kr->rn", terms, tilt)
    top = logs.max(axis=1)
    odds = np.exp(logs - top[:, None])
    total = odds.sum(axis=1)
    return odds / total[:, None], top + np.log(total)


def _nearest_to_normal(widths: Array, z: Array) -> Array:
    terms, log_widths = np.array([z, z**2 - 1]), np.log(widths)
    # The start is wide enough to give some chance to the nodes on both sides.
    tilt = np.array([0 * z[:, 0], -0.5 / np.maximum(np.sort(z**2)[:, 2], 1)])
    for _ in range(_MOST_STEPS):
        chances, level = _tilted(log_widths, terms, tilt)
        gaps = np.einsum("krn,rn->kr", terms, chances)
        if np.abs(gaps).max() < _RESIDUAL:
            break
        centred = terms - gaps[..., None]
        (aa, ab), (_, bb) = np.einsum("krn,lrn,rn->klr", centred, centred, chances)
        aa, bb = aa * (1 + 1e-12), bb * (1 + 1e-12)
        step = np.array([bb * gaps[0] - ab * gaps[1], aa * gaps[1] - ab * gaps[0]])
        step /= np.maximum(aa * bb - ab**2, 1e-300)
        for _ in range(_MOST_HALVINGS):
            worse = ~(_tilted(log_widths, terms, tilt - step)[1] <= level + 1e-13)
            if not worse.any():
                break
            step[:, worse] /= 2
        tilt -= np.where(worse, 0, step)
    return chances


def matching_chances(nodes: Array, means: Array, sd: float) -> Array:
    """A row of chances on the increasing `nodes` for each of the `means`.

    Where the nodes cannot give the variance, two of them keep the mean and come as near to it as
    any can. A mean beyond the nodes goes to the last of them.
    """
    rows, within = np.arange(len(means)), means.clip(nodes[0], nodes[-1])
    above = np.searchsorted(nodes, within).clip(1, len(nodes) - 1)
    least = (within - nodes[above - 1]) * (nodes[above] - within)
    most = (within - nodes[0]) * (nodes[-1] - within)
    too_narrow = most <= sd**2 * (1 + 1e-9)
    low, high = np.where(too_narrow, 0, above - 1), np.where(too_narrow, len(nodes) - 1, above)
    chances = np.zeros((len(means), len(nodes)))
    share = (within - nodes[low]) / (nodes[high] - nodes[low])
    chances[rows, low], chances[rows, high] = 1 - share, share
    possible = ~too_narrow & (least < sd**2 * (1 - 1e-9))
    if possible.any():
        z = (nodes - means[possible, None]) / sd
        chances[possible] = _nearest_to_normal(np.gradient(nodes), z)
    return chances
