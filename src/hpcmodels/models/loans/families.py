"""The families of contracts in which `optimize` looks for the best. Amounts are in dollars."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hpcmodels.models.loans.calibration import UNIT
from hpcmodels.models.loans.contracts import Bracket, Contract, Formula

_HARDSHIP = 16_863.0
_THRESHOLDS = (0.0, 2 * UNIT)


@dataclass(frozen=True)
class Family:
    """Contracts by a few terms. One term balances the budget, and the others are searched over.

    Attributes:
        balancing: That term, and its range from the most lenient value to the harshest.
        free: Each other term, with its lowest, first and highest value.
    """

    make: Callable[..., Contract]
    balancing: tuple[str, float, float]
    free: Mapping[str, tuple[float, float, float]]


def _share(rate: float, threshold: float = 0.0, **terms: Any) -> Contract:
    return Contract(brackets=[Bracket(above=threshold, rate=rate)], **terms)


def _above_a_threshold(rates: tuple[float, float, float], **terms: Any) -> Family:
    return Family(
        functools.partial(_share, **terms), ("threshold", *_THRESHOLDS[::-1]), {"rate": rates}
    )


def _income_share(low: float, high: float, **terms: Any) -> Family:
    return Family(functools.partial(_share, cap_at_balance=False, **terms), ("rate", low, high), {})


def _quadratic(**more: tuple[float, float, float]) -> Family:
    return Family(
        lambda rate, **terms: Contract(formula=Formula(income=rate, **terms)),
        ("constant", -1.0 * UNIT, 0.3 * UNIT),
        {"rate": (-0.2, 0.1, 0.7), "income_squared": (-0.1 / UNIT, 0.0, 0.3 / UNIT), **more},
    )


FAMILIES = {
    "icl": _above_a_threshold((0.01, 0.15, 0.7)),
    "icl_forgive_20": _above_a_threshold((0.01, 0.15, 0.7), last_year=20),
    "icl_notch": _above_a_threshold((0.0, 0.08, 0.4), rates_apply_to="whole_income"),
    "isa_9": _income_share(0.03, 0.06, last_year=9),
    "isa_life": _income_share(0.0, 0.03),
    "isa_9_threshold": _above_a_threshold((0.0, 0.1, 0.4), cap_at_balance=False, last_year=9),
    "isa_life_threshold": _above_a_threshold((0.0, 0.03, 0.4), cap_at_balance=False),
    "fixed_25_forbearance": Family(
        functools.partial(
            Contract, annuity_until=25, cap_at_cash=True, forbearance_below=_HARDSHIP
        ),
        ("interest", 0.99, 1.05),
        {},
    ),
    "constant_forbearance": Family(
        functools.partial(Contract, forbearance_below=_HARDSHIP), ("amount", 0.0, 0.1 * UNIT), {}
    ),
    "quadratic": _quadratic(),
    "quadratic_age": _quadratic(year=(-500.0, 0.0, 500.0)),
    "quadratic_debt": _quadratic(balance=(-0.2, 0.0, 0.2)),
}
