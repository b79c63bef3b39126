"""The Hodrick-Prescott filter."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

ANNUAL_SMOOTHING = 6.25


def hp_cycle(series: ArrayLike, smoothing: float = ANNUAL_SMOOTHING) -> NDArray[np.float64]:
    """The cycle x - (I + λK'K)⁻¹x of every series, with time on the last axis.

    K takes second differences. The equal form λK'(I + λKK')⁻¹Kx is used, since it loses no digits
    to the level of x. A series' cycle does not depend on the others; one with a NaN is all NaN.
    """
    x = np.asarray(series, float)
    periods = x.shape[-1]
    if periods < 3 or x.size == 0:
        return np.asarray(x * 0.0)
    bands = np.repeat([[1 + 6 * smoothing], [-4 * smoothing], [smoothing]], periods - 2, axis=1)
    factor = scipy.linalg.cholesky_banded(bands, lower=True)
    bends = np.diff(x.reshape(-1, periods), 2)
    solved = scipy.linalg.cho_solve_banded((factor, True), bends.T, check_finite=False).T
    cycle = smoothing * np.diff(np.pad(solved, ((0, 0), (2, 2))), 2)
    return np.asarray(cycle.reshape(x.shape))
