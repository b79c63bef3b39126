"""The laws of motion of productivity, match quality and the labour state.

The Bellman equations in `plain.py` take expectations over the same moves.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.settings import Education
from hpcmodels.solve.banded import normal_cells


def productivity_steps(nodes: Array, group: Education) -> Array:
    """From each node, the chances of the next one, in a quarter in which productivity moves."""
    return np.array([normal_cells(nodes, mean, group.sd_productivity) for mean in nodes])


def productivity_moves(steps: Array) -> Array:
    """The same in any quarter."""
    return (1 - fixed.SHOCK_CHANCE) * np.eye(len(steps)) + fixed.SHOCK_CHANCE * steps


def after_layoff(node: Array, nodes_lost: Array | int) -> Array:
    return np.asarray(np.maximum(node - nodes_lost, 0))


def offer_chances(matches: Array, group: Education) -> Array:
    return normal_cells(matches, 0, group.sd_match)


class Luck(NamedTuple):
    """A quarter's draws."""

    job: Array  # uniform: it decides on layoffs and offers
    offer: Array  # the match that an offer would have
    award: Array  # whether an application would succeed


def next_job(
    state: Array, match: Array, acts: Array, luck: Luck, group: Education
) -> tuple[Array, Array]:
    """Next quarter's state and match. `acts` is whether a person works or applies."""
    works = acts & (state <= fixed.BARRED_OFFER)
    no_offer = group.job_destruction + (1 - group.job_destruction) * (1 - group.offer_working)
    finds = ~acts & (state != fixed.PENSIONED) & (luck.job < group.offer_unemployed)
    moves = works & (luck.job >= no_offer) & (luck.offer > match)
    barred = (state == fixed.BARRED_OFFER) | (state == fixed.BARRED)
    conditions, states = zip(
        (works & (luck.job < group.job_destruction), fixed.LAID_OFF),
        (works, fixed.OFFER),
        ((acts & luck.award) | (state == fixed.PENSIONED), fixed.PENSIONED),
        (finds & barred, fixed.BARRED_OFFER),
        (finds, fixed.OFFER),
        (acts | barred, fixed.BARRED),
        strict=True,
    )
    return np.select(conditions, states, fixed.JOBLESS), np.where(finds | moves, luck.offer, match)
