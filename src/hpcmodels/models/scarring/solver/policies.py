"""Reading many people's decisions in one quarter from the stored policies."""

import abc
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.budget import cash_after, consumption_for
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver.layout import Shelf
from hpcmodels.models.scarring.solver.reader import NOWHERE, Reader
from hpcmodels.parallel.team import Team
from hpcmodels.solve.grids import brackets


class People(NamedTuple):
    """At the start of a quarter. Productivity and match are positions on their grids."""

    state: Array
    productivity: Array
    match: Array
    cash: Array
    belief: Array


class Decisions(NamedTuple):
    acts: Array  # works, or applies for disability insurance
    income: Array
    consumption: Array
    next_cash: Array


class Policy(abc.ABC):
    """One case's policies. All ranks of the team decide at once, each for its own people."""

    def __init__(self, economy: Economy, arrays: Arrays, team: Team) -> None:
        self.economy, self._shelf = economy, Shelf(economy)
        rows = [*self._shelf.rows, *self._shelf.late_rows]
        self._rows = {name: row for row, name in enumerate(rows)}
        self._pensioned = arrays.chunk(*self._shelf.pensioned)[0]
        self._reader = Reader(self._shelf, len(economy.deltas), arrays, team)

    def _row(self, people: People, names: dict[int, str]) -> Array:
        """Each person's row, from its name in each state. Other states get the first row."""
        first, step = np.zeros((2, fixed.PENSIONED + 1), int)
        for state, name in names.items():
            step[state] = name not in self._rows
            first[state] = self._rows[f"{name}_1" if step[state] else name]
        return np.asarray(first[people.state] + step[people.state] * people.match)

    def _read(self, period: int, people: People, delta: Array, row: Array, *points: Array) -> Array:
        """Each person's stored number, at each of some cash points."""
        pensioned, main = people.state == fixed.PENSIONED, len(self._shelf.rows)
        late = row >= main
        rows = np.where(late, len(self._shelf.late_rows), main)
        first = (people.productivity * rows + row - late * main) * len(self.economy.cash)
        source = np.where(pensioned, NOWHERE, 2 * delta + late)
        out = self._reader.read(period, source, first + np.array(points), self._pensioned.dtype)
        if len(who := np.flatnonzero(pensioned)):
            table = self._pensioned[period - fixed.FIRST_LATE]
            out[:, who] = [table[people.productivity[who], point[who]] for point in points]
        return out

    def _income(self, period: int, people: People, acts: Array) -> Array:
        return self.economy.income(period, people.state, acts, people.productivity, people.match)

    def decide(self, period: int, people: People) -> Decisions:
        if period < fixed.LAST_PERIOD:
            return self._decide(period, people)
        nothing = np.zeros(len(people.cash))
        return Decisions(nothing > 0, nothing, people.cash, nothing)

    @abc.abstractmethod
    def _decide(self, period: int, people: People) -> Decisions: ...


class GridPolicy(Policy):
    def _decide(self, period: int, people: People) -> Decisions:
        economy, cash = self.economy, self.economy.cash
        names = ("offer", "barred_offer", "laid_off", "jobless", "barred")
        row = self._row(people, dict(enumerate(names, fixed.OFFER)))
        point = np.rint((people.cash - cash[0]) / (cash[1] - cash[0])).astype(int)
        (code,) = self._read(period, people, economy.nearest_delta(people.belief), row, point)
        acts, next_cash = code % 2 == 1, cash[point + code // 2]
        income = self._income(period, people, acts)
        consumption = consumption_for(people.cash, next_cash, income, economy.gross_return)
        return Decisions(acts, income, consumption, next_cash)


class EgmPolicy(Policy):
    def _decide(self, period: int, people: People) -> Decisions:
        economy = self.economy
        point, share = brackets(economy.cash, people.cash)
        if len(economy.deltas) > 1:
            beliefs = people.belief.clip(economy.deltas[0], economy.deltas[-1])
            lower, weight = brackets(economy.deltas, beliefs)
            deltas = [(lower, 1 - weight), (lower + 1, weight)]
        else:
            deltas = [(np.zeros_like(point), np.ones_like(share))]

        def interpolate(row: Array) -> Array:
            total = np.zeros(len(row))
            for delta, weight in deltas:
                low, high = self._read(period, people, delta, row, point, point + 1).astype(float)
                total += weight * (low + share * (high - low))
            return total

        chooses = people.state <= fixed.BARRED_OFFER
        gains = {fixed.OFFER: "offer_gain", fixed.BARRED_OFFER: "barred_offer_gain"}
        if may_apply := economy.may_apply(period):
            gains |= {fixed.LAID_OFF: "laid_off_gain", fixed.JOBLESS: "jobless_gain"}
            chooses |= (people.state <= fixed.JOBLESS) & (people.productivity < may_apply)
        gain = interpolate(self._row(people, gains))
        acts = chooses & np.where(people.state <= fixed.BARRED_OFFER, gain > 0, gain >= 0)

        active = ("work", "work", "insured_apply", "apply")
        passive = ("search", "wait", "insured_search", "search", "wait")
        rows = (self._row(people, dict(enumerate(n, fixed.OFFER))) for n in (active, passive))
        consumption = np.minimum(interpolate(np.where(acts, *rows)), people.cash)
        income = self._income(period, people, acts)
        next_cash = cash_after(people.cash, consumption, income, economy.gross_return)
        return Decisions(acts, income, consumption, next_cash)


def open_policy(economy: Economy, arrays: Arrays, team: Team) -> Policy:
    return (GridPolicy if economy.method == "grid" else EgmPolicy)(economy, arrays, team)
