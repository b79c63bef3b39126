"""Integrating over this year's shocks, for debtors who might land near a repayment threshold.

A debtor's own draw seldom falls in a given $500 bin. So some debtors are *probed*: they choose
again at a ladder of wages, under each cost of changing hours. Each probe is weighted by its chance.

The ladder is laid out in the income that last year's hours would bring. Those who keep their hours,
as most do, then put exactly one probe in each bin, whatever the parameters are. A debtor's own draw
counts only if it falls beyond the ladder, so that every shock is counted once.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, kernel
from hpcmodels.compiled.vector_math import exp, log
from hpcmodels.models.loans.budget import Budget, holdings_of
from hpcmodels.models.loans.calibration import CULL, PICK, PRICES_2004, SHIFT, SPLIT, UNIT
from hpcmodels.models.loans.moments.tally import BIN_WIDTH, THRESHOLDS, Tally, count_near_threshold
from hpcmodels.models.loans.simulation.years import Risks
from hpcmodels.models.loans.solver.choice import States
from hpcmodels.models.loans.transitions import next_productivity
from hpcmodels.simulate.draws import normal_pair, uniform

# A rung for each matched bin under the high cost, and wider ones under the rarer low cost.
_RUNGS = (np.arange(-5, 9), np.array([-5, -3, -1, 0, 1, 2, 4, 6, 8]))
_OUTER_RUNGS, _OUTER_STEP = 9, 0.06  # on each side, for those who change hours
_LEAST_SPREAD, _LEAST_HOURS = 0.03, 0.05  # below either, a ladder would be too coarse
_FAINT = 0.2  # probes below this share of the highest density are thinned out, and weigh more
# The share of debtors who are probed: in the years of each histogram, and in later years.
_RATES = (0.125, 0.6, 0.15)


class Ladder(NamedTuple):
    """Rungs of income, in units. Those of each cost cover the same range."""

    bottoms: Array
    widths: Array
    lucky: Array  # the cost is low
    lowest: float
    highest: float
    rates: tuple[float, float, float]


def ladder(regime: int) -> Ladder:
    outer = np.exp(_OUTER_STEP * np.arange(1, _OUTER_RUNGS + 1))
    edges = []
    for rungs in _RUNGS:
        inner = (THRESHOLDS[regime] + BIN_WIDTH * rungs) / (UNIT if regime else UNIT * PRICES_2004)
        edges.append(np.concatenate([inner[0] / outer[::-1], inner, inner[-1] * outer]))
    return Ladder(
        np.concatenate([e[:-1] for e in edges]),
        np.concatenate([np.diff(e) for e in edges]),
        np.repeat([False, True], [len(e) - 1 for e in edges]),
        edges[0][0],
        edges[0][-1],
        _RATES,
    )


class Probes(NamedTuple):
    states: States
    weight: Array
    owner: Array
    shock: Array  # these two are scratch space, by rung
    density: Array


def room_for(people: int, rungs: int) -> Probes:
    *columns, weight = np.empty((len(States._fields) + 1, people * rungs))
    return Probes(
        States(*columns), weight, np.empty(people * rungs, np.int64), *np.empty((2, rungs))
    )


def own_draws(states: States, probed: Array, room: Probes) -> Probes:
    """People's own draws as probes, which weigh nothing where a ladder has covered them."""
    return room._replace(states=states, weight=1.0 - probed, owner=np.arange(len(probed)))


class Debtors(NamedTuple):
    """People who have drawn this year's shocks, and not yet chosen."""

    keys: Array
    last_productivity: Array
    states: States
    year: Array  # a row of the table of samples
    probed: Array  # the ladder covers their own draw


@inline
def _rate(i: int, who: Debtors, samples: Array, ladder: Ladder) -> float:
    sample = at(samples, who.year[i])
    if sample.before > 0:
        return ladder.rates[0]
    return ladder.rates[1] if sample.after > 0 else ladder.rates[2] * (sample.reformed > 0)


@inline
def _climb(
    i: int,
    period: int,
    who: Debtors,
    capital_income: float,
    rate: float,
    risks: Risks,
    ladder: Ladder,
    out: Probes,
    count: int,
) -> int:
    """Add one debtor's probes. Their productivities are left in logs."""
    key, own, new = who.keys[i], who.states, out.states
    spread = math.sqrt(risks.sd_persistent**2 + risks.sd_transitory**2)
    expected = next_productivity(who.last_productivity[i], 0.0, risks.persistence)
    shift, per_hour = uniform(key, period, SHIFT), 1 / own.last_hours[i]
    for rung in range(len(ladder.bottoms)):
        earnings = max(ladder.bottoms[rung] + shift * ladder.widths[rung] - capital_income, 1e-30)
        shock = log(earnings * per_hour) - risks.log_wage - expected
        out.shock[rung], out.density[rung] = shock, exp(-0.5 * (shock / spread) ** 2)

    # Given ν + ε, the persistent part ν is normal.
    share = (risks.sd_persistent / spread) ** 2
    rest = risks.sd_transitory * math.sqrt(share) * normal_pair(key, period, SPLIT)[0]
    faintest, scale = _FAINT * uniform(key, period, CULL), rate * spread * math.sqrt(2 * math.pi)
    for rung in range(len(ladder.bottoms)):
        lucky, shock, density = ladder.lucky[rung], out.shock[rung], out.density[rung]
        chance = risks.low_cost_probability if lucky else 1 - risks.low_cost_probability
        if density > faintest and chance > 0:
            earnings = ladder.bottoms[rung] + shift * ladder.widths[rung] - capital_income
            out.owner[count] = i
            out.weight[count] = (
                chance * max(density, _FAINT) * ladder.widths[rung] / (earnings * scale)
            )
            new.wealth[count], new.debt[count] = own.wealth[i], own.debt[i]
            new.last_hours[count], new.wage[count] = own.last_hours[i], earnings * per_hour
            new.productivity_level[count] = expected + share * shock + rest
            new.cost[count] = risks.low_cost if lucky else risks.high_cost
            count += 1
    return count


@kernel
def draw_probes(
    period: int,
    who: Debtors,
    risks: Risks,
    budget: Budget,
    samples: Array,
    ladder: Ladder,
    out: Probes,
) -> int:
    """Mark whose own draw the ladder covers, fill `out`, and give the number of probes."""
    own, count = who.states, 0
    risky = risks.sd_persistent**2 + risks.sd_transitory**2 > _LEAST_SPREAD**2
    for i in range(len(who.keys)):
        who.probed[i] = False
        if risky and own.debt[i] > 0 and own.last_hours[i] > _LEAST_HOURS:
            capital_income = holdings_of(own.wealth[i], own.debt[i], budget).capital_income
            income = own.wage[i] * own.last_hours[i] + capital_income
            who.probed[i] = ladder.lowest <= income < ladder.highest
            rate = _rate(i, who, samples, ladder)
            if uniform(who.keys[i], period, PICK) < rate:
                count = _climb(i, period, who, capital_income, rate, risks, ladder, out, count)
    levels = out.states.productivity_level
    for n in range(count):
        levels[n] = exp(levels[n])
    return count


@kernel
def count_probes(incomes: Array, probes: Probes, who: Debtors, samples: Array, out: Tally) -> None:
    for n in range(len(incomes)):
        i = probes.owner[n]
        income, debt = UNIT * incomes[n], UNIT * probes.states.debt[n]
        sample = at(samples, who.year[i])
        count_near_threshold(probes.weight[n], income, debt, sample, out)
