"""What can be estimated: the labour-market chances, on moments of rational people's lives."""

from typing import ClassVar

from pydantic import Field

from hpcmodels.smm.stages import settings as shared
from hpcmodels.smm.stages.settings import Budget

AGE_BANDS = ((23, 35), (36, 50), (51, 62))
FLOWS = ("layoff_rate", "job_finding_rate", "job_change_rate")
BY_AGE = ("share_working", "log_working_income", "log_consumption", "log_assets")
MOMENT_NAMES = (*FLOWS, *(f"{name}_age_{a}_{b}" for name in BY_AGE for a, b in AGE_BANDS))

_BOX = {"job_destruction": (0.01, 0.1), "offer_working": (0.3, 1), "offer_unemployed": (0.3, 1)}


class Estimation(shared.Estimation):
    SEARCH: ClassVar = {f"{e}.{name}": box for e in ("low", "high") for name, box in _BOX.items()}
    MOMENTS: ClassVar = tuple(f"{e}_{name}" for e in ("low", "high") for name in MOMENT_NAMES)

    sobol_points: Budget = Field(32, description="0 starts from the job's own parameters")
    starts: int = Field(2, ge=1, le=1000, description="local searches, from the best points")
    tolerance: float = Field(
        0.002, gt=0, le=0.02, description="smallest step, as a share of the box"
    )
