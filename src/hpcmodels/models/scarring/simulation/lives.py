"""Lives, quarter by quarter. All belief types live side by side, on the same draws.

So each chunk of policies is read once, however many people and types use it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.beliefs import Beliefs, Experience
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver.policies import People, Policy
from hpcmodels.models.scarring.transitions import Luck, after_layoff, next_job
from hpcmodels.simulate.draws import draw, person_keys

_SHOCK_ARRIVES, _SHOCK, _JOB, _MATCH, _AWARD = range(5)  # the streams of draws


class Lives(NamedTuple):
    """Each is [period - 1, belief type, person]."""

    income: Array
    assets: Array
    consumption: Array
    experience: Array
    work: Array
    laid_off: Array  # at the end of the quarter
    state: Array
    match: Array


def _outcome(cumulative: Array, uniforms: Array) -> Array:
    """The position at which cumulative chances pass each person's draw."""
    return np.asarray(np.count_nonzero(uniforms[:, None] >= cumulative[..., :-1], axis=-1))


def _offer(economy: Economy, period: int, keys: Array) -> Array:
    return _outcome(economy.offers.cumsum(), draw(keys, period, _MATCH))


def _move(
    economy: Economy, period: int, keys: Array, people: People, acts: Array
) -> tuple[Array, Array, Array]:
    """Next quarter's state, productivity and match."""
    award = draw(keys, period, _AWARD) < economy.common.disability_award
    luck = Luck(draw(keys, period, _JOB), _offer(economy, period, keys), award)
    state, match = next_job(people.state, people.match, acts, luck, economy.group)
    scars = period < fixed.FIRST_LATE or economy.settings.simulation.scar_after_50
    lost = scars * economy.nodes_lost * (state == fixed.LAID_OFF)
    productivity = after_layoff(people.productivity, lost)

    shocked = np.flatnonzero(draw(keys, period, _SHOCK_ARRIVES) < fixed.SHOCK_CHANCE)
    before = productivity[:, shocked]
    after = _outcome(economy.shocks.cumsum(axis=1)[before], draw(keys[shocked], period, _SHOCK))
    productivity[:, shocked] = np.where(state[:, shocked] == fixed.PENSIONED, before, after)
    return state, productivity, match


def live(
    policy: Policy, types: Sequence[Beliefs], numbers: range, periods: int = fixed.LAST_WORKING
) -> Lives:
    """The first `periods` quarters of the people with these numbers, under each belief type."""
    economy, shape = policy.economy, (len(types), len(numbers))
    true_rate = economy.group.job_destruction
    keys = person_keys(economy.settings.simulation.seed, np.array(numbers, int))
    experience = Experience(np.array([t.recency for t in types]), len(numbers), true_rate)
    learns = np.array([[t.kind == "learning"] for t in types])
    dtypes = [float] * 4 + [bool] * 2 + [np.int8] * 2
    lives = Lives(*(np.empty((periods, *shape), dtype) for dtype in dtypes))

    state = np.full(shape, fixed.OFFER)
    productivity = np.full(shape, len(economy.productivity) // 2)
    match = np.broadcast_to(_offer(economy, 0, keys), shape)
    cash = np.full(shape, economy.first_cash)
    for period in range(1, periods + 1):
        rate = experience.rate()
        people = People(state, productivity, match, cash, np.where(learns, rate, true_rate))
        decisions = policy.decide(period, People(*(column.ravel() for column in people)))
        acts, income, consumption, cash = (column.reshape(shape) for column in decisions)
        if period < fixed.LAST_WORKING:
            state, productivity, match = _move(economy, period, keys, people, acts)
        else:
            state = np.full(shape, fixed.PENSIONED)
        works, laid_off = acts & (people.state <= fixed.BARRED_OFFER), state == fixed.LAID_OFF
        experience.live(period, works, laid_off)
        row = (income, people.cash, consumption, rate, works, laid_off, people.state, people.match)
        for record, values in zip(lives, row, strict=True):
            record[period - 1] = values
    return lives
