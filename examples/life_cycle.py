"""Consumption and saving over a life of 60 years, with permanent and transitory income shocks.

All amounts are divided by permanent income. The last working year is period 39.
"""

import numpy as np

from hpcmodels import own

LAST_WORKING = 39


def utility(consumption, risk_aversion):
    if risk_aversion == 1:
        return np.log(consumption)
    return consumption ** (1 - risk_aversion) / (1 - risk_aversion)


def marginal_utility(consumption, risk_aversion):
    return consumption**-risk_aversion


def inverse_marginal_utility(marginal, risk_aversion):
    return marginal ** (-1 / risk_aversion)


def working(period):
    """Whether the next period's income comes from work."""
    return period < LAST_WORKING


def permanent(working, sd_permanent):
    return own.lognormal(sd_permanent, 7) if working else 1.0


def transitory(working, sd_transitory, unemployment, benefit):
    """Its mean is one: the employed pay for the benefit."""
    if not working:
        return 1.0
    wages, chances = own.lognormal(sd_transitory, 7)
    wages *= (1 - unemployment * benefit) / (1 - unemployment)
    return [benefit, *wages], [unemployment, *(1 - unemployment) * chances]


def growth(period, permanent, wage_growth, replacement):
    """Of permanent income, from this period to the next."""
    if period < LAST_WORKING:
        return wage_growth * permanent
    return replacement if period == LAST_WORKING else 1.0


def next_cash(saving, growth, transitory, interest):
    return interest * saving / growth + transitory


def effective_discount(discount, growth, risk_aversion):
    """The next period's value is in units of the next period's permanent income."""
    return discount * growth ** (1 - risk_aversion)


def moments(mean_saving):
    """Mean wealth over permanent income, in five-year age groups from 25."""
    return {f"wealth_{25 + t}": mean_saving[t : t + 5].mean() for t in range(0, 55, 5)}


MODEL = own.Model(
    title="Life-cycle consumption",
    periods=60,
    parameters={
        "risk_aversion": 2.0,
        "discount": 0.96,
        "interest": 1.03,
        "wage_growth": 1.02,
        "replacement": 0.7,
        "sd_permanent": 0.1,
        "sd_transitory": 0.1,
        "unemployment": 0.05,
        "benefit": 0.3,
    },
    states={"cash": own.Continuous(0, 50, points=150, curvature=3, next=next_cash, start=1)},
    shocks={"permanent": permanent, "transitory": transitory},
    choices={
        "consumption": own.Consumption(
            out_of="cash",
            marginal_utility=marginal_utility,
            inverse_marginal_utility=inverse_marginal_utility,
        )
    },
    utility=utility,
    discount=effective_discount,
    moments=moments,
)
