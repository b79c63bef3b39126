"""From one year to the next: shocks arrive, and last year's choices become this year's states."""

from typing import NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.compiled.vector_math import exp
from hpcmodels.models.loans.calibration import COST, WAGE, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.solver.choice import Choices, States
from hpcmodels.models.loans.transitions import Returns, next_productivity, next_wealth
from hpcmodels.simulate.draws import normal_pair, uniform


class Risks(NamedTuple):
    """The law of one age's shocks."""

    log_wage: float
    persistence: float
    sd_persistent: float
    sd_transitory: float
    low_cost_probability: float
    low_cost: float
    high_cost: float


@kernel
def draw_shocks(
    keys: Array, period: int, risks: Risks, productivity: Array, states: States
) -> None:
    for i in range(len(keys)):
        persistent, transitory = normal_pair(keys[i], period, WAGE)
        shock = risks.sd_persistent * persistent
        productivity[i] = next_productivity(productivity[i], shock, risks.persistence)
        states.wage[i] = risks.sd_transitory * transitory
    for i in range(len(keys)):
        states.productivity_level[i] = exp(productivity[i])
        states.wage[i] = exp(risks.log_wage + productivity[i] + states.wage[i])
    for i in range(len(keys)):
        lucky = uniform(keys[i], period, COST) < risks.low_cost_probability
        states.cost[i] = risks.low_cost if lucky else risks.high_cost


@kernel
def grow_older(choices: Choices, returns: Returns, states: States) -> None:
    for i in range(len(states.wealth)):
        states.wealth[i] = next_wealth(choices.saving[i], returns)
        states.debt[i], states.last_hours[i] = choices.next_debt[i], choices.hours[i]


def risks_at(economy: Economy, age: int, borrower: bool) -> Risks:
    p, year = economy.parameters, economy.year(age, 0, borrower)
    return Risks(
        economy.log_wage(age, borrower),
        p.persistence,
        p.sd_initial if age == WORKING_AGES[0] else p.sd_persistent,
        p.sd_transitory,
        p.low_cost_probability,
        year.low_cost,
        year.high_cost,
    )
