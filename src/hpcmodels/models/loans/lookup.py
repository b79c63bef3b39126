"""Reading one age's saving stage between its grid points.

Its arrays run over (productivity, debt, resources, hours), flattened. Hours are innermost, so that
the search over hours reads neighbouring numbers.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.parallel.jit import Array, at, inline, read_only
from hpcmodels.parallel.lanes import blend_pairs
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
    debt_cell, debt_weight = locate(debt_axis, debt)
    cell, weight = locate(resource_axis, resources)
    return Place(
        productivity[0] * stage.productivity_step + debt_cell * stage.debt_step + cell,
        productivity[1],
        debt_weight,
        weight,
        at(debt_axis.inverse_gaps, debt_cell),
        at(resource_axis.inverse_gaps, cell),
    )


@inline
def _across_productivity(table: Array, index: int, step: int, weight: float) -> float:
    low = np.float64(at(table, index))
    return blend(low, np.float64(at(table, index + step)), weight) if step else low


@inline
def square_at(table: Array, width: int, node: int, place: Place, stage: Stage) -> Square:
    """The corners at one node of an hours axis that has `width` nodes."""
    index, step = place.corner * width + node, stage.productivity_step * width
    indebted = index + stage.debt_step * width
    return Square(
        _across_productivity(table, index, step, place.productivity),
        _across_productivity(table, index + width, step, place.productivity),
        _across_productivity(table, indebted, step, place.productivity),
        _across_productivity(table, indebted + width, step, place.productivity),
    )


@inline
def square_between(
    table: Array, width: int, hours: tuple[int, float], place: Place, stage: Stage
) -> Square:
    index, indebted = place.corner * width + hours[0], stage.debt_step * width
    corners = (index, index + width, index + indebted, index + indebted + width)
    step = stage.productivity_step * width
    return Square(*blend_pairs(table, corners, step, place.productivity, hours[1]))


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
