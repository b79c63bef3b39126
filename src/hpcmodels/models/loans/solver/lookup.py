"""Reading one age's saving step between its grid points.

Its arrays run over (productivity, debt, resources, hours), flattened. Hours are innermost, so that
one load brings all the nodes around a cell of hours. Values are linear along the other axes. Every
function reads for several workers, in lanes.
"""

from typing import NamedTuple

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, inline, read_only
from hpcmodels.compiled.lanes import four_at, one_at, pair_at
from hpcmodels.solve.cubics import Arc, arc_through, first_of_four, height
from hpcmodels.solve.grids import Axis, blend, locate


class Plans(NamedTuple):
    """The saving step F(m; D', θ, ℓ) for one type of person, at one age, in one regime."""

    value: Array
    saving: Array
    ceiling: Array  # the value at the best ℓ, so it has no hours axis
    productivity_step: int  # in the ceiling; zero if there is one node
    debt_step: int


def make_plans(value: Array, saving: Array, ceiling: Array) -> Plans:
    """From arrays whose first two axes are productivity and debt."""
    productivities, debts, resources = ceiling.shape
    return Plans(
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
    plans: Plans,
) -> Place:
    debt_cell, debt_weight, per_debt = 0, 0.0, 0.0
    if plans.debt_step:
        debt_cell, debt_weight = locate(debt_axis, debt)
        per_debt = at(debt_axis.inverse_gaps, debt_cell)
    cell, weight = locate(resource_axis, resources)
    return Place(
        productivity[0] * plans.productivity_step + debt_cell * plans.debt_step + cell,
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
def square_at(table: Array, width: int, node: int, place: Place, plans: Plans) -> Square:
    """The corners at one node of an hours axis that has `width` nodes."""
    index, step = place.corner * width + node, plans.productivity_step * width
    indebted = plans.debt_step * width
    return Square(
        _one(table, index, 0, step, place),
        _one(table, index, width, step, place),
        _one(table, index, indebted, step, place),
        _one(table, index, indebted + width, step, place),
    )


@inline
def flat_square(table: Array, place: Place, plans: Plans) -> Square:
    """The corners in a table that has no hours axis."""
    low, richer = _pair(table, place.corner, 0, plans.productivity_step, place)
    indebted, both = _pair(table, place.corner, plans.debt_step, plans.productivity_step, place)
    return Square(low, richer, indebted, both)


@inline
def cell_ends(
    table: Array, width: int, cell: int, place: Place, plans: Plans
) -> tuple[Square, Square]:
    """The corners at both ends of a cell of hours."""
    index, step = place.corner * width + cell, plans.productivity_step * width
    indebted = plans.debt_step * width
    a, b = _pair(table, index, 0, step, place), _pair(table, index, width, step, place)
    c, d = a, b
    if indebted:
        c = _pair(table, index, indebted, step, place)
        d = _pair(table, index, indebted + width, step, place)
    return Square(a[0], b[0], c[0], d[0]), Square(a[1], b[1], c[1], d[1])


@inline
def square_between(
    table: Array, width: int, hours: tuple[int, float], place: Place, plans: Plans
) -> Square:
    cell, weight = hours
    fewer, more = cell_ends(table, width, cell, place, plans)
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
def arc_at(cell: int, cubic: Array, place: Place, plans: Plans) -> Arc:
    """F across a cell of hours."""
    width = len(cubic) + 1
    index = place.corner * width + first_of_four(cell, width)
    by_productivity, by_debt = plans.productivity_step * width, plans.debt_step * width
    debt = place.debt + 0 * place.resources  # in lanes, even if all share it
    if by_productivity:
        weights = (place.productivity + 0 * debt, debt, place.resources)
        four = four_at(plans.value, index, (by_productivity, by_debt, width), weights)
    else:
        four = four_at(plans.value, index, (by_debt, width), (debt, place.resources))
    return arc_through(four, cell, cubic)


@inline
def value_between(
    hours: tuple[int, float], width: int, cubic: Array | None, place: Place, plans: Plans
) -> float:
    """F between nodes of hours: cubic, or without stencils, linear."""
    if cubic is None:
        return level(square_between(plans.value, width, hours, place, plans), place)
    return height(arc_at(hours[0], cubic, place, plans), hours[1])


@inline
def slopes(square: Square, place: Place) -> tuple[float, float]:
    """The derivatives with respect to resources and to debt."""
    richer = blend(square.richer - square.low, square.both - square.indebted, place.debt)
    indebted = blend(square.indebted - square.low, square.both - square.richer, place.resources)
    return richer * place.per_resource, indebted * place.per_debt
