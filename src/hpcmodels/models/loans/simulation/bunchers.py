"""Who bunches in 2004, and again in 2005.

Few paths bunch in the one year before their own reform. Counted on those alone, this moment would
be rougher than all the others together. So every probe that bunches under the old rules is followed
for a year under the new ones, and is probed again there.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.compiled.vector_math import log
from hpcmodels.models.loans.calibration import UNIT
from hpcmodels.models.loans.moments.tally import bunches_after, bunches_before
from hpcmodels.models.loans.simulation.probes import Debtors, Probes
from hpcmodels.models.loans.solver.choice import Choices, States
from hpcmodels.models.loans.transitions import Returns, next_wealth


class Bunchers(NamedTuple):
    """Last year's, as they start this year."""

    who: Debtors
    weight: Array

    def part(self, rows: slice) -> "Bunchers":
        keys, productivity, states, year, probed = self.who
        states = States(*[column[rows] for column in states])
        who = Debtors(keys[rows], productivity[rows], states, year[rows], probed[rows])
        return Bunchers(who, self.weight[rows])


def room_for(count: int, keys: Array) -> Bunchers:
    productivity, weight, *columns = np.empty((len(States._fields) + 2, count))
    year, probed = np.zeros(count, np.int64), np.empty(count, np.bool_)
    who = Debtors(np.empty(count, keys.dtype), productivity, States(*columns), year, probed)
    return Bunchers(who, weight)


@kernel
def keep(
    age: int,
    keys: Array,
    tried: Probes,
    choices: Choices,
    returns: Returns,
    out: Bunchers,
    count: int,
) -> int:
    """Add those who bunch to the `count` in `out`, and give the new count."""
    old, new = tried.states, out.who.states
    for n in range(len(choices.income)):
        if bunches_before(age, UNIT * choices.income[n]) and old.debt[n] * tried.weight[n] > 0:
            out.who.keys[count], out.weight[count] = keys[tried.owner[n]], tried.weight[n]
            out.who.last_productivity[count] = log(old.productivity_level[n])
            new.wealth[count] = next_wealth(choices.saving[n], returns)
            new.debt[count], new.last_hours[count] = choices.next_debt[n], choices.hours[n]
            count += 1
    return count


@kernel
def bunching_again(incomes: Array, tried: Probes, weights: Array) -> float:
    total = 0.0
    for n in range(len(incomes)):
        if bunches_after(UNIT * incomes[n]) and tried.states.debt[n] > 0:
            total += tried.weight[n] * weights[tried.owner[n]]
    return total
