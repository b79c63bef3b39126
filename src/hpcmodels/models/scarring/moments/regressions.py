"""Least squares with period and education effects, clustered by period, from sums of products.

Each education group has the same people in every period, so the effects fitted to a cell are its
period's mean plus its group's mean, less the overall mean. No row of data needs to be kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring.moments.tally import VARIABLES


class Fit(NamedTuple):
    """All NaN if the effects and the other terms leave some term with no variation."""

    coefficients: Array
    std_errors: Array
    r_squared: float
    observations: int


def regress(products: Array, outcome: str, terms: Sequence[str]) -> Fit:
    """`products` is [education, period, variable, variable], over the periods to use."""
    used = [VARIABLES.index(name) for name in (outcome, *terms)]
    people, sums = products[:, :, 0, :1], products[:, :, 0, used]
    raw, count = products[:, :, used][..., used], people.sum()
    by_period, by_group, overall = (
        sums.sum(axis, keepdims=True) / people.sum(axis, keepdims=True) for axis in (0, 1, (0, 1))
    )
    fitted = by_period + by_group - overall
    cross = fitted[..., :, None] * (sums - people * fitted / 2)[..., None, :]
    within = (raw - cross - cross.swapaxes(2, 3)).sum(axis=0)  # [period, variable, variable]
    total = within.sum(axis=0)

    size = np.sqrt(raw.sum(axis=(0, 1)).diagonal()[1:]) + 1e-300
    if np.linalg.eigvalsh(total[1:, 1:] / size / size[:, None])[0] < 1e-12:
        unknown = np.full(len(terms), np.nan)
        return Fit(unknown, unknown, np.nan, int(count))
    bread = np.linalg.inv(total[1:, 1:])
    coefficients = bread @ total[1:, 0]
    influence = (within[:, 1:, 0] - within[:, 1:, 1:] @ coefficients) @ bread
    groups, periods = products.shape[:2]
    scale = periods / (periods - 1) * (count - 1) / (count - len(terms) - groups)
    unexplained = total[0, 0] - coefficients @ total[1:, 0]
    spread = raw[..., 0, 0].sum() - count * overall[0, 0, 0] ** 2
    errors = np.sqrt(scale * (influence**2).sum(axis=0))
    return Fit(coefficients, errors, float(1 - unexplained / spread), int(count))
