"""Consumption, and the share of saving to put in stocks, after Cocco, Gomes and Maenhout (2005).

All amounts are divided by permanent income. The numbers are made up.
"""

from hpcmodels import own


def utility(consumption, risk_aversion):
    return consumption ** (1 - risk_aversion) / (1 - risk_aversion)


def marginal_utility(consumption, risk_aversion):
    return consumption**-risk_aversion


def inverse_marginal_utility(marginal, risk_aversion):
    return marginal ** (-1 / risk_aversion)


def growth(permanent, income_growth):
    return income_growth * permanent


def next_cash(saving, share, stocks, growth, transitory, safe_return, stock_return):
    earned = safe_return + share * (stock_return * stocks - safe_return)
    return saving * earned / growth + transitory


def effective_discount(discount, survival, growth, risk_aversion):
    """The next period's value is in units of the next period's permanent income."""
    return discount * survival * growth ** (1 - risk_aversion)


def moments(mean_saving, mean_share):
    return {
        f"{name}_{period}": means[period]
        for name, means in (("wealth", mean_saving), ("share", mean_share))
        for period in (5, 10, 15)
    }


MODEL = own.Model(
    title="Portfolio choice",
    periods=20,
    parameters={
        "risk_aversion": 10.0,
        "discount": 0.96,
        "survival": 0.99,
        "income_growth": 1.01,
        "safe_return": 1.02,
        "stock_return": 1.06,
        "sd_permanent": 0.103,
        "sd_transitory": 0.272,
        "sd_stocks": 0.157,
    },
    states={"cash": own.Continuous(0, 40, points=60, curvature=2.5, next=next_cash, start=1)},
    shocks={
        "permanent": lambda sd_permanent: own.lognormal(sd_permanent, 5),
        "transitory": lambda sd_transitory: own.lognormal(sd_transitory, 5),
        "stocks": lambda sd_stocks: own.lognormal(sd_stocks, 5),
    },
    choices={
        "consumption": own.Consumption(
            out_of="cash",
            marginal_utility=marginal_utility,
            inverse_marginal_utility=inverse_marginal_utility,
        ),
        "share": own.Between(0, 1),
    },
    utility=utility,
    discount=effective_discount,
    moments=moments,
)
