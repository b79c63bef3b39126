"""Consumption and the choice of when to retire, after Iskhakov, Jørgensen, Rust and Schjerning.

Work is unpleasant, and pays a risky wage at the start of the next period. Retirement is for good,
and pays a pension. Consumption jumps wherever more cash brings retirement forward by a period.
"""

import numpy as np

from hpcmodels import own


def utility(consumption, work, disutility):
    return np.log(consumption) - disutility * work


def marginal_utility(consumption):
    return 1 / consumption


def inverse_marginal_utility(marginal):
    return 1 / marginal


def feasible(work, retired):
    return not (retired and work)


def luck(sd_wage):
    return own.lognormal(sd_wage, 5)


def income(work, luck, wage, pension):
    return wage * luck if work else pension


def next_cash(saving, income, interest):
    return interest * saving + income


def next_retired(work):
    return 1 - work


def first_cash(wage):
    values, chances = own.lognormal(0.7, 20)
    return 2 * wage * values, chances


def moments(mean_work, median_saving):
    return {
        "years_worked": mean_work.sum(),
        **{f"working_{t}": mean_work[t] for t in (12, 14, 16)},
        **{f"median_wealth_{t}": median_saving[t] for t in (5, 10, 15, 20)},
    }


MODEL = own.Model(
    title="Consumption and retirement",
    periods=25,
    parameters={
        "discount": 0.97,
        "interest": 1.03,
        "disutility": 1.0,
        "wage": 1.0,
        "sd_wage": 0.2,
        "pension": 0.2,
        "taste_shock": 0.0,
    },
    states={
        "cash": own.Continuous(0, 25, points=500, curvature=1.5, next=next_cash, start=first_cash),
        "retired": own.Discrete([0, 1], next=next_retired, start=0),
    },
    shocks={"luck": luck},
    choices={
        "work": own.Options([0, 1]),
        "consumption": own.Consumption(
            out_of="cash",
            marginal_utility=marginal_utility,
            inverse_marginal_utility=inverse_marginal_utility,
        ),
    },
    utility=utility,
    feasible=feasible,
    taste_shock="taste_shock",
    moments=moments,
)
