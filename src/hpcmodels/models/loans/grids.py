"""Where the nodes of hours and of debt lie: as in the paper, or where people are."""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.loans.calibration import MOST_HOURS, WORKING_AGES
from hpcmodels.models.loans.preferences import distaste_of, hours_at, marginal_disutility
from hpcmodels.models.loans.settings import Grid, Parameters
from hpcmodels.models.loans.transitions import mean_log_wage
from hpcmodels.solve.grids import power_grid, two_sided_grid

_TAIL = 0.15  # the share of the hours grid over which it bends down to zero
_KEPT = 0.1  # the least share of a wage that is kept, on the benefit's taper
_BELOW, _ABOVE = 3.5, 2.5  # how far wages reach, in typical sizes of θ
_EVEN_DEBT = 0.15  # nearly all debts lie in this first share of the range


def hours_grid(grid: Grid, p: Parameters, spread: float) -> Array:
    """Smooth values get the static optima at evenly spaced log wages, and then a tail to zero.

    So the grid follows the parameters, and is as fine for any of them. `spread` is the typical
    size of θ.
    """
    if not grid.smooth_hours:
        return two_sided_grid(1, 1, grid.hours, 0.5)
    d = distaste_of(p, 1.0)
    typical = np.mean([mean_log_wage(age, b, p) for age in WORKING_AGES for b in (False, True)])
    with np.errstate(over="ignore"):
        dearest = np.log(marginal_disutility(np.float64(0.95 * MOST_HOURS), d))
    high = min(typical + _ABOVE * spread + 0.5, dearest)
    low = min(typical + math.log(_KEPT) - _BELOW * spread, high - 1)
    steps = np.linspace(0, 1, grid.hours)
    static = hours_at(np.exp(low + (high - low) * steps), d)
    # A disutility may make the lowest wages not worth working for.
    static = np.maximum(static, 0.2 * steps * static[-1])
    return np.asarray(static * (1 - np.maximum(1 - steps / _TAIL, 0) ** 3))


def debt_grid(grid: Grid, lowest: float, highest: float) -> Array:
    if not grid.smooth_hours:
        return power_grid(lowest, highest, grid.debt, 0.35)
    steps = np.linspace(0, 1, grid.debt)
    shares = _EVEN_DEBT * steps + (1 - _EVEN_DEBT) * steps**5
    return np.asarray(lowest + (highest - lowest) * shares)
