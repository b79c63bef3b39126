"""Reading many people's decisions in one quarter from the stored policies."""

import abc
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.budget import Incomes, cash_after, consumption_for, income_of
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.solver.layout import Shelf
from hpcmodels.models.scarring.solver.reader import Reader
from hpcmodels.parallel.team import Team
from hpcmodels.solve.grids import brackets, count_below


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


class _Shape(NamedTuple):
    """Of a case's stored numbers."""

    rows: int
    late_rows: int
    points: int
    on_pension: int


@inline
def _address(state: int, node: int, delta: int, row: int, shape: _Shape) -> tuple[int, int]:
    """A person's source for the `Reader`, and the place of their first cash point in it."""
    if state == fixed.PENSIONED:
        return shape.on_pension, node * shape.points
    if row < shape.rows:
        return 2 * delta, (node * shape.rows + row) * shape.points
    return 2 * delta + 1, (node * shape.late_rows + row - shape.rows) * shape.points


@kernel
def _address_nodes(
    people: People,
    rows: Array,
    cuts: Array,
    cash: Array,
    shape: _Shape,
    out: Array,
) -> None:
    """Each person's source and place, at the nearest rate."""
    for i in range(len(people.cash)):
        state, delta = people.state[i], count_below(cuts, people.belief[i])
        row = rows[state, people.match[i]]
        source, first = _address(state, people.productivity[i], delta, row, shape)
        out[0, i], out[1, i] = source, first + _node_of(people.cash[i], cash)


@inline
def _node_of(amount: float, cash: Array) -> int:
    return int((amount - cash[0]) / (cash[1] - cash[0]) + 0.5)


@kernel
def _decode(
    people: People,
    codes: Array,
    incomes: Incomes,
    cash: Array,
    returns: float,
    out: Decisions,
) -> None:
    for i in range(len(people.cash)):
        now, acts = people.cash[i], codes[i] % 2 == 1
        income = income_of(people.state[i], acts, people.productivity[i], people.match[i], incomes)
        next_cash = cash[_node_of(now, cash) + codes[i] // 2]
        out.acts[i], out.income[i], out.next_cash[i] = acts, income, next_cash
        out.consumption[i] = consumption_for(now, next_cash, income, returns)


@kernel
def _address_cells(
    people: People, delta: Array, row: Array, point: Array, shape: _Shape, out: Array
) -> None:
    """Each person's source, and the places of both ends of their cell of cash."""
    for i in range(len(row)):
        source, first = _address(people.state[i], people.productivity[i], delta[i], row[i], shape)
        out[0, i], out[1, i], out[2, i] = source, first + point[i], first + point[i] + 1


@kernel
def _receive(people: People, acts: Array, incomes: Incomes, out: Array) -> None:
    for i in range(len(out)):
        out[i] = income_of(
            people.state[i], acts[i], people.productivity[i], people.match[i], incomes
        )


class Policy(abc.ABC):
    """One case's policies. All ranks of the team decide at once, each for its own people.

    On a single rank, threads may decide at once, as long as they are in the same `span`.
    """

    def __init__(self, economy: Economy, arrays: Arrays, team: Team) -> None:
        self.economy, self.team, shelf = economy, team, Shelf(economy)
        self.span = shelf.length  # quarters that are stored together
        self._numbers = {name: row for row, name in enumerate([*shelf.rows, *shelf.late_rows])}
        self._reader = Reader(shelf, len(economy.deltas), arrays, team)
        self._shape = _Shape(
            len(shelf.rows), len(shelf.late_rows), len(economy.cash), self._reader.on_pension
        )

    def _rows(self, names: Mapping[int, str]) -> Array:
        """By state and match, from the row's name in each state. Other states get the first row."""
        rows = np.zeros((fixed.PENSIONED + 1, len(self.economy.match)), int)
        for state, name in names.items():
            if name in self._numbers:
                rows[state] = self._numbers[name]
            else:
                rows[state] = self._numbers[f"{name}_1"] + np.arange(rows.shape[1])
        return rows

    def decide(self, period: int, people: People) -> Decisions:
        if period < fixed.LAST_PERIOD:
            return self._decide(period, people)
        nothing = np.zeros(len(people.cash))
        return Decisions(nothing > 0, nothing, people.cash.copy(), nothing)

    @abc.abstractmethod
    def _decide(self, period: int, people: People) -> Decisions: ...


class GridPolicy(Policy):
    @functools.cached_property
    def _by_state(self) -> Array:
        names = ("offer", "barred_offer", "laid_off", "jobless", "barred")
        return self._rows(dict(enumerate(names, fixed.OFFER)))

    def _decide(self, period: int, people: People) -> Decisions:
        economy, count = self.economy, len(people.cash)
        asked, grids = np.empty((2, count), np.int32), (economy.delta_cuts, economy.cash)
        _address_nodes(people, self._by_state, *grids, self._shape, asked)
        (codes,) = self._reader.read(period, asked[0], asked[1:])
        out = Decisions(np.empty(count, np.bool_), *np.empty((3, count)))
        budget = economy.incomes(period), economy.cash, economy.gross_return
        _decode(people, codes, *budget, out)
        return out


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
            total, asked = np.zeros(len(row)), np.empty((3, len(row)), np.int32)
            for delta, weight in deltas:
                _address_cells(people, delta, row, point, self._shape, asked)
                low, high = self._reader.read(period, asked[0], asked[1:]).astype(float)
                total += weight * (low + share * (high - low))
            return total

        chooses = people.state <= fixed.BARRED_OFFER
        gains = {fixed.OFFER: "offer_gain", fixed.BARRED_OFFER: "barred_offer_gain"}
        if may_apply := economy.may_apply(period):
            gains |= {fixed.LAID_OFF: "laid_off_gain", fixed.JOBLESS: "jobless_gain"}
            chooses |= (people.state <= fixed.JOBLESS) & (people.productivity < may_apply)
        gain = interpolate(self._rows(gains)[people.state, people.match])
        acts = chooses & np.where(people.state <= fixed.BARRED_OFFER, gain > 0, gain >= 0)

        active = ("work", "work", "insured_apply", "apply")
        passive = ("search", "wait", "insured_search", "search", "wait")
        rows = np.array([self._rows(dict(enumerate(n, fixed.OFFER))) for n in (passive, active)])
        row = rows[acts.astype(int), people.state, people.match]
        consumption, income = np.minimum(interpolate(row), people.cash), np.empty(len(row))
        _receive(people, acts, economy.incomes(period), income)
        next_cash = cash_after(people.cash, consumption, income, economy.gross_return)
        return Decisions(acts, income, consumption, next_cash)


def open_policy(economy: Economy, arrays: Arrays, team: Team) -> Policy:
    return (GridPolicy if economy.method == "grid" else EgmPolicy)(economy, arrays, team)
