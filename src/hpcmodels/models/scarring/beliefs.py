"""Experience: the share of a person's working quarters that ended in a layoff.

e_t = Σ s^λ L_s / Σ s^λ w_s over s = 1..t-2, where w is working and L is a layoff
"""

from typing import NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.equations import equation


class Beliefs(NamedTuple):
    """Learners act on their experience. Rational people have it too, but act on the true rate."""

    kind: str  # "rational" or "learning"
    recency: float  # λ


def belief_types(lambdas: list[float]) -> list[Beliefs]:
    return [Beliefs(kind, recency) for kind in ("rational", "learning") for recency in lambdas]


class Experience(NamedTuple):
    """Each person's two running sums, and the last quarter's terms, which are not counted yet."""

    worked: Array
    lost: Array
    just_worked: Array
    just_lost: Array


@equation
def experienced_rate(i: int, past: Experience, true_rate: float) -> float:
    """With nothing to go on, it is `true_rate`."""
    return float(past.lost[i] / past.worked[i]) if past.worked[i] > 0 else true_rate


@equation
def remember(i: int, weight: float, works: bool, laid_off: bool, past: Experience) -> None:
    """`weight` is the quarter's number to the power of λ."""
    past.worked[i] += past.just_worked[i]
    past.lost[i] += past.just_lost[i]
    past.just_worked[i], past.just_lost[i] = weight * works, weight * laid_off
