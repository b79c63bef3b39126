"""Which regressors add nothing to those before them, beyond the rounding in their values.

Stata stores numbers in single precision by default, and exports six to nine digits of them. Two
variables that are collinear in truth then differ by their rounding, and least squares would give
them huge and opposite coefficients.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import note

BLOCK_ROWS = 1 << 14
_ROUNDING = 3e-6  # of a value that is printed to six digits
_LEAST, _MOST = 1e-7, 1e-4  # what is negligible lies between these shares of a regressor's spread


class Scale(NamedTuple):
    spread: float  # the norm about the mean
    size: float  # the norm about zero, or 0 if the values are exact

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Scale":
        """Whole numbers are exact, unless single precision may have made them whole."""
        centred = values - values[0]
        centred -= (weights @ centred) / weights.sum()
        exact = (values == np.floor(values)).all()
        if exact and np.abs(values).max() > 2**24:
            exact = (values.astype(np.float32) != values).any()
        return cls(np.sqrt(weights @ centred**2), 0.0 if exact else np.sqrt(weights @ values**2))

    def negligible(self, others: float | Array = 0.0) -> float:
        """The longest remainder that rounding explains. `others` is the size of what was fitted."""
        if self.spread <= 2 * _LEAST * self.size:  # a constant, but for its last digit
            return np.inf
        rounding = _ROUNDING * (self.size + float(others))
        return float(np.clip(rounding, _LEAST * self.spread, _MOST * self.spread))


def triangle(matrix: Array) -> Array:
    """R of its QR decomposition: a few rows with the same cross products."""
    result = np.zeros((matrix.shape[1],) * 2)
    for first in range(0, len(matrix), BLOCK_ROWS):
        stacked = np.vstack([result, matrix[first : first + BLOCK_ROWS]])
        result = np.asarray(np.linalg.qr(stacked, "r"))
    return result


def independent(columns: Array, scales: Sequence[Scale], names: Sequence[str]) -> list[int]:
    """The places of the regressors to keep. `columns` are what the effects leave of them."""
    kept: list[int] = []
    basis, steps = np.zeros((2, len(columns), len(columns)))
    for place, (name, scale) in enumerate(zip(names, scales, strict=True)):
        rest, count = columns[:, place], len(kept)
        if np.linalg.norm(rest) <= scale.negligible():
            note(f"{name} is dropped, as it is constant or the effects absorb it.")
            continue
        along = np.zeros(count)
        for _ in range(2):  # once is not orthogonal enough
            more = basis[:count] @ rest
            rest, along = rest - more @ basis[:count], along + more
        slopes = scipy.linalg.solve_triangular(steps[:count, :count], along) if count else along
        length = np.linalg.norm(rest)
        if length <= scale.negligible(np.abs(slopes) @ [scales[i].size for i in kept]):
            note(f"{name} is dropped, as it is collinear with the terms before it.")
            continue
        basis[count], steps[: count + 1, count] = rest / length, [*along, length]
        kept.append(place)
    return kept
