"""The paper's estimation: its search box and weights, and the cheap levels that we search first."""

from collections.abc import Mapping
from typing import ClassVar

from pydantic import Field

from hpcmodels.models.loans.moments.definitions import NAMES
from hpcmodels.models.loans.moments.targets import PUBLISHED
from hpcmodels.smm.stages import settings as shared
from hpcmodels.smm.stages.settings import Level

_BY_DEBT = "bunching_ratio_debt_q4_over_q1"  # the cheapest level has too few debts to measure it
_KEY_MOMENTS = [
    "share_before_24500",
    "share_before_25000",
    "share_after_34500",
    "share_after_35000",
    _BY_DEBT,
    "bunching_persistence",
]


def _level(people: int, leave_out: list[str], **grid: int) -> Level:
    changes = {"simulation.people": people} | {f"grid.{name}": size for name, size in grid.items()}
    return Level(set=changes, leave_out=leave_out)


_LEVELS = [
    _level(
        80_000,
        [_BY_DEBT],
        wealth=15,
        debt=4,
        productivity=9,
        hours=13,
        resources=32,
        persistent_nodes=5,
        transitory_nodes=3,
    ),
    _level(
        400_000,
        [],
        wealth=21,
        debt=6,
        productivity=13,
        resources=40,
        persistent_nodes=5,
        transitory_nodes=5,
    ),
]


class Estimation(shared.Estimation):
    SEARCH: ClassVar = {
        "frisch": (0.01, 0.35),
        "low_cost_probability": (0, 0.8),
        "wage_level": (8.5, 10),
        "wage_age": (0.06, 0.08),
        "wage_age_squared": (-0.0015, -0.0005),
        "borrower_level": (-0.6, -0.4),
        "borrower_age": (0.015, 0.025),
        "persistence": (0.8, 0.98),
        "sd_persistent": (0.05, 0.4),
        "sd_transitory": (0.01, 0.3),
        "sd_initial": (0.4, 0.8),
        "discount": (0.85, 0.99),
        "low_cost": (0, 0.04),
        "log10_disutility": (-2, 1),
        "high_cost": (0, 0.2),
        "hours_noise": (0.02, 0.04),
    }
    MOMENTS: ClassVar = NAMES
    DATA: ClassVar = PUBLISHED
    DATA_SIZE: ClassVar = 1_701_464  # 26-year-old borrowers in the tax records

    levels: list[Level] = Field(
        _LEVELS, max_length=10, description="cheap versions to search first"
    )
    tolerance: float = Field(
        0.001, gt=0, le=0.02, description="smallest step, as a share of the box"
    )
    precision: float = Field(0.25, ge=0, le=1, description="or in standard errors, if that is more")

    @property
    def importance(self) -> Mapping[str, float]:
        """The key moments share half of the weight."""
        names = [name for name in PUBLISHED if name not in self.leave_out]
        key = [name for name in names if name in _KEY_MOMENTS]
        return {
            name: len(names) / 2 / (len(key) if name in key else len(names) - len(key))
            for name in names
        }
