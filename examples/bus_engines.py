"""Rust (1987): when to replace a bus's engine. The numbers are his estimates for group 4.

Upkeep grows with mileage, which is counted in steps of 5,000 miles. A period is a month.
"""

from hpcmodels import own

MOST_MILEAGE = 89


def utility(mileage, replace, upkeep, replacement_cost):
    return -replacement_cost if replace else -0.001 * upkeep * mileage


def driven(chance_of_none, chance_of_two):
    return [0, 1, 2], [chance_of_none, 1 - chance_of_none - chance_of_two, chance_of_two]


def next_mileage(mileage, replace, driven):
    return min((0 if replace else mileage) + driven, MOST_MILEAGE)


def moments(replaced, mileage_then):
    return {"engines_per_year": 12 * replaced, "mileage_at_replacement": mileage_then}


MODEL = own.Model(
    title="Bus engines",
    periods=None,
    parameters={
        "discount": 0.9999,
        "upkeep": 2.293,
        "replacement_cost": 10.075,
        "chance_of_none": 0.39189182,
        "chance_of_two": 0.01281447,
    },
    states={"mileage": own.Discrete(range(MOST_MILEAGE + 1), next=next_mileage, start=0)},
    shocks={"driven": driven},
    choices={"replace": own.Options([0, 1])},
    utility=utility,
    taste_shock=1.0,
    statistics={
        "replaced": own.mean("replace"),
        "mileage_then": own.mean("mileage", among="replace"),
    },
    moments=moments,
)
