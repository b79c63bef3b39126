"""Quantiles from histograms that merge, with 64 bins for each doubling.

A histogram's first row counts the observations in each bin. It may have two more, with the sums
of their offsets within the bin and of the squares. Those place a mass point to six digits.
"""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline, kernel
from hpcmodels.compiled.vector_math import bits_of

_DROPPED_BITS = 46  # leaves a float's exponent and 6 bits
_OFFSET_BITS = 12
_FIRST_BIN, _LAST_BIN = ((1023 + exponent) << 52 - _DROPPED_BITS for exponent in (-16, 32))
_SIDE = _LAST_BIN - _FIRST_BIN  # bins of each sign, around one for what is nearly zero
BINS = 2 * _SIDE + 1
_ABOVE_ZERO = (np.arange(_FIRST_BIN, _LAST_BIN + 1) << _DROPPED_BITS).view(np.float64)
_EDGES = np.r_[-_ABOVE_ZERO[::-1], _ABOVE_ZERO]


@inline
def _enter(value: float, weight: float, histogram: Array) -> None:
    bits = bits_of(abs(value))
    size = min(max((bits >> _DROPPED_BITS) - _FIRST_BIN + 1, 0), _SIDE)
    cell = _SIDE + (size if value > 0 else -size)
    histogram[0, cell] += weight
    if len(histogram) > 1:
        offset = (bits >> (_DROPPED_BITS - _OFFSET_BITS)) % (1 << _OFFSET_BITS)
        histogram[1, cell] += weight * offset
        histogram[2, cell] += weight * offset * offset


@kernel
def count(values: Array, groups: Array, weights: Array, out: Array) -> None:
    """Enter each value in the histogram of its group, unless that is negative."""
    for i in range(len(values)):
        if groups[i] >= 0:
            _enter(values[i], weights[i], out[groups[i]])


@kernel
def count_all(values: Array, histogram: Array) -> None:
    for value in values:
        _enter(value, 1.0, histogram)


def quantile(histogram: Array, share: float) -> float:
    """Values count as spread evenly: over their bin, or else with their own mean and variance."""
    below = np.cumsum(histogram[0])
    if not below[-1] > 0:
        return math.nan
    cell = int(np.searchsorted(below, share * below[-1]))
    inside, *sums = histogram[:, cell]
    place = (share * below[-1] - (below[cell] - inside)) / inside
    if sums:
        mean, square = sums / inside
        width = math.sqrt(12 * max(square - mean**2, 0)) / 2**_OFFSET_BITS
        middle = mean / 2**_OFFSET_BITS if cell > _SIDE else 1 - mean / 2**_OFFSET_BITS
        place = min(max(middle + (place - 0.5) * width, 0), 1)
    return 0.0 if cell == _SIDE else float(_EDGES[cell] + place * (_EDGES[cell + 1] - _EDGES[cell]))
