"""The laws of motion of productivity, match quality and the labour state.

The Bellman equations in `plain.py` take expectations over the same moves.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.equations import equation, unfused
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.settings import Education
from hpcmodels.solve.banded import normal_cells


def productivity_steps(nodes: Array, group: Education) -> Array:
    """From each node, the chances of the next one, in a quarter in which productivity moves."""
    return np.array([normal_cells(nodes, mean, group.sd_productivity) for mean in nodes])


def productivity_moves(steps: Array) -> Array:
    """The same in any quarter."""
    return (1 - fixed.SHOCK_CHANCE) * np.eye(len(steps)) + fixed.SHOCK_CHANCE * steps


@equation
def after_layoff(node: Any, nodes_lost: int) -> Any:
    return (node - nodes_lost) * (node > nodes_lost)


def offer_chances(matches: Array, group: Education) -> Array:
    return normal_cells(matches, 0, group.sd_match)


class Market(NamedTuple):
    """The true chances in a quarter."""

    layoff: float
    offer_working: float
    offer_unemployed: float


class Luck(NamedTuple):
    """A quarter's draws."""

    job: float  # uniform: it decides on layoffs and offers
    offer: int  # the match that an offer would have
    award: bool  # whether an application would succeed


@unfused
def next_job(state: int, match: int, acts: bool, luck: Luck, market: Market) -> tuple[int, int]:
    """Next quarter's state and match. `acts` is whether a person works or applies."""
    if acts and state <= fixed.BARRED_OFFER:
        if luck.job < market.layoff:
            return fixed.LAID_OFF, match
        no_offer = market.layoff + (1 - market.layoff) * (1 - market.offer_working)
        return fixed.OFFER, max(match, luck.offer * (luck.job >= no_offer))
    if state == fixed.PENSIONED or (acts and luck.award):
        return fixed.PENSIONED, match
    barred = acts or state in (fixed.BARRED_OFFER, fixed.BARRED)
    if not acts and luck.job < market.offer_unemployed:
        return fixed.BARRED_OFFER if barred else fixed.OFFER, luck.offer
    return fixed.BARRED if barred else fixed.JOBLESS, match
