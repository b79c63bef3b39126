"""What borrowers pay to the government over their working lives, under one contract.

There is no reform and no calendar. Each year counts with the chance of being alive, so no death is
drawn. Present values are at the return on savings, in dollars at 22.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import kernel
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.budget import Budget, holdings_of, settle
from hpcmodels.models.loans.calibration import UNIT, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.simulation.entrants import draw_entrants
from hpcmodels.models.loans.simulation.years import draw_shocks, grow_older, risks_at
from hpcmodels.models.loans.solver.choice import Chooser, States, empty_choices

# From the baseline, person by person.
CHANGES = ("payments_change", "taxes_change", "budget_change", "hours_effect")


class Careers(NamedTuple):
    """A block of borrowers. The paths are by (age, person)."""

    first_debt: Array
    earnings: Array
    wealth: Array
    total_hours: Array  # by age


class Ledger(NamedTuple):
    payments: Array
    taxes: Array  # net of benefits and of top-ups to the cash floor
    payoff_age: Array  # zero if never


def live(economy: Economy, policies: Arrays, people: range) -> Careers:
    count = len(people)
    who = draw_entrants(economy, people, borrower=True)
    paths = np.empty((2, len(WORKING_AGES), count))
    careers = Careers(who.debt.copy(), paths[0], paths[1], np.empty(len(WORKING_AGES)))
    states, productivity = States(who.wealth, who.debt, *np.ones((4, count))), np.zeros(count)
    choices, choose = empty_choices(count), Chooser(economy, policies, count)
    for period, age in enumerate(WORKING_AGES):
        draw_shocks(who.keys, period, risks_at(economy, age, True), productivity, states)
        choose(age, 0, True, states, choices)
        careers.earnings[period], careers.wealth[period] = (
            states.wage * choices.hours,
            states.wealth,
        )
        careers.total_hours[period] = choices.hours.sum()
        grow_older(choices, economy.returns, states)
    return careers


@kernel
def _book_year(
    earnings: Array,
    wealth: Array,
    debt: Array,
    budget: Budget,
    age: int,
    weight: float,
    out: Ledger,
) -> None:
    for i in range(len(debt)):
        cash, debt[i], payment, _ = settle(
            earnings[i], holdings_of(wealth[i], debt[i], budget), budget
        )
        out.payments[i] += weight * payment
        out.taxes[i] += weight * (wealth[i] + earnings[i] - payment - cash)
        if debt[i] < 1e-9 and out.payoff_age[i] == 0:
            out.payoff_age[i] = age


def book(economy: Economy, careers: Careers) -> Ledger:
    """Apply the economy's contract to careers, which may have been lived under another."""
    debt, weight = careers.first_debt.copy(), UNIT
    ledger = Ledger(*np.zeros((3, len(debt))))
    for age, earnings, wealth in zip(WORKING_AGES, careers.earnings, careers.wealth, strict=True):
        _book_year(earnings, wealth, debt, economy.year(age, 0, True).budget, age, weight, ledger)
        weight *= economy.survival[age] / economy.parameters.gross_return
    return ledger


def empty_sums() -> dict[str, Array]:
    return {"changes": np.zeros((len(CHANGES), 2)), "levels": np.zeros(3)}


def sums(ours: Ledger, mechanical: Ledger, baseline: Ledger) -> dict[str, Array]:
    """`mechanical` books our contract on the baseline's hours and wealth."""
    payments, taxes = ours.payments - baseline.payments, ours.taxes - baseline.taxes
    held = (mechanical.payments - baseline.payments) + (mechanical.taxes - baseline.taxes)
    changes = np.array([payments, taxes, payments + taxes, payments + taxes - held])
    return {
        "changes": np.column_stack([changes.sum(axis=1), np.square(changes / 1000).sum(axis=1)]),
        "levels": np.array(
            [ours.payments.sum(), ours.payoff_age.sum(), (ours.payoff_age > 0).sum()]
        ),
    }


def summary(totals: Mapping[str, Array], people: int) -> dict[str, float]:
    """Means for each borrower, with simulation standard errors."""
    mean, square = totals["changes"].T / people
    error = np.sqrt(np.maximum(1e6 * square - mean**2, 0) / (people - 1))
    payments, ages, paid_off = totals["levels"].tolist()
    return {
        **dict(zip(CHANGES, mean.tolist(), strict=True)),
        **{f"{name}_se": value for name, value in zip(CHANGES, error.tolist(), strict=True)},
        "payments": payments / people,
        "payoff_age": ages / paid_off if paid_off else np.nan,
        "never_pay_off_pct": 100 * (1 - paid_off / people),
    }
