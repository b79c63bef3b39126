"""The statistics, and what the market economy is calibrated to unless a job names targets."""

import math
from typing import ClassVar

from pydantic import Field

from hpcmodels.smm.stages import settings as shared
from hpcmodels.smm.stages.settings import Budget

STATISTICS = (
    "debt_to_gdp_pct",
    "debt",
    "at_debt_limit_pct",
    "spread_pct",
    "sd_spread_pct",
    "default_rate_pct",
    "excluded_pct",
    "spending_to_gdp_pct",
    "spending_to_gdp_pct_p1",
    "spending_to_gdp_pct_p99",
    "spending_to_gdp_autocorrelation",
    "primary_surplus_pct",
    "labour",
    "labour_share",
    "coupon_pct",
    "safe_rate_pct",
    "unmatured_share",
    "effort",
    "low_effort_weight",
    "sd_output_pct",
    *(
        f"{statistic}_{name}"
        for name in ("consumption", "hours", "spending", "primary_surplus", "spread")
        for statistic in ("relative_sd", "correlation")
    ),
    "borrower_binds_pct",
    "lender_binds_pct",
)

# Means over Greece, Italy, Portugal and Spain, 1980-2015, from the European Commission's AMECO.
# Spreads start in 1999, and consumption and the primary surplus in 1995.
GIPS = {
    "debt_to_gdp_pct": 79.96,
    "spread_pct": 3.097,
    "spending_to_gdp_pct": 18.26,
    "primary_surplus_pct": -0.5807,
    "labour": 0.3629,
    "labour_share": 0.5733,
    "coupon_pct": 5.296,
    "safe_rate_pct": 2.489,
    "sd_spread_pct": 2.935,
    "spending_to_gdp_autocorrelation": 0.9004,
    "sd_output_pct": 1.373,
    "relative_sd_consumption": 1.42,
    "correlation_consumption": 0.5817,
    "relative_sd_hours": 0.9649,
    "correlation_hours": 0.6638,
    "relative_sd_spending": 1.01,
    "correlation_spending": 0.3886,
    "relative_sd_primary_surplus": 1.051,
    "correlation_primary_surplus": 0.2304,
    "relative_sd_spread": 0.8393,
    "correlation_spread": -0.649,
    "spending_to_gdp_pct_p1": 13.47,
    "spending_to_gdp_pct_p99": 21.8,
}


class Estimation(shared.Estimation):
    SEARCH: ClassVar = {
        "discount": (0.9, 0.97),
        "default_ceiling": (0.7, 0.9),
        "reentry": (0.05, 0.3),
        "effort_cost": (0.03, 0.3),
        "leisure_weight": (1.0, 2.0),
    }
    MOMENTS: ClassVar = STATISTICS
    DATA: ClassVar = {name: (GIPS[name], math.nan) for name in ("debt_to_gdp_pct", "spread_pct")}

    free: list[str] | None = Field(["discount", "default_ceiling"], description="names")
    sobol_points: Budget = Field(16, description="0 starts from the job's own parameters")
    starts: int = Field(2, ge=1, le=1000, description="local searches, from the best points")
    evaluations: Budget = Field(40, description="for each local search at full size")
    tolerance: float = Field(
        0.002, gt=0, le=0.02, description="smallest step, as a share of the box"
    )
