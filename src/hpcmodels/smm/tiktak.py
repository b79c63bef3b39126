"""TikTak (Arnoud, Guvenen and Kleineberg 2019): Sobol points, then local searches."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.local import Trial, best_of


def sobol_points(count: int, dimensions: int, seed: int) -> Array:
    """The first points of a scrambled Sobol sequence in the unit cube."""
    from scipy.stats import qmc

    sampler = qmc.Sobol(dimensions, seed=np.random.default_rng(seed))
    return np.asarray(sampler.random_base2(math.ceil(math.log2(max(count, 1))))[:count])


def pulled_searches(
    screened: Sequence[Trial],
    starts: int,
    wave: int,
    search: Callable[[int, list[Array]], list[list[Trial]]],
) -> list[list[Trial]]:
    """Search from the best screened points, the i-th moved √(i / starts) of the way to the best.

    `search(first, points)` runs one wave of searches. A wave sees only the waves before it, so the
    result depends on the size of a wave but not on who runs it.
    """
    own = sorted(
        (trial for trial in screened if math.isfinite(trial[1])), key=lambda trial: trial[1]
    )[:starts]
    searches: list[list[Trial]] = []
    for first in range(0, len(own), wave):
        points = []
        for number in range(first, min(first + wave, len(own))):
            point = np.array(own[number][0])
            if searches:
                pull = min(max(math.sqrt((number + 1) / starts), 0.1), 0.995)
                point += pull * (np.array(best_of([best_of(s) for s in searches])[0]) - point)
            points.append(point)
        searches += search(first, points)
    return searches
