"""Experience: the share of a person's working quarters that ended in a layoff.

e_t = Σ s^λ L_s / Σ s^λ w_s over s = 1..t-2, where w is working and L is a layoff
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array


class Beliefs(NamedTuple):
    """Learners act on their experience. Rational people have it too, but act on the true rate."""

    kind: str  # "rational" or "learning"
    recency: float  # λ


def belief_types(lambdas: list[float]) -> list[Beliefs]:
    return [Beliefs(kind, recency) for kind in ("rational", "learning") for recency in lambdas]


class Experience:
    """Running sums for [belief type, person]. With nothing to go on, experience is `true_rate`."""

    def __init__(self, recency: Array, people: int, true_rate: float) -> None:
        self._recency, self._true_rate = recency[:, None], true_rate
        self._sums = np.zeros((2, len(recency), people))
        self._latest = np.zeros_like(self._sums)  # the last quarter, which is not counted yet

    def rate(self) -> Array:
        worked, lost = self._sums
        return np.divide(lost, worked, out=np.full_like(lost, self._true_rate), where=worked > 0)

    def live(self, period: int, works: Array, laid_off: Array) -> None:
        self._sums += self._latest
        self._latest = float(period) ** self._recency * np.array([works, laid_off])
