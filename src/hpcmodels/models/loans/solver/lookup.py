"""Reading one age's saving stage between its grid points.

Its arrays run over (productivity, debt, resources, hours), flattened. Hours are innermost, so that
one load brings both ends of a cell of hours. Every function reads for several workers, in lanes.
"""

from typing import NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, read_only
from hpcmodels.compiled.lanes import one_at, pair_at
from hpcmodels.solve.grids import Axis, blend, locate


class Stage(NamedTuple):
    """The saving stage F(m; D', θ, ℓ) for one type of person, at one age, in one regime."""

    value: Array
    saving: Array
    ceiling: Array  # the value at the best ℓ, so it has no hours axis
    productivity_step: int  # in the ceiling; zero if there is one node
    debt_step: int


def make_stage(value: Array, saving: Array, ceiling: Array) -> Stage:
    """From arrays whose first two axes are productivity and debt."""
    productivities, debts, resources = ceiling.shape
    return Stage(
        read_only(value).ravel(),
        read_only(saving).ravel(),
        read_only(ceiling).ravel(),
        debts * resources if productivities > 1 else 0,
        resources if debts > 1 else 0,
    )


class Place(NamedTuple):
    """A point in (productivity, debt, resources): its cell's first corner, and three weights."""

    corner: int
    productivity: float
    debt: float
    resources: float
    per_debt: float  # how fast each weight moves
    per_resource: float


class Square(NamedTuple):
    """An array's values at the four corners of a (debt, resources) cell."""

    low: float
    richer: float
    indebted: float
    both: float


@inline
def place_of(
    productivity: tuple[int, float],
    debt: float,
    resources: float,
    debt_axis: Axis,
    resource_axis: Axis,
    stage: Stage,
) -> Place:
    debt_cell, debt_weight, per_debt = 0, 0.0, 0.0
    if stage.debt_step:
        debt_cell, debt_weight = locate(debt_axis, debt)
        per_debt = at(debt_axis.inverse_gaps, debt_cell)
    cell, weight = locate(resource_axis, resources)
    return Place(
        productivity[0] * stage.productivity_step + debt_cell * stage.debt_step + cell,
        productivity[1],
        debt_weight,
        weight,
        per_debt,
        at(resource_axis.inverse_gaps, cell),
    )


@inline
def _one(table: Array, index: int, shift: int, step: int, place: Place) -> float:
    """An entry, blended with the one that lies `step` further on, at the next productivity."""
    low: float = one_at(table, index, shift)
    return blend(low, one_at(table, index, shift + step), place.productivity) if step else low


@inline
def _pair(table: Array, index: int, shift: int, step: int, place: Place) -> tuple[float, float]:
    """`_one`, for an entry and its neighbour."""
    left, right = pair_at(table, index, shift)
    if step:
        next_left, next_right = pair_at(table, index, shift + step)
        left = blend(left, next_left, place.productivity)
        right = blend(right, next_right, place.productivity)
    return left, right


@inline
def square_at(table: Array, width: int, node: int, place: Place, stage: Stage) -> Square:
    """The corners at one node of an hours axis that has `width` nodes."""
    index, step = place.corner * width + node, stage.productivity_step * width
    indebted = stage.debt_step * width
    return Square(
        _one(table, index, 0, step, place),
        _one(table, index, width, step, place),
        _one(table, index, indebted, step, place),
        _one(table, index, indebted + width, step, place),
    )


@inline
def flat_square(table: Array, place: Place, stage: Stage) -> Square:
    """The corners in a table that has no hours axis."""
    low, richer = _pair(table, place.corner, 0, stage.productivity_step, place)
    indebted, both = _pair(table, place.corner, stage.debt_step, stage.productivity_step, place)
    return Square(low, richer, indebted, both)


@inline
def cell_ends(
    table: Array, width: int, cell: int, place: Place, stage: Stage
) -> tuple[Square, Square]:
    """The corners at both ends of a cell of hours."""
    index, step = place.corner * width + cell, stage.productivity_step * width
    indebted = stage.debt_step * width
    a, b = _pair(table, index, 0, step, place), _pair(table, index, width, step, place)
    c, d = a, b
    if indebted:
        c = _pair(table, index, indebted, step, place)
        d = _pair(table, index, indebted + width, step, place)
    return Square(a[0], b[0], c[0], d[0]), Square(a[1], b[1], c[1], d[1])


@inline
def square_between(
    table: Array, width: int, hours: tuple[int, float], place: Place, stage: Stage
) -> Square:
    cell, weight = hours
    fewer, more = cell_ends(table, width, cell, place, stage)
    return Square(
        blend(fewer.low, more.low, weight),
        blend(fewer.richer, more.richer, weight),
        blend(fewer.indebted, more.indebted, weight),
        blend(fewer.both, more.both, weight),
    )


@inline
def level(square: Square, place: Place) -> float:
    return blend(
        blend(square.low, square.richer, place.resources),
        blend(square.indebted, square.both, place.resources),
        place.debt,
    )


@inline
def slopes(square: Square, place: Place) -> tuple[float, float]:
    """The derivatives with respect to resources and to debt."""
    richer = blend(square.richer - square.low, square.both - square.indebted, place.debt)
    indebted = blend(square.indebted - square.low, square.both - square.richer, place.resources)
    return richer * place.per_resource, indebted * place.per_debt
