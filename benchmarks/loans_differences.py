"""Checks on the two contracts where our figures differ most from the article's.

All are at the published estimates, against `fixed_25`. They take a few minutes.

1. Utility is added up along simulated lives, with no value function. The gain must be the solver's.
2. The plain twin looks for a better choice in sampled years of those lives.
3. Each grid is refined.
4. Without adjustment costs, hours under `us_ibr` have a closed form, given what a worker thinks a
   dollar less of debt is worth. That must be what the dollar turns out to be worth.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.models.loans import plain
from hpcmodels.models.loans.calibration import RETIRED_AGES, UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.families import FAMILIES
from hpcmodels.models.loans.preferences import disutility, marginal_disutility
from hpcmodels.models.loans.schedules import SMOOTH_EXPONENT, SMOOTH_SCALE
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation.entrants import draw_entrants
from hpcmodels.models.loans.simulation.years import draw_shocks, grow_older, risks_at
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.solver.choice import Choices, Chooser, States, empty_choices
from hpcmodels.models.loans.studies.accuracy import Decision, Twin
from hpcmodels.models.loans.studies.appraisal import Appraiser
from hpcmodels.models.loans.studies.welfare import Graduates
from hpcmodels.models.loans.transitions import next_wealth
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides

SETTINGS = with_overrides(Settings(), {"policy.fiscal": "smooth"})
CONTRACTS = {
    "us_ibr": SETTINGS.known_contracts["us_ibr"],
    "forbearance at 0.54%": FAMILIES["fixed_25_forbearance"].make(interest=1.0054),
}
FINER = {"hours": 49, "debt": 41, "wealth": 61, "productivity": 41}
SAMPLED_YEARS = 1000


class Lives(NamedTuple):
    """Arrays are by (age, person)."""

    economy: Economy
    policies: object
    states: States
    choices: Choices
    surplus: np.ndarray  # u
    weights: np.ndarray  # of each age and of retirement: discounting and survival


def live(settings, contract) -> Lives:
    economy, count = Economy(settings, contract), settings.compare.people
    policies, who = (
        Engine().solve(backward.problem(economy)),
        draw_entrants(economy, range(count), True),
    )
    states, productivity = States(who.wealth, who.debt, *np.ones((4, count))), np.zeros(count)
    choices, choose, years = empty_choices(count), Chooser(economy, policies, count), []
    for period, age in enumerate(WORKING_AGES):
        draw_shocks(who.keys, period, risks_at(economy, age, True), productivity, states)
        choose(age, 0, True, states, choices)
        effort = disutility(choices.hours, economy.year(age, 0, True).distaste)
        effort += states.cost * (choices.hours != states.last_hours)
        surplus = (choices.cash - choices.saving - effort) / economy.household[age]
        years.append(np.array([*states, *choices, surplus]))
        grow_older(choices, economy.returns, states)
    *columns, surplus = np.stack(years, axis=1)
    patience = [settings.parameters.discount * economy.survival[age] for age in WORKING_AGES]
    states, choices = States(*columns[: len(states)]), Choices(*columns[len(states) :])
    return Lives(economy, policies, states, choices, surplus, np.cumprod([1, *patience]))


def lived_value(lives: Lives) -> np.ndarray:
    """Each person's sum of utilities, whose mean is that of V^(1-γ)."""
    economy, p = lives.economy, lives.economy.parameters
    households = np.array([economy.household[age] for age in WORKING_AGES])
    wealth = next_wealth(lives.choices.saving[-1], economy.returns)
    retired = np.interp(wealth, economy.wealth(RETIRED_AGES[0]), plain.retirement(economy)[0])
    flows = (1 - p.discount) * households[:, None] * lives.surplus ** (1 - p.risk_aversion)
    return lives.weights @ np.vstack([flows, retired ** (1 - p.risk_aversion)])


def lived_transfer(lives: Lives, baseline: Lives) -> tuple[float, float]:
    """The equivalent transfer from lived utility, and its standard error."""
    graduates, power = Graduates(baseline.economy), 1 - lives.economy.parameters.risk_aversion
    ours, theirs = (lived_value(each) ** (1 / power) for each in (lives, baseline))

    def given(gift):
        return graduates.values(baseline.economy, baseline.policies, gift=gift)

    welfare = graduates.welfare(given(0.0)) * graduates.welfare(ours) / graduates.welfare(theirs)
    error = graduates.relative_error(ours, theirs)
    gift, more = (graduates.equivalent_gift(welfare * k, given) for k in (1, 1 + error))
    return gift, more - gift


def twin_losses(lives: Lives) -> np.ndarray:
    """In percent of the value, in years that start with debt."""
    twin, losses = Twin(lives.economy, lives.policies), []
    years = np.random.default_rng(0).permutation(np.argwhere(lives.states.debt > 0))
    for period, person in years[:SAMPLED_YEARS]:
        age = WORKING_AGES[period]
        wealth, debt, level, last_hours, wage, cost = (c[period, person] for c in lives.states)
        cost /= lives.economy.household[age]
        state = plain.State(wealth, debt, np.log(level), last_hours, wage, cost)
        chosen = lives.choices.hours[period, person], lives.choices.saving[period, person]
        losses.append(twin.choice_loss(Decision(age, 0, True, state, *chosen)))
    return np.array(losses)


def worth_of_repaying() -> None:
    """Hours solve n d'(ℓ) = w (T'(y) - rate (1 - q)), where q is the worth of a dollar less debt.

    That dollar comes off the last payment. So q is also the expected marginal utility in that year,
    discounted, over this year's.
    """
    changes = {"parameters.low_cost": 0, "parameters.high_cost": 0}
    lives = live(with_overrides(SETTINGS, changes), CONTRACTS["us_ibr"])
    economy, states, choices = lives.economy, lives.states, lives.choices
    (bracket,) = CONTRACTS["us_ibr"].brackets
    slopes = [
        marginal_disutility(hours, economy.year(age, 0, True).distaste)
        for age, hours in zip(WORKING_AGES, choices.hours, strict=True)
    ]
    paying = (choices.income > 1.01 * bracket.above / UNIT) & (choices.next_debt > 0)
    income, wage = choices.income[paying], states.wage[paying]
    kept = SMOOTH_EXPONENT * SMOOTH_SCALE * income ** (SMOOTH_EXPONENT - 1)
    acted_on = 1 - (kept - np.array(slopes)[paying] / wage) / bracket.rate
    marginal = lives.weights[:-1, None] * lives.surplus**-economy.parameters.risk_aversion
    at_the_end = (marginal * ((states.debt > 0) & (choices.next_debt <= 0))).sum(axis=0)
    lived = (at_the_end / marginal)[paying]
    stakes = (1 - kept) * income / kept  # how much tax a small wedge loses
    print(
        f"A dollar less debt under us_ibr: hours imply {np.average(acted_on, weights=stakes):.3f}, "
        f"and it turns out to be worth {np.average(lived, weights=stakes):.3f}"
    )


def appraise(label: str, changes: dict[str, object]) -> None:
    appraiser = Appraiser(with_overrides(SETTINGS, changes), Engine())
    for name, contract in CONTRACTS.items():
        found = appraiser.appraise(contract, Engine())
        transfer, taxes = found["equivalent_transfers"][0], found["taxes_change"]
        print(f"{name}, {label}: transfer {transfer:,.0f}, net taxes {taxes:+,.0f}", flush=True)
        if not changes:
            held = appraiser.appraise_with_fixed_hours(contract, Engine())["equivalent_transfer"]
            print(f"{name}, hours fixed: transfer {held:,.0f}")


def main() -> None:
    baseline = live(SETTINGS, SETTINGS.known_contracts["fixed_25"])
    print(f"fixed_25: the twin gains at most {twin_losses(baseline).max():.2g}% of the value")
    for name, contract in CONTRACTS.items():
        lives = live(SETTINGS, contract)
        print(
            "{}: transfer from lived utility {:,.0f} ± {:.0f}".format(
                name, *lived_transfer(lives, baseline)
            )
        )
        losses = twin_losses(lives)
        print(
            f"{name}: the twin gains {losses.mean():.2g}% on average, at most {losses.max():.2g}%"
        )
    worth_of_repaying()
    appraise("default grids", {})
    for grid, size in FINER.items():
        appraise(f"{size} nodes of {grid}", {f"grid.{grid}": size})


if __name__ == "__main__":
    main()
