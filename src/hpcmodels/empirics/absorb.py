"""Taking fixed effects out of variables, even when the effects are collinear."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError

_MOST_RANKED_LEVELS = 2000


def without_singletons(effects: Sequence[Array], count: int) -> Array:
    """The rows that remain once those alone in a group are dropped, again and again."""
    rows = np.arange(count)
    while True:
        alone = np.zeros(len(rows), bool)
        for codes in effects:
            alone |= np.bincount(codes[rows])[codes[rows]] == 1
        if not alone.any():
            return rows
        rows = rows[~alone]


def _dummies(codes: Array, weights: Array) -> scipy.sparse.csr_array:
    """Weighted dummies of unit length. Every code from 0 to the largest must occur."""
    values = np.sqrt(weights / np.bincount(codes, weights)[codes])
    return scipy.sparse.csr_array((values, codes, np.arange(len(codes) + 1)))


class Effects:
    """The largest effect is taken out exactly, and LSMR finds the others in what is left.

    That needs few steps where alternating demeaning crawls, as with age, year and household.
    """

    def __init__(self, effects: Sequence[Array], weights: Array) -> None:
        constant = np.zeros(len(weights), np.intp)
        largest, *others = sorted(effects, key=np.max, reverse=True) or [constant]
        self._largest = _dummies(largest, weights)
        self._others = (
            scipy.sparse.hstack([_dummies(codes, weights) for codes in others], format="csr")
            if others
            else None
        )
        self._count = len(others)

    def _within(self, values: Array) -> Array:
        return np.asarray(values - self._largest @ (self._largest.T @ values))

    def residual(self, values: Array) -> Array:
        """What the effects leave of a variable that has been multiplied by √weight."""
        values, others = self._within(values), self._others
        if others is None or not values.any():
            return values
        operator = LinearOperator(
            others.shape,
            matvec=lambda levels: self._within(others @ levels),
            rmatvec=lambda rows: others.T @ self._within(rows),
            dtype=float,
        )
        if np.linalg.norm(operator.rmatvec(values)) <= 1e-13 * np.linalg.norm(values):
            return values
        levels, reason = lsmr(operator, values, atol=1e-12, btol=1e-12, conlim=0, maxiter=20_000)[
            :2
        ]
        if reason == 7:
            raise HpcmodelsError("the absorbed effects did not converge. Absorb fewer of them.")
        return np.asarray(values - operator.matvec(levels))

    def free_levels(self) -> int:
        """The rank of all the dummies. Past 2,000 further levels, each effect loses just one."""
        count: int = self._largest.shape[1]
        if self._others is None:
            return count
        if self._others.shape[1] > _MOST_RANKED_LEVELS:
            return count + int(self._others.shape[1]) - self._count
        overlap = self._largest.T @ self._others
        gram = (self._others.T @ self._others - overlap.T @ overlap).toarray()
        return count + int((np.linalg.eigvalsh(gram) > 1e-10).sum())
