"""Taking fixed effects out of variables, even when the effects are collinear."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError

MOST_DIRECT_LEVELS = 2000
_BLOCK = 1 << 16


def without_singletons(effects: Sequence[Array], count: int) -> Array:
    """The rows that remain once those alone in a group are dropped, again and again."""
    rows = np.arange(count)
    while True:
        alone = np.zeros(len(rows), bool)
        for codes in effects:
            alone |= (np.bincount(left := codes[rows]) == 1)[left]
        if not alone.any():
            return rows
        rows = rows[~alone]


def is_direct(effects: Sequence[Array]) -> bool:
    """Whether all but the largest effect have few enough levels to be solved for at once."""
    return sum(sorted(int(codes.max()) + 1 for codes in effects)[:-1]) <= MOST_DIRECT_LEVELS


class Effects:
    """The largest effect is taken out exactly, and the others are found in what is left.

    Few levels come from their normal equations, and many from LSMR. Both are quick where
    alternating demeaning crawls, as with age, year and household. Every code from 0 to the largest
    must occur.
    """

    def __init__(self, effects: Sequence[Array], weights: Array) -> None:
        constant = np.zeros(len(weights), np.intp)
        self._largest, *self._others = sorted(effects, key=np.max, reverse=True) or [constant]
        self._weights, self._mass = weights, np.bincount(self._largest, weights)
        masses = [np.bincount(codes, weights) for codes in self._others]
        self._ends = np.cumsum([len(mass) for mass in masses], dtype=int)
        self._scales = np.concatenate([[], *masses]) ** -0.5  # give each dummy unit length
        self._direct = self._spectrum() if self._others and is_direct(effects) else None

    def _spectrum(self) -> tuple[Array, Array]:
        """Of the other dummies' cross products within the largest effect, less its null space."""

        def cross(a: Array, b: Array) -> scipy.sparse.csr_array:
            if (size := (a.max() + 1) * (width := b.max() + 1)) > len(a):
                return scipy.sparse.csr_array((self._weights, (a.astype("i4"), b.astype("i4"))))
            sums = np.bincount(a * width + b, self._weights, size)
            return scipy.sparse.csr_array(sums.reshape(-1, width))

        others = self._others
        gram = np.block([[cross(a, b).toarray() for b in others] for a in others])
        overlaps = [cross(self._largest, codes) for codes in others]
        for first in range(0, len(self._mass), _BLOCK):
            rows = slice(first, first + _BLOCK)
            block = scipy.sparse.hstack([overlap[rows] for overlap in overlaps], format="csr")
            gram -= (block.T @ (scipy.sparse.diags_array(1 / self._mass[rows]) @ block)).toarray()
        values, vectors = np.linalg.eigh(gram * np.outer(self._scales, self._scales))
        return values[values > 1e-9], vectors[:, values > 1e-9]

    def _within(self, values: Array) -> Array:
        means = np.bincount(self._largest, self._weights * values) / self._mass
        return np.asarray(values - means[self._largest])

    def _fitted(self, levels: Array) -> Array:
        parts = zip(np.split(levels * self._scales, self._ends[:-1]), self._others, strict=True)
        return self._within(functools.reduce(np.add, (part[codes] for part, codes in parts)))

    def _sums(self, within: Array) -> Array:
        weighted = self._weights * within
        sums = np.concatenate([np.bincount(c, weighted) for c in self._others])
        return np.asarray(sums * self._scales)

    def residual(self, values: Array) -> Array:
        """What the effects leave of a variable."""
        values = self._within(values)
        if not self._others:
            return values
        root = np.sqrt(self._weights)
        least = 1e-13 * np.linalg.norm(root * values)
        for _ in range(2 if self._direct else 1):  # the second pass takes out the first's rounding
            if np.linalg.norm(sums := self._sums(values)) <= least:
                break
            if self._direct:
                sizes, vectors = self._direct
                values -= self._fitted(vectors @ (sums @ vectors / sizes))
            else:
                values -= self._fitted(self._iterated(root * values, root))
        return values

    def _iterated(self, values: Array, root: Array) -> Array:
        operator = LinearOperator(
            (len(values), len(self._scales)),
            matvec=lambda levels: root * self._fitted(levels),
            rmatvec=lambda rows: self._sums(self._within(rows / root)),
            dtype=float,
        )
        levels, why, *_ = lsmr(operator, values, atol=1e-12, btol=1e-12, conlim=0, maxiter=20_000)
        if why == 7:
            raise HpcmodelsError("the absorbed effects did not converge. Absorb fewer of them.")
        return np.asarray(levels)

    def free_levels(self) -> int:
        """The rank of all the dummies. Past 2,000 further levels, each effect loses just one."""
        further = len(self._direct[0]) if self._direct else len(self._scales) - len(self._others)
        return len(self._mass) + further
