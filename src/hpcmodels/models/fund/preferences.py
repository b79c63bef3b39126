"""What a country values in a period: u(c) + h(n) - v(e), of consumption, labour and effort.

Each function is followed by the forms that are derived from it. Change them together.
"""

from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.equations import equation
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.settings import Parameters


@equation
def consumption_utility(consumption: Any, risk_aversion: float) -> Any:
    """u(c). The forms below are those of log c, which the Fund and a choice of labour need."""
    if risk_aversion == 1:
        return np.log(consumption)
    if risk_aversion == 2:  # the usual case with fixed labour needs no power
        return -1 / consumption
    return consumption ** (1 - risk_aversion) / (1 - risk_aversion)


def weight_at_consumption(consumption: Array) -> Array:
    """1/u'(c): the Pareto weight z at which a contract would give this consumption."""
    return consumption


@equation
def consumption_at_weight(weight: Any) -> Any:
    return weight


def utility_at_log_weight(log_weight: Array) -> Array:
    """u(c) at that consumption, from log z, as the first best takes z below the least float."""
    return log_weight


def consumption_gain(value_gain: Array, discount: float) -> Array:
    """The permanent rise in consumption, as a share, that adds this much to lifetime value."""
    return np.asarray(np.expm1((1 - discount) * value_gain))


def leisure_utility(log_leisure: Array, p: Parameters) -> Array:
    """h(n) = γ((1 - n)^(1-σ) - 1)/(1 - σ), from log(1 - n)."""
    bend = 1 - p.leisure_curvature
    return p.leisure_weight * (np.expm1(bend * log_leisure) / bend if bend else log_leisure)


def marginal_leisure_utility(labour: Array, p: Parameters) -> Array:
    """-h'(n). `budget.labour_at_weight` has it in logs."""
    return np.asarray(p.leisure_weight * (1 - labour) ** -p.leisure_curvature)


def period_utility(consumption: Array, labour: Array, p: Parameters) -> Array:
    """u(c) + h(n), when labour is chosen."""
    felt = consumption_utility(consumption, p.risk_aversion)
    return np.asarray(felt + leisure_utility(np.log1p(-labour), p))


@equation
def effort_disutility(terms: Terms, effort: Any) -> Any:
    """v(e) = ωe². The three forms below also rest on `transitions.low_effort_weight`, ζ(e).

    In them, a gain is the expected value under high effort less that under low effort.
    """
    return terms.effort_cost * effort**2


@equation
def best_effort(terms: Terms, gain: Any) -> Any:
    """The e that maximises -v(e) - ζ(e) x a discounted gain."""
    gain = np.maximum(0.0, gain)
    return gain / (terms.effort_cost + gain)


@equation
def incentive_gap(terms: Terms, effort: Any, gain: Any, discount: float) -> Any:
    """(v'(e) + ζ'(e) x the country's discounted gain)/2, which is zero at its best effort."""
    return terms.effort_cost * effort - (1 - effort) * discount * gain


@equation
def planner_gap(terms: Terms, effort: Any, xi: Any, gain: Any, gross_return: float) -> Any:
    """Zero at the multiplier ξ of the incentive constraint, given the lender's gain."""
    return terms.effort_cost * xi - (1 - effort) ** 2 * gain / gross_return
