"""TikTak (Arnoud, Guvenen and Kleineberg 2019): Sobol points, then local searches."""

import math
from collections.abc import Callable

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.smm.batches import Answer, Asking, Question, in_step
from hpcmodels.smm.local import Outcome


def sobol_points(count: int, dimensions: int, seed: int) -> Array:
    """The first points of a scrambled Sobol sequence in the unit cube."""
    from scipy.stats import qmc

    sampler = qmc.Sobol(dimensions, seed=np.random.default_rng(seed))
    return np.asarray(sampler.random_base2(math.ceil(math.log2(max(count, 1))))[:count])


def pulled_searches(
    points: Array,
    objectives: Array,
    starts: int,
    wave: int,
    search: Callable[[int, Array], Asking[Question, Answer, Outcome]],
) -> Asking[Question, Answer, Outcome]:
    """Search from the best points, the i-th moved √(i / starts) of the way to the best so far.

    The searches of a wave advance side by side, and see only the waves before. So the result
    depends on the size of a wave, but not on who runs it.
    """
    order = [n for n in np.argsort(objectives, kind="stable")[:starts] if objectives[n] < math.inf]
    best = None
    for first in range(0, len(order), wave):
        searches = []
        for number, point in enumerate(points[order[first : first + wave]], first + 1):
            pull = min(max(math.sqrt(number / starts), 0.1), 0.995)
            searches.append(search(number, point + pull * (best.point - point) if best else point))
        outcomes = yield from in_step(searches)
        best = min([best, *outcomes] if best else outcomes, key=lambda outcome: outcome.objective)
    assert best
    return best
