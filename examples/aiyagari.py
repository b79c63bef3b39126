"""Aiyagari (1994): households insure themselves by saving, and firms rent what they save.

The interest rate is a price. It moves until mean assets are the capital that firms want.
"""

from math import comb

import numpy as np

from hpcmodels import own

CAPITAL_SHARE, DEPRECIATION, LEVELS = 0.36, 0.08, 7


def utility(consumption, risk_aversion):
    if risk_aversion == 1:
        return np.log(consumption)
    return consumption ** (1 - risk_aversion) / (1 - risk_aversion)


def marginal_utility(consumption, risk_aversion):
    return consumption**-risk_aversion


def inverse_marginal_utility(marginal, risk_aversion):
    return marginal ** (-1 / risk_aversion)


def labour(persistence, sd_labour):
    """Its mean is one, and `sd_labour` is the unconditional s.d. of its log."""
    logs, moves = own.rouwenhorst(LEVELS, persistence, sd_labour * np.sqrt(1 - persistence**2))
    in_the_long_run = [comb(LEVELS - 1, k) / 2 ** (LEVELS - 1) for k in range(LEVELS)]
    return np.exp(logs) / (in_the_long_run @ np.exp(logs)), moves


def capital_demand(interest):
    return (CAPITAL_SHARE / (interest + DEPRECIATION)) ** (1 / (1 - CAPITAL_SHARE))


def wage(capital_demand):
    return (1 - CAPITAL_SHARE) * capital_demand**CAPITAL_SHARE


def next_cash(saving, interest, wage, next_labour):
    return (1 + interest) * saving + wage * next_labour


def capital_market(assets, interest):
    return assets / capital_demand(interest) - 1


def time_preference(discount):
    """At this rate, people would save without limit."""
    return 1 / discount - 1


def moments(assets, interest):
    return {"interest": interest, "capital": assets}


MODEL = own.Model(
    title="Aiyagari economy",
    periods=None,
    parameters={
        "discount": 0.96,
        "risk_aversion": 3.0,
        "persistence": 0.9,
        "sd_labour": 0.4,
        "interest": 0.02,  # only a first guess
    },
    states={
        "cash": own.Continuous(0, 200, points=500, curvature=3, next=next_cash, start=1),
        "labour": own.Markov(labour),
    },
    choices={
        "consumption": own.Consumption(
            out_of="cash",
            marginal_utility=marginal_utility,
            inverse_marginal_utility=inverse_marginal_utility,
        )
    },
    utility=utility,
    prices={"interest": own.Price(-0.07, time_preference, clears=capital_market)},
    statistics={"assets": own.mean("saving")},
    moments=moments,
)
