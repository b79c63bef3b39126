"""What people want.

    u = C / n - d(ℓ) - f [ℓ ≠ ℓ₋]                d(ℓ) = 10^κ ℓ^(1 + 1/φ) / (1 + 1/φ)
    V = ((1 - β) n u^(1-σ) + β (s E V'^(1-γ))^((1-σ)/(1-γ)))^(1/(1-σ))

Hours enter u like money, so n d(ℓ) is the money cost of effort. d may be any rising, convex
function with d(0) = 0. Change its three forms together: `check_forms` holds them to one another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.equations import equation
from hpcmodels.compiled.vector_math import raised
from hpcmodels.errors import InputError
from hpcmodels.models.loans.settings import Parameters
from hpcmodels.solve.saving.recursive_envelope import Aggregator

ISOELASTIC = True  # d is a power of hours, which allows the shortcuts below


class Distaste(NamedTuple):
    """The parameters of n d(ℓ)."""

    scale: float
    frisch: float


def distaste_of(p: Parameters, household: float) -> Distaste:
    return Distaste(household * 10**p.log10_disutility, p.frisch)


@equation
def disutility(hours: Any, d: Distaste) -> Any:
    exponent = 1 + 1 / d.frisch
    return d.scale / exponent * raised(hours, exponent)


@equation
def marginal_disutility(hours: Any, d: Distaste) -> Any:
    return d.scale * raised(hours, 1 / d.frisch)


@equation
def hours_at(net_wage: Any, d: Distaste) -> Any:
    """The hours at which marginal disutility equals a net wage: the static optimum."""
    return raised(net_wage / d.scale, d.frisch)


def with_lighter_work(p: Parameters, factor: float) -> Parameters:
    """The parameters that divide d and f by `factor`."""
    return p.model_copy(
        update={
            "log10_disutility": p.log10_disutility - math.log10(factor),
            "low_cost": p.low_cost / factor,
            "high_cost": p.high_cost / factor,
        }
    )


class Patience(NamedTuple):
    """The parameters of V at one age."""

    discount: float
    risk_aversion: float
    inverse_eis: float
    household: float
    survival: float


@equation
def lifetime_value(u: Any, expectation: Any, p: Patience) -> Any:
    """V, from this year's u and from E V'^(1-γ)."""
    rho = 1 - p.inverse_eis
    future = (p.survival * expectation) ** (rho / (1 - p.risk_aversion)) if p.survival else 0.0
    return ((1 - p.discount) * p.household * u**rho + p.discount * future) ** (1 / rho)


def aggregator(p: Patience) -> Aggregator:
    """The same as V^(1-σ) = a (n u)^(1-σ) + b W^(1-σ), where W is a certainty equivalent."""
    alive = p.survival ** ((1 - p.inverse_eis) / (1 - p.risk_aversion)) if p.survival else 0.0
    today = (1 - p.discount) * p.household**p.inverse_eis
    return Aggregator(today, p.discount * alive, p.inverse_eis)


def hours_ratio(share: Any, p: Parameters) -> Any:
    """If d is a power, keeping a share of the wage scales the static optimum by this."""
    return share**p.frisch


@equation
def static_hours(net_wage: float, scaled: float, d: Distaste) -> Any:
    """`hours_at`, given the untaxed optimum `scaled` by `hours_ratio`."""
    return scaled if ISOELASTIC else hours_at(net_wage, d)


@equation
def disutility_at_slope(hours: Any, slope: Any, d: Distaste) -> Any:
    """`disutility`, where its slope is known."""
    return slope * hours / (1 + 1 / d.frisch) if ISOELASTIC else disutility(hours, d)


def check_forms(p: Parameters) -> None:
    """Refuse an edit that leaves the forms of the disutility at odds with one another."""
    d, wages = distaste_of(p, 1.0), np.array([1.0, 2.0])
    hours, step = hours_at(wages, d), 1e-6
    rise = disutility(hours * (1 + step), d) - disutility(hours * (1 - step), d)
    shortcuts = (
        static_hours(wages[1], hours[0] * hours_ratio(2.0, p), d) / hours[1],
        *disutility_at_slope(hours, wages, d) / disutility(hours, d),
    )
    lighter = disutility(hours, distaste_of(with_lighter_work(p, 2.0), 1.0))
    for ratios, fault in (
        (marginal_disutility(hours, d) / wages, "hours_at must invert marginal_disutility"),
        (rise / (2 * step * hours * wages), "marginal_disutility must be the slope of disutility"),
        (shortcuts, "the disutility is not a power of hours, so ISOELASTIC must be False"),
        (2 * lighter / disutility(hours, d), "with_lighter_work must scale all of the disutility"),
    ):
        if not np.allclose(ratios, 1, atol=1e-4):
            raise InputError(f"in the loan model's preferences.py, {fault}.")
