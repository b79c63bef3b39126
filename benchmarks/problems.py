"""Three models with outside answers. `own.py` times them, and the tests check them.

RETIREMENT is from Iskhakov, Jørgensen, Rust and Schjerning (2017). LARGE adds experience, health
and productivity to it, for a million states a period. SKILLS is after Imai and Keane (2004).
"""

import numpy as np
from scipy.special import ndtri

from hpcmodels import own

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
SCORES, CHANCES = ndtri((_NODES + 1) / 2), _WEIGHTS / 2


def crra(c, rho):
    return (c ** (1 - rho) - 1) / (1 - rho)


def luck(sd):
    return sd * SCORES, CHANCES


def pay(period, work, luck):
    age = 21 + period
    return work * np.exp(0.75 + 0.04 * age - 0.0002 * age**2 + luck)


CHOICES = {
    "work": own.Options([0, 1]),
    "c": own.Consumption(
        out_of="cash",
        marginal_utility=lambda c, rho: c**-rho,
        inverse_marginal_utility=lambda marginal, rho: marginal ** (-1 / rho),
    ),
}

RETIREMENT = own.Model(
    periods=25,
    parameters={"discount": 1 / 1.05, "rho": 1.95, "sd": 0.35},
    states={
        "cash": own.Continuous(
            0,
            100,
            points=500,
            curvature=1.5,
            next=lambda saving, pay: max(1.05 * saving + pay, 0.001),
            start=5,
        ),
        "retired": own.Discrete([0, 1], next=lambda work: 1 - work, start=0),
    },
    shocks={"luck": luck},
    choices=CHOICES,
    utility=lambda crra, work: crra - 0.35 * work,
    feasible=lambda work, retired: not (work and retired),
    taste_shock=0.2,
)


def income(work, next_x, next_z, luck):
    return np.exp(0.75 + 0.04 * next_x + next_z + luck) if work else 0.5


def large(experiences=20, productivities=25):
    def next_cash(saving, income):
        return 1.03 * saving + income

    return own.Model(
        periods=5,
        parameters={"discount": 0.95, "rho": 1.95, "sd": 0.2},
        states={
            "cash": own.Continuous(0, 50, points=500, curvature=1.5, next=next_cash, start=5),
            "x": own.Discrete(
                range(experiences), next=lambda x, work: min(x + work, experiences - 1), start=5
            ),
            "worked": own.Discrete([0, 1], next="work", start=1),
            "z": own.Markov(lambda: own.rouwenhorst(productivities, 0.9, 0.1)),
            "sick": own.Markov(lambda: ([0, 1], [[0.9, 0.1], [0.3, 0.7]])),
        },
        shocks={"luck": luck},
        choices=CHOICES,
        utility=lambda crra, work, sick, worked: crra - work * (0.55 + 0.3 * sick - 0.2 * worked),
        taste_shock=0.2,
    )


LARGE, LARGER = large(), large(40, 125)

SKILLS = own.Model(
    periods=10,
    parameters={"discount": 0.96},
    states={
        "a": own.Continuous(
            0, 10, points=50, next=lambda a, k, h, c: 1.03 * (a + k * h - c), start=1
        ),
        "k": own.Continuous(1, 4, points=30, next=lambda k, h: 0.9 * k + 0.15 * h + 0.1, start=1),
    },
    choices={"h": own.Between(0.2, 1.6), "c": own.Between(0.05, lambda a, k, h: a + k * h)},
    utility=lambda c, h: c**-0.5 / -0.5 - h**3 / 3,
)
