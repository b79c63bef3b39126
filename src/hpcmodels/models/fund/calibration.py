"""The economies that a job can solve, and what kernels know of the parameters.

The parameters' defaults are in `settings`.
"""

from typing import Any, Literal, NamedTuple

LEAST_EFFORT, MOST_EFFORT = 1e-9, 1 - 1e-6  # under a contract that cannot observe it

EconomyName = Literal[
    "imd",
    "im",
    "imd_no_moral_hazard",
    "im_no_moral_hazard",
    "fund",
    "one_sided",
    "observable",
    "first_best",
    "fund_reentry",
    "one_sided_reentry",
]


class Terms(NamedTuple):
    """The parameters that kernels read."""

    discount: float
    interest: float
    effort_cost: float
    unmatured: float
    payment: float
    safe_price: float
    reentry: float
    taste_shock: float


class Variant(NamedTuple):
    """An economy: its kind, and the parameters in which it differs from the job's."""

    title: str
    kind: str
    changes: tuple[tuple[str, Any], ...] = ()

    @property
    def is_market(self) -> bool:
        return self.kind in ("imd", "im")

    @property
    def is_contract(self) -> bool:
        """Whether it is a contract with a participation constraint."""
        return not self.is_market and self.kind != "first_best"


_NO_EFFORT, _REENTRY = (("moral_hazard", False),), (("outside_option", "reentry"),)
VARIANTS = {
    "imd": Variant("Defaultable debt", "imd"),
    "im": Variant("Safe debt", "im"),
    "imd_no_moral_hazard": Variant("Defaultable debt, no moral hazard", "imd", _NO_EFFORT),
    "im_no_moral_hazard": Variant("Safe debt, no moral hazard", "im", _NO_EFFORT),
    "fund": Variant("Fund", "fund"),
    "one_sided": Variant("One-sided Fund", "one_sided"),
    "observable": Variant("Fund, observable effort", "observable"),
    "first_best": Variant("First best", "first_best"),
    "fund_reentry": Variant("Fund, re-entry option", "fund", _REENTRY),
    "one_sided_reentry": Variant("One-sided Fund, re-entry option", "one_sided", _REENTRY),
}
