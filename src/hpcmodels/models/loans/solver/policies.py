"""The arrays that a solution consists of: one chunk for each age. Money is in units of $40,000."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays, Chunk, Coordinate, Layout, Variable
from hpcmodels.models.loans.calibration import RETIRED_AGES, WORKING_AGES
from hpcmodels.models.loans.economy import REGIMES, Economy
from hpcmodels.models.loans.solver.lookup import Plans, make_plans

_PARTS = {
    "value": (
        "debt_node",
        ("wealth_node", "hours"),
        "V, before the wage shock and the cost are seen",
    ),
    "stage_value": ("next_debt_node", ("resources_node", "hours"), "F, once hours are chosen"),
    "saving": ("next_debt_node", ("resources_node", "hours"), "the saving that attains F"),
    "ceiling": ("next_debt_node", ("resources_node",), "the highest F over hours"),
}


def layout(economy: Economy) -> Layout:
    working = {
        f"{name}_{part}": Variable(
            ("age", "regime", "productivity", *[debt] * borrower, *dims), "float32", description
        )
        for name, borrower in economy.types.items()
        for part, (debt, dims, description) in _PARTS.items()
    }
    retired = {
        f"retired_{part}": Variable(
            ("retired_age", "retired_wealth_node"),
            "float64",
            f"a retiree's {part}",
            (len(RETIRED_AGES),),
        )
        for part in ("value", "saving")
    }
    units: dict[str, tuple[Chunk, ...]] = {"retirement": tuple((name, 0) for name in retired)}
    for period, age in reversed(list(enumerate(WORKING_AGES))):
        units[f"age-{age}"] = tuple((name, period) for name in working)

    debts = np.array(
        [
            [economy.debt(age, r) for r in range(len(economy.contracts))]
            for age in (*WORKING_AGES, RETIRED_AGES[0])
        ]
    )
    labels = {
        "age": (("age",), WORKING_AGES),
        "retired_age": (("retired_age",), RETIRED_AGES),
        "regime": (("regime",), REGIMES[: len(economy.contracts)]),
        "productivity": (("productivity",), economy.productivity),
        "hours": (("hours",), economy.hours.nodes),
        "wealth": (("age", "wealth_node"), [economy.wealth(age) for age in WORKING_AGES]),
        "resources": (("age", "resources_node"), [economy.resources(age) for age in WORKING_AGES]),
        "debt": (("age", "regime", "debt_node"), debts[:-1]),
        "next_debt": (("age", "regime", "next_debt_node"), debts[1:]),
        "retired_wealth": (
            ("retired_age", "retired_wealth_node"),
            [economy.wealth(age) for age in RETIRED_AGES],
        ),
    }
    coordinates = {
        name: Coordinate(dims, np.array(values)) for name, (dims, values) in labels.items()
    }
    sizes = {
        dim: size
        for coordinate in coordinates.values()
        for dim, size in zip(coordinate.dims, coordinate.values.shape, strict=True)
    }
    return Layout(sizes, working | retired, units, coordinates)


def stored(policies: Arrays, part: str, age: int, regime: int, borrower: bool) -> Array:
    """One age's array, with productivity and debt as its first two axes.

    Kernels see a non-borrower as a borrower with one node of debt.
    """
    name = f"{'borrower' if borrower else 'nonborrower'}_{part}"
    array: Array = policies.chunk(name, age - WORKING_AGES[0])[0, regime]
    return array if borrower else array[:, None]


def plans_at(policies: Arrays, age: int, regime: int, borrower: bool) -> Plans:
    parts = ("stage_value", "saving", "ceiling")
    return make_plans(*(stored(policies, part, age, regime, borrower) for part in parts))
