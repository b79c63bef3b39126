"""Backward induction at each perceived rate, by either method."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Chunk
from hpcmodels.models.scarring.calibration import FIRST_LATE, LAST_WORKING
from hpcmodels.models.scarring.economy import Economy, economies
from hpcmodels.models.scarring.preferences import marginal_utility, utility
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.solver import continuation
from hpcmodels.models.scarring.solver.continuation import Quarter, Risks
from hpcmodels.models.scarring.solver.layout import PENSION_PERIODS, Shelf, make_layout, units_of
from hpcmodels.parallel.team import Team
from hpcmodels.solve.banded import aligned_rows, make_banded
from hpcmodels.solve.drivers.independent import IndependentUnits


class Solver:
    """Solves one case. Threads take ranges of productivity nodes within each quarter."""

    def __init__(self, economy: Economy) -> None:
        self.economy, self.shelf = economy, Shelf(economy)
        self._method = self.shelf.method
        self._nodes, self._points = len(economy.productivity), len(economy.cash)
        self._shape = (len(economy.match), self._nodes, self._method.ORDERS * self._points)

    @functools.cached_property
    def pension(self) -> tuple[Array, Array]:
        """Pensioners' policies and values, from the first late quarter on."""
        economy, count = self.economy, len(PENSION_PERIODS)
        policies = np.empty((count, self._nodes, self._points), self._method.DTYPE)
        values = aligned_rows(count + 1, *self._shape[1:])
        scratch = self._method.make_scratch(economy)
        last = [form(economy.cash, economy.common) for form in (utility, marginal_utility)]
        values[-1, :, : self._shape[-1]] = np.concatenate(last[: self._method.ORDERS])
        for i in reversed(range(count)):
            self._method.live_on_pension(
                economy.pension_income, values[i + 1], scratch, policies[i], values[i]
            )
        return policies, values

    def _risks(self, delta: int) -> Risks:
        economy, group = self.economy, self.economy.group
        return Risks(
            make_banded(economy.moves),
            economy.offers,
            float(economy.deltas[delta]),
            group.offer_working,
            group.offer_unemployed,
            economy.common.disability_award,
            economy.nodes_lost,
        )

    def _quarter(self, period: int) -> Quarter:
        economy = self.economy
        return Quarter(
            economy.working_income[period - 1],
            economy.insured_income[period - 1],
            economy.work_weight,
            period >= FIRST_LATE,
            economy.may_apply(period),
        )

    def _empty_chunks(self, delta: int, block: int) -> dict[Chunk, Array]:
        shelf = self.shelf
        return {
            chunk: np.zeros(
                (1, 1, shelf.length, self._nodes, len(rows), self._points), self._method.DTYPE
            )
            for chunk, rows in zip(
                shelf.chunks(delta, block), (shelf.rows, shelf.late_rows), strict=False
            )
        }

    def blocks(
        self, delta: int, team: Team, last_block: int | None = None, following: Array | None = None
    ) -> Iterator[tuple[dict[Chunk, Array], Array]]:
        """Each block's chunks, the last block first, and the values at the block's start.

        The next block overwrites those values. A copy of them can be `following`, to carry on from
        an earlier `last_block`.
        """
        risks, pensions = self._risks(delta), self.pension[1]
        worth = continuation.empty_worth(*self._shape)
        now, later = (continuation.empty_values(*self._shape) for _ in range(2))
        if following is not None:
            later[:] = following
        cuts = np.linspace(0, self._nodes, min(team.threads, self._nodes) + 1).astype(int)
        parts = [
            (start, stop, self._method.make_scratch(self.economy))
            for start, stop in itertools.pairwise(cuts.tolist())
        ]

        def step(period: int, policies: Array, late: Array, part: tuple[int, int, Any]) -> None:
            start, stop, scratch = part
            quarter, pension = self._quarter(period), pensions[max(period + 1 - FIRST_LATE, 0)]
            if period == LAST_WORKING:
                worth[:, start:stop] = pension[start:stop]
            else:
                continuation.expect(risks, quarter, start, stop, later, pension, worth)
            self._method.choose(risks, quarter, start, stop, worth, scratch, policies, late, now)

        for block in reversed(range(self.shelf.blocks if last_block is None else last_block + 1)):
            chunks = self._empty_chunks(delta, block)
            arrays = [chunk[0, 0] for chunk in chunks.values()]
            for i, period in reversed(list(enumerate(self.shelf.periods(block)))):
                # Without a late chunk the main one stands in, and is not written to as such.
                team.map(functools.partial(step, period, arrays[0][i], arrays[-1][i]), parts)
                now, later = later, now
            yield chunks, later


def problem(settings: Settings, *, whole_rates: bool = False) -> IndependentUnits:
    cases = economies(settings)
    solvers, units = {economy: Solver(economy) for economy in cases}, units_of(cases, whole_rates)

    def solve_unit(unit: str, team: Team) -> Iterator[tuple[Chunk, Array]]:
        """Each block is stored while it is still in the processor's cache."""
        delta, own = units[unit]
        for solver in map(solvers.__getitem__, own):
            for chunks, _ in solver.blocks(delta, team):
                yield from chunks.items()
            if delta == 0:
                yield solver.shelf.pensioned, solver.pension[0][None].copy()

    return IndependentUnits(make_layout(cases, units), solve_unit)
