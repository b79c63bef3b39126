"""What a simulation keeps of each year: the moments' tally, and mean profiles by age."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, kernel
from hpcmodels.models.loans.calibration import NOISE, UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import TYPES
from hpcmodels.models.loans.moments.tally import Observed, empty_tally
from hpcmodels.models.loans.solver.choice import Choices, States
from hpcmodels.simulate.draws import normal_pair

PROFILES = (
    "people",
    "earnings",
    "hours",
    "changed_hours",
    "consumption",
    "wealth",
    "debt",
    "debtor",
)


def empty_statistics() -> dict[str, Array]:
    profiles = np.zeros((len(TYPES), len(WORKING_AGES), len(PROFILES)))
    return empty_tally()._asdict() | {"profiles": profiles}


def unseen(year: Array, in_population: Array) -> Observed:
    """Room for what will be seen of people who are all present."""
    present, probed = np.ones(len(year), np.bool_), np.zeros(len(year), np.bool_)
    return Observed(present, year, in_population, probed, *np.empty((4, len(year))))


@kernel
def draw_errors(keys: Array, period: int, errors: Array) -> None:
    """Draw the errors in this year's measured hours."""
    for i in range(len(keys)):
        errors[i] = normal_pair(keys[i], period, NOISE)[0]


@kernel
def record(
    states: States,
    choices: Choices,
    noise: tuple[float, Array],
    samples: Array,
    seen: Observed,
    profiles: Array,
) -> None:
    """Fill `seen`, and add to one age's profiles. `noise` has the errors' size and draws."""
    for i in range(len(seen.present)):
        seen.hours[i] = choices.hours[i] + noise[0] * noise[1][i]
        seen.earnings[i] = UNIT * states.wage[i] * choices.hours[i]
        seen.income[i] = UNIT * choices.income[i]
        seen.debt[i] = UNIT * states.debt[i]
    people = earnings = hours = changed = consumption = wealth = debt = debtors = 0.0
    for i in range(len(seen.present)):
        if seen.present[i]:
            weight = at(samples, seen.year[i]).followed
            people += weight
            earnings += weight * seen.earnings[i]
            hours += weight * choices.hours[i]
            changed += weight * (choices.hours[i] != states.last_hours[i])
            consumption += weight * UNIT * (choices.cash[i] - choices.saving[i])
            wealth += weight * UNIT * states.wealth[i]
            debt += weight * seen.debt[i]
            debtors += weight * (seen.debt[i] > 0)
    for k, total in enumerate(
        (people, earnings, hours, changed, consumption, wealth, debt, debtors)
    ):
        profiles[k] += total
