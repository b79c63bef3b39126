"""Lives, quarter by quarter. All belief types live side by side, on the same draws.

So each chunk of policies is read once, however many people and types use it.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.beliefs import Beliefs, Experience, experienced_rate, remember
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver.policies import Decisions, People, Policy
from hpcmodels.models.scarring.transitions import Luck, Market, after_layoff, next_job
from hpcmodels.simulate.draws import Key, draw, person_keys, uniform
from hpcmodels.solve.grids import count_below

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


class _Chances(NamedTuple):
    """The outcomes of offers and of shocks have cumulative chances, without the last."""

    market: Market
    offers: Array
    shocks: Array  # by the node before
    award: float
    nodes_lost: int


class _Minds(NamedTuple):
    """By belief type."""

    learns: Array
    weights: Array  # of this quarter


@inline
def _move(
    i: int, period: int, key: Key, luck: Luck, acts: bool, odds: _Chances, who: People
) -> None:
    """Next quarter's state, match and productivity."""
    state, who.match[i] = next_job(who.state[i], who.match[i], acts, luck, odds.market)
    node = after_layoff(who.productivity[i], odds.nodes_lost * (state == fixed.LAID_OFF))
    if state != fixed.PENSIONED and uniform(key, period, _SHOCK_ARRIVES) < fixed.SHOCK_CHANCE:
        node = count_below(odds.shocks[node], uniform(key, period, _SHOCK))
    who.state[i], who.productivity[i] = state, node


@kernel
def _live_quarter(
    period: int,
    keys: Array,
    odds: _Chances,
    minds: _Minds,
    decisions: Decisions,
    who: People,
    past: Experience,
    lives: Lives,
) -> None:
    """Record the lives, which run over people and then belief types, and move them on."""
    kinds, true_rate, t = len(minds.learns), odds.market.layoff, period - 1
    for person in range(len(keys)):
        key = keys[person]
        offer = count_below(odds.offers, uniform(key, period, _MATCH))
        luck = Luck(uniform(key, period, _JOB), offer, uniform(key, period, _AWARD) < odds.award)
        for kind in range(kinds):
            i, cell = person * kinds + kind, (t, kind, person)
            acts = decisions.acts[i]
            works = acts and who.state[i] <= fixed.BARRED_OFFER
            lives.state[cell], lives.match[cell] = who.state[i], who.match[i]
            lives.income[cell], lives.assets[cell] = decisions.income[i], who.cash[i]
            lives.consumption[cell], lives.work[cell] = decisions.consumption[i], works
            lives.experience[cell] = experienced_rate(i, past, true_rate)
            if period < fixed.LAST_WORKING:
                _move(i, period, key, luck, acts, odds, who)
            else:
                who.state[i] = fixed.PENSIONED
            lives.laid_off[cell] = laid_off = who.state[i] == fixed.LAID_OFF
            remember(i, minds.weights[kind], works, laid_off, past)
            who.cash[i] = decisions.next_cash[i]
            if minds.learns[kind]:
                who.belief[i] = experienced_rate(i, past, true_rate)


def _chances(economy: Economy) -> _Chances:
    group = economy.group
    return _Chances(
        Market(group.job_destruction, group.offer_working, group.offer_unemployed),
        economy.offers.cumsum()[:-1],
        economy.shocks.cumsum(axis=1)[:, :-1].copy(),
        economy.common.disability_award,
        economy.nodes_lost,
    )


class _Cohort:
    """Some people under each belief type, on one thread."""

    def __init__(self, policy: Policy, types: Sequence[Beliefs], numbers: range, periods: int):
        economy, count = policy.economy, len(types) * len(numbers)
        self._policy, self._odds = policy, _chances(economy)
        self._keys = person_keys(economy.settings.simulation.seed, np.array(numbers, int))
        self._learns = np.array([t.kind == "learning" for t in types])
        self._recency = np.array([t.recency for t in types])
        self._past = Experience(*np.zeros((4, count)))
        self._who = People(
            state=np.full(count, fixed.OFFER),
            productivity=np.full(count, len(economy.productivity) // 2),
            match=self._odds.offers.searchsorted(draw(self._keys, 0, _MATCH)).repeat(len(types)),
            cash=np.full(count, economy.first_cash),
            belief=np.full(count, economy.group.job_destruction),
        )
        dtypes = [float] * 4 + [bool] * 2 + [np.int8] * 2
        self.lives = Lives(*(np.empty((periods, len(types), len(numbers)), d) for d in dtypes))

    def live(self, periods: range) -> None:
        who, late_scars = self._who, self._policy.economy.settings.simulation.scar_after_50
        for period in periods:
            scars = period < fixed.FIRST_LATE or late_scars
            odds = self._odds if scars else self._odds._replace(nodes_lost=0)
            minds = _Minds(self._learns, float(period) ** self._recency)
            decisions = self._policy.decide(period, who)
            _live_quarter(period, self._keys, odds, minds, decisions, who, self._past, self.lives)


def live_side_by_side(
    policy: Policy,
    types: Sequence[Beliefs],
    groups: Sequence[range],
    periods: int = fixed.LAST_WORKING,
) -> list[Lives]:
    """`live`, with a thread for each group of people. They meet when the policies at hand end."""
    cohorts = [_Cohort(policy, types, numbers, periods) for numbers in groups]
    for start in range(0, periods, policy.span):
        span = range(1, periods + 1)[start : start + policy.span]
        policy.team.map(functools.partial(_Cohort.live, periods=span), cohorts)
    return [cohort.lives for cohort in cohorts]


def live(
    policy: Policy, types: Sequence[Beliefs], numbers: range, periods: int = fixed.LAST_WORKING
) -> Lives:
    """The first `periods` quarters of the people with these numbers, under each belief type."""
    return live_side_by_side(policy, types, [numbers], periods)[0]
