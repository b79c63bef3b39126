"""A student loan that is repaid out of earnings, after de Silva (2025). The numbers are made up.

A debtor who earns above a threshold pays a share of all their earnings, so some cut their hours to
stay below it. Changing hours is costly. In period 6 the threshold rises, without warning.

A period is three years, and money is in units of typical earnings. Log wages and log hours move in
the same steps, so earnings lie on a ladder, and bunching shows as a crowded rung.
"""

import numpy as np
from scipy.special import ndtr

from hpcmodels import own

STEP, REFORM = 0.1, 6
LOG_WAGES = STEP * np.arange(-6, 7)
HOURS = np.exp(STEP * np.arange(-4, 4))


def utility(consumption, discount, inverse_eis):
    """Consumption is net of the cost of effort, which `income` counts in money."""
    return (1 - discount) * consumption ** (1 - inverse_eis) / (1 - inverse_eis)


def marginal_utility(consumption, discount, inverse_eis):
    return (1 - discount) * consumption**-inverse_eis


def inverse_marginal_utility(marginal, discount, inverse_eis):
    return (marginal / (1 - discount)) ** (-1 / inverse_eis)


def bins(mean, sd):
    """The chances of the log wages, under a normal distribution."""
    edges = np.r_[-np.inf, LOG_WAGES[:-1] + STEP / 2, np.inf]
    return np.diff(ndtr((edges - mean) / sd))


def log_wage(persistence, sd_wage):
    return LOG_WAGES, [bins(persistence * now, sd_wage) for now in LOG_WAGES]


def first_wage(sd_first_wage):
    return LOG_WAGES, bins(-0.1, sd_first_wage)


def earnings(log_wage, hours):
    return np.exp(log_wage) * hours


def payment(earnings, debt, threshold, rate):
    """The notch: just above the threshold, the rate applies to all earnings."""
    return min(rate * earnings, debt) if earnings > threshold else 0.0


def effort(hours, last_hours, period, frisch, adjustment_cost):
    changes = period > 0 and hours != last_hours
    return hours ** (1 + 1 / frisch) / (1 + 1 / frisch) + adjustment_cost * changes


def income(earnings, payment, effort):
    return earnings - payment - effort


def least_saving(income):
    """`saving` is wealth less consumption. People may spend this period's income, but no more."""
    return -income


def next_wealth(saving, income, interest):
    return interest * (saving + income)


def next_debt(debt, payment):
    return debt - payment


def rung(earnings):
    return round(np.log(earnings) / STEP)


def reformed(period):
    return period >= REFORM


def owes(debt):
    return debt > 1e-9


def keeps_hours(change_hours):
    return change_hours == 0


def moments(debtors, unchanged, paid, mean_hours):
    """Bunching is the debtors on the rung below a threshold, over those on the rung above it."""
    before, after = debtors  # each on the rungs -1, 0, 1 and 2
    return {
        "bunching_at_old_before": before[0] / before[1],
        "bunching_at_old_after": after[0] / after[1],
        "bunching_at_new_before": before[2] / before[3],
        "bunching_at_new_after": after[2] / after[3],
        "hours_unchanged": unchanged,
        "hours": mean_hours.mean(),
        "repaid": paid,
    }


MODEL = own.Model(
    title="A small student-loan model",
    periods=12,
    parameters={
        "discount": 0.88,
        "risk_aversion": 4.0,
        "inverse_eis": 2.0,
        "interest": 1.08,
        "frisch": 0.3,
        "adjustment_cost": 0.01,
        "persistence": 0.9,
        "sd_wage": 0.12,
        "sd_first_wage": 0.2,
        "loan": 0.6,
        "rate": 0.04,
        "threshold": 0.95,
        "new_threshold": 1.16,
    },
    states={
        "wealth": own.Continuous(0, 5, points=25, curvature=2, next=next_wealth, start=0.1),
        "debt": own.Continuous(0, 0.6, points=4, next=next_debt, start="loan"),
        "log_wage": own.Markov(log_wage, start=first_wage),
        "last_hours": own.Discrete(HOURS, next="hours", start=1),
    },
    choices={
        "hours": own.Options(HOURS),
        "consumption": own.Consumption(
            out_of="wealth",
            limit=least_saving,
            marginal_utility=marginal_utility,
            inverse_marginal_utility=inverse_marginal_utility,
        ),
    },
    utility=utility,
    risk=own.EpsteinZin(risk_aversion="risk_aversion", inverse_eis="inverse_eis"),
    surprises={REFORM: {"threshold": "new_threshold"}},
    statistics={
        "debtors": own.total("owes", by={"reformed": [0, 1], "rung": [-1, 0, 1, 2]}),
        "unchanged": own.mean(keeps_hours),
        "paid": own.total("payment"),
    },
    moments=moments,
)
