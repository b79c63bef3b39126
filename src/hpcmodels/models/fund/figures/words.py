"""The tables' names, in words."""

from typing import Any

import pandas as pd

from hpcmodels.models.fund.calibration import VARIANTS
from hpcmodels.models.fund.moments.definitions import STATISTICS

LEVELS = {"low": "low", "mid": "middle", "high": "high"}
_WORDS = (
    {name: variant.title for name, variant in VARIANTS.items()}
    | {name: statistic.label for name, statistic in STATISTICS.items()}
    | {
        "variant": "Economy",
        "gain_pct": "Welfare gain, %",
        "share_pct": "Share of the gain, %",
        "no_penalty": "Default costs no productivity",
        "no_exclusion": "Default brings no exclusion",
        "debt_capacity": "Safe debt, up to the Fund's capacity",
        "insurance": "The Fund's insurance",
        "finer_debts": "Twice the debts",
        "finer_weights": "Twice the weights",
    }
)


def state_title(state: str) -> str:
    _, level, _, spending = state.split("_")
    return f"{LEVELS[level]} θ, {spending} g"


def words(name: str) -> str:
    if name.startswith("theta_"):
        return state_title(name)
    return _WORDS.get(name) or name[:1].upper() + name[1:].replace("_", " ")


def readable(frame: pd.DataFrame) -> pd.DataFrame:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return value if " " in value else words(value)
        return round(value, 6) if isinstance(value, float) else value

    return frame.dropna(axis=1, how="all").map(cell).rename(columns=words)
