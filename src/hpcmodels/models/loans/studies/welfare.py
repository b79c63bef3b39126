"""Welfare at 22, (mean of V^(1-γ))^(1/(1-γ)), and the gift or consumption that equals it."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import UNIT, VALUE_FLOOR, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.preferences import with_lighter_work
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation.entrants import draw_entrants
from hpcmodels.models.loans.simulation.years import draw_shocks, risks_at
from hpcmodels.models.loans.solver.choice import Chooser, States, empty_choices

TERCILES = [(by, tercile) for by in ("wealth", "productivity", "debt") for tercile in (1, 2, 3)]
BOOST_STEP = 0.05


class Graduates:
    """Borrowers who have seen their first wage. Group 0 is all of them; the rest are terciles."""

    def __init__(self, economy: Economy) -> None:
        count = economy.settings.compare.people
        who = draw_entrants(economy, range(count), borrower=True)
        self.states, productivity = (
            States(who.wealth, who.debt, *np.ones((4, count))),
            np.zeros(count),
        )
        draw_shocks(
            who.keys, 0, risks_at(economy, WORKING_AGES[0], True), productivity, self.states
        )
        self.groups = [np.arange(count)]
        for trait in (who.wealth, productivity, who.debt):
            self.groups += np.array_split(np.argsort(trait, kind="stable"), 3)
        self._power = 1 - economy.parameters.risk_aversion

    def values(
        self, economy: Economy, policies: Arrays, group: int = 0, gift: float = 0.0
    ) -> Array:
        states = States(*(column[self.groups[group]] for column in self.states))
        states.wealth[:] += gift / UNIT
        choices = empty_choices(len(states.wage))
        Chooser(economy, policies, len(states.wage))(WORKING_AGES[0], 0, True, states, choices)
        return np.maximum(choices.value, VALUE_FLOOR)

    def welfare(self, values: Array) -> float:
        return float(np.mean(values**self._power) ** (1 / self._power))

    def by_group(self, values: Array) -> list[float]:
        return [self.welfare(values[members]) for members in self.groups]

    def relative_error(self, values: Array, others: Array) -> float:
        """The simulation standard error of the log ratio of two welfares, on the same people."""
        ours, theirs = values**self._power, others**self._power
        spread = np.std(ours / ours.mean() - theirs / theirs.mean(), ddof=1)
        return float(spread / math.sqrt(len(values)) / abs(self._power))

    def equivalent_gift(self, welfare: float, baseline: Callable[[float], Array]) -> float:
        """The dollars at 22 that bring the baseline's values to this welfare. NaN if none do."""
        from scipy.optimize import brentq

        gap = functools.cache(lambda gift: self.welfare(baseline(gift)) - welfare)
        if gap(0.0) == 0:
            return 0.0
        near, far = 0.0, math.copysign(4000.0, -gap(0.0))
        while gap(far) * gap(0.0) > 0:
            near, far = far, 4 * far
            if abs(far) > 1e7:
                return math.nan
        return float(brentq(gap, near, far, xtol=0.05))


def boosted(settings: Settings, gain: float) -> Settings:
    """Settings whose values, times 1 + g, are those with consumption multiplied by 1 + g.

    V is homogeneous in u, so raising consumption is the same as lowering the costs of effort.
    """
    lighter = with_lighter_work(settings.parameters, 1 + gain)
    return settings.model_copy(update={"parameters": lighter})


def boost_nodes(ratio: float) -> list[int]:
    """The multiples of BOOST_STEP to solve at, for `ratio` times the baseline's welfare."""
    # Rounding towards zero lets most contracts share the same three solutions.
    nearest = max(int((ratio - 1) / BOOST_STEP), 2 - round(1 / BOOST_STEP))
    return sorted({0, nearest - 1, nearest, nearest + 1})


def consumption_gain(welfare: float, nodes: Sequence[int], welfares: Sequence[float]) -> float:
    """The g that gives the baseline this welfare, by interpolation: the two are nearly linear."""
    return sum(
        BOOST_STEP
        * node
        * math.prod((welfare - other) / (own - other) for other in welfares if other != own)
        for node, own in zip(nodes, welfares, strict=True)
    )
