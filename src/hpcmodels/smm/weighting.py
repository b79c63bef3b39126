"""Residuals g between model moments m and data moments d. The objective is Σ g².

arc_percent   g = √ω (m - d) / (max(0.01, |m| + |d|) / 2)
identity      g = m - d
diagonal      g = (m - d) / s.e.
full          g = L⁻¹ (m - d), where L L' is the covariance of d
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcmodels.compiled.arrays import Array

Scheme = Literal["arc_percent", "identity", "diagonal", "full"]
_LEAST_SIZE = 0.01


@dataclass(frozen=True)
class Weighting:
    scheme: Scheme
    data: Array
    covariance: Array  # NaN if unknown
    importance: Array  # ω

    def _linear_map(self) -> Array:
        if self.scheme == "full":
            return np.linalg.inv(np.linalg.cholesky(self.covariance))
        if self.scheme == "diagonal":
            return np.diag(np.diag(self.covariance) ** -0.5)
        return np.eye(len(self.data))

    def residuals(self, moments: Array) -> Array:
        gap = moments - self.data
        if self.scheme != "arc_percent":
            return np.asarray((self._linear_map() * gap).sum(axis=1))
        size = np.maximum(np.abs(moments) + np.abs(self.data), _LEAST_SIZE)
        return np.asarray(2 * np.sqrt(self.importance) * gap / size)

    def objective(self, moments: Array) -> float:
        return float(np.square(self.residuals(moments)).sum())

    def residual_slopes(self, moments: Array) -> Array:
        """∂g/∂m."""
        if self.scheme != "arc_percent":
            return self._linear_map()
        return self._arc_slopes(moments, self.data)

    def _arc_slopes(self, moved: Array, held: Array) -> Array:
        size = np.abs(moved) + np.abs(held)
        growth = np.sign(moved) * (size > _LEAST_SIZE)
        size = np.maximum(size, _LEAST_SIZE)
        return np.diag(2 * np.sqrt(self.importance) * (size + (held - moved) * growth) / size**2)

    def residual_covariance(self, moments: Array) -> Array:
        """The covariance of g that the errors in d imply, by the delta method."""
        arc = self.scheme == "arc_percent"
        slope = self._arc_slopes(self.data, moments) if arc else self._linear_map()
        return np.asarray(slope @ self.covariance @ slope.T)
