"""The best contract in a family, among those that cost the government nothing.

The budget binds, so one term is solved for it and the search runs over the others. Each trial needs
a solution. But the budget at the baseline's hours needs none, and the effect of hours changes
slowly, so that cheap budget takes each root-finding step almost all the way.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcmodels.models.loans.families import Family

Terms = dict[str, float]
_SURPLUS = 0.5  # the budget ends between the baseline's and $1 more
ROUGHLY = 15.0  # dollars, while searching: welfare is then interpolated to the exact balance
_MOST_STEPS = 12
_RESOLUTION = 0.005  # of each free term, as a share of its range
EQUALLY_GOOD_PCT = 0.05  # of welfare: about $170 for each borrower


class Trial(NamedTuple):
    terms: Terms
    welfare: float
    budget_change: float

    @property
    def loss(self) -> float:
        """In percent of welfare. A deficit is charged at about three times its worth."""
        return -100 * math.log(self.welfare) + 1e-3 * max(-self.budget_change, 0)


def equally_good(members: Sequence[Trial], name: str) -> list[Terms]:
    """The terms at each end of the members that are about as good as the best, along one term.

    Between members the loss is taken to be quadratic. An end that no member passes is the last one.
    """
    ordered = sorted(members, key=lambda member: member.terms[name])
    least = min(member.loss for member in members)
    reach = [math.sqrt((member.loss - least) / EQUALLY_GOOD_PCT) for member in ordered]
    ends = []
    for inward in (list(zip(ordered, reach, strict=True))[::step] for step in (1, -1)):
        end = inward[0][0].terms
        for (outer, far), (inner, near) in itertools.pairwise(inward):
            if far <= 1:
                break
            share = (far - 1) / (far - near) if near <= 1 else 1
            end = {key: v + share * (inner.terms[key] - v) for key, v in outer.terms.items()}
        ends.append(end)
    return ends


class Balancer:
    """`evaluate` gives welfare and the budget's change; `mechanical` gives that change cheaply."""

    def __init__(
        self,
        family: Family,
        evaluate: Callable[[Terms], tuple[float, float]],
        mechanical: Callable[[Terms], float],
    ) -> None:
        self._family, self._evaluate, self._mechanical = family, evaluate, mechanical
        self._hours_effect = 0.0
        self.members: list[Trial] = []  # one for each value of the free terms

    def _terms(self, free: Mapping[str, float], harshness: float) -> Terms:
        name, lenient, harsh = self._family.balancing
        return {**free, name: lenient + harshness * (harsh - lenient)}

    def _steps(self, free: Mapping[str, float], tolerance: float) -> list[Trial]:
        """Trials that close in on the balance, or end at a bound of the balancing term."""
        from scipy.optimize import brentq

        cheap = functools.cache(lambda h: self._mechanical(self._terms(free, h)))

        def guess(effect: float) -> float:
            gap = lambda h: cheap(h) + effect - _SURPLUS  # noqa: E731
            if gap(0.0) >= 0 or gap(1.0) <= 0:
                return float(gap(0.0) < 0)
            return float(brentq(gap, 0.0, 1.0, xtol=1e-5))

        trials: dict[float, Trial] = {}
        harshness = guess(self._hours_effect)
        while harshness not in trials and len(trials) < _MOST_STEPS:
            terms = self._terms(free, harshness)
            trial = trials[harshness] = Trial(terms, *self._evaluate(terms))
            self._hours_effect = trial.budget_change - cheap(harshness)
            miss = abs(trial.budget_change - _SURPLUS)
            if miss <= _SURPLUS or (miss <= tolerance and len(trials) > 1):
                break
            harshness = guess(self._hours_effect) if len(trials) == 1 else _secant(trials)
        return sorted(trials.values(), key=lambda trial: abs(trial.budget_change - _SURPLUS))

    def _balanced(self, free: Mapping[str, float]) -> Trial:
        """The budget jumps when one borrower changes course. At a jump, take the surplus."""
        trials = self._steps(free, _SURPLUS)
        return next((trial for trial in trials if trial.budget_change >= 0), trials[0])

    def member(self, free: Mapping[str, float]) -> Trial:
        """The budget-neutral member with these free terms, or the nearest if there is none."""
        best, *others = self._steps(free, ROUGHLY)
        if others and _SURPLUS < abs(best.budget_change - _SURPLUS) <= ROUGHLY:
            other = others[0]
            weight = (_SURPLUS - best.budget_change) / (
                (other.budget_change - best.budget_change) or math.inf
            )
            terms = {
                key: value + weight * (other.terms[key] - value)
                for key, value in best.terms.items()
            }
            best = Trial(terms, best.welfare + weight * (other.welfare - best.welfare), _SURPLUS)
        self.members.append(best)
        return best

    def _try_the_ends(self, name: str) -> None:
        """Add members near the ends of the equally good ones, until those are well placed."""
        low, _, high = self._family.free[name]
        for side, limit in 2 * [(0, low), (1, high)]:
            tried = np.array([member.terms[name] for member in self.members])
            end = equally_good(self.members, name)[side][name]
            if end == (tried.min(), tried.max())[side]:
                end = limit
            if np.abs(tried - end).min() > _RESOLUTION * (high - low):
                self.member({name: end})

    def best(self, *, with_range: bool = False) -> Trial:
        """The best member, balanced to the dollar. If none balances, the one that loses least.

        `with_range` adds the members that `equally_good` needs, if there is one free term.
        """
        from scipy.optimize import minimize

        names = list(self._family.free)
        if not names:
            self.members.append(self._balanced({}))
            return self.members[0]
        low, first, high = np.array(list(self._family.free.values())).T

        @functools.cache
        def loss(*point: float) -> float:
            values = np.clip(low + np.array(point) * (high - low), low, high)
            return self.member(dict(zip(names, values.tolist(), strict=True))).loss

        start = (first - low) / (high - low)
        if len(names) == 1:  # a scan first, in case there are several peaks
            start = np.array([min((0.5 * start[0], start[0], 2 * start[0], 0.75), key=loss)])
        minimize(
            lambda point: loss(*point),
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(names),
            options={
                "initial_tr_radius": min(0.1, start.min() / 3),
                "final_tr_radius": _RESOLUTION,
                "maxfev": 15 * len(names),
            },
        )
        if with_range and len(names) == 1:
            self._try_the_ends(names[0])
        chosen = max(
            self.members, key=lambda member: (min(member.budget_change, 0), member.welfare)
        )
        self._hours_effect = chosen.budget_change - self._mechanical(chosen.terms)
        return self._balanced({name: chosen.terms[name] for name in names})


def _secant(trials: Mapping[float, Trial]) -> float:
    """The next harshness from the two best trials, or by halving if that leaves a known bracket."""
    gaps = {harshness: trial.budget_change - _SURPLUS for harshness, trial in trials.items()}
    a, b = sorted(gaps, key=lambda harshness: abs(gaps[harshness]))[:2]
    step = a - gaps[a] * (b - a) / ((gaps[b] - gaps[a]) or math.inf)
    short = max((h for h in gaps if gaps[h] < 0), default=None)
    over = min((h for h in gaps if gaps[h] > 0), default=None)
    if short is not None and over is not None and not min(short, over) < step < max(short, over):
        return (short + over) / 2
    return min(max(step, 0.0), 1.0)
