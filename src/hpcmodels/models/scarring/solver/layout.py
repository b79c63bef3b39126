"""Where each policy is stored. A unit of work is one perceived rate in one case."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from hpcmodels.io.stores.layout import Chunk, Coordinate, Layout, Variable
from hpcmodels.models.scarring.calibration import FIRST_LATE, LAST_PERIOD, LAST_WORKING
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver import egm_method, grid_method

METHODS: Mapping[str, ModuleType] = {"grid": grid_method, "egm": egm_method}
PENSION_PERIODS = range(FIRST_LATE, LAST_PERIOD)  # in the last quarter everything is consumed


def row_names(rows: Mapping[str, bool], matches: int) -> list[str]:
    numbers = [f"_{m}" for m in range(1, matches + 1)]
    return [name + end for name, each in rows.items() for end in (numbers if each else [""])]


class Shelf:
    """The chunks of one case. Each holds a block of quarters at one perceived rate."""

    def __init__(self, economy: Economy) -> None:
        self.method = METHODS[economy.method]
        self.dtype = self.method.DTYPE
        self.name = f"{economy.variant}_{self.method.PREFIX}"
        self.education = economy.settings.study.educations.index(economy.education)
        self.rows = row_names(self.method.ROWS, len(economy.match))
        self.late_rows = row_names(self.method.LATE_ROWS, len(economy.match))
        # A simulation holds one block for every rate in use. Both lengths divide 112 and 160.
        self.length = 16 if len(economy.productivity) < 30 else 8
        self.blocks = LAST_WORKING // self.length
        self.first_late_block = (FIRST_LATE - 1) // self.length

    def periods(self, block: int) -> range:
        return range(block * self.length + 1, (block + 1) * self.length + 1)

    def chunks(self, delta: int, block: int) -> list[Chunk]:
        """The block's main chunk, and then its late one if it has one."""
        late = (f"{self.name}_late", self.education, delta, block - self.first_late_block)
        return [(self.name, self.education, delta, block), *[late] * (late[-1] >= 0)]

    @property
    def pensioned(self) -> Chunk:
        """No belief matters on a pension, so the first rate's unit holds this for all."""
        return (f"{self.name}_pensioned", self.education)


Units = Mapping[str, tuple[int, list[Economy]]]  # a rate's position, and the cases


def units_of(cases: list[Economy], whole_rates: bool) -> Units:
    """The largest come first. In format 1, a unit was one of the `whole_rates`, for every case."""
    rates = list(enumerate(cases[0].deltas.tolist()))
    if whole_rates:
        return {f"delta-{rate!r}": (delta, cases) for delta, rate in rates}
    return {
        f"delta-{rate!r}-{case.variant}-{case.education}": (delta, [case])
        for case in sorted(cases, key=lambda case: -len(case.productivity))
        for delta, rate in rates
    }


def _variables(economy: Economy) -> dict[str, Variable]:
    shelf, nodes = Shelf(economy), f"{economy.variant}_productivity"

    def variable(dims: tuple[str, ...], chunks: tuple[int, ...], whose: str) -> Variable:
        return Variable(
            ("education", *dims, "cash"),
            shelf.method.DTYPE,
            f"{whose}: {shelf.method.DESCRIPTION}",
            chunks,
            compressed_share=shelf.method.COMPRESSED_SHARE,
            reread=False,
        )

    block = (1, 1, shelf.length)
    return {
        shelf.name: variable(("delta", "period", nodes, "row"), block, "working life"),
        f"{shelf.name}_late": variable(
            ("delta", "late_period", nodes, "late_row"), block, "further rows after age 50"
        ),
        shelf.pensioned[0]: variable(("pension_period", nodes), (1,), "disabled or retired"),
    }


def make_layout(cases: list[Economy], units: Units) -> Layout:
    first, shelves = cases[0], {economy: Shelf(economy) for economy in cases}
    labels: dict[str, Any] = {
        "education": first.settings.study.educations,
        "delta": first.deltas,
        "period": range(1, LAST_WORKING + 1),
        "late_period": range(FIRST_LATE, LAST_WORKING + 1),
        "pension_period": PENSION_PERIODS,
        "row": shelves[first].rows,
        "late_row": shelves[first].late_rows,
        "cash": first.cash,
    } | {f"{e.variant}_productivity": range(1, len(e.productivity) + 1) for e in cases}

    def chunks(delta: int, shelf: Shelf) -> list[Chunk]:
        blocks = [chunk for block in range(shelf.blocks) for chunk in shelf.chunks(delta, block)]
        return blocks + [shelf.pensioned] * (delta == 0)

    return Layout(
        sizes={name: len(values) for name, values in labels.items()},
        variables={name: v for economy in cases for name, v in _variables(economy).items()},
        units={
            name: tuple(chunk for case in own for chunk in chunks(delta, shelves[case]))
            for name, (delta, own) in units.items()
        },
        coordinates={name: Coordinate((name,), np.array(v)) for name, v in labels.items()},
    )
