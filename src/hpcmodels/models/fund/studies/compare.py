"""The `compare` stage: each economy's welfare gain over defaultable debt, and its sources."""

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.studies import welfare
from hpcmodels.models.fund.studies.capacity import market_capacity
from hpcmodels.models.fund.studies.economies import NOT_VIABLE, featured, solved_economies, unviable
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings


def compare(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    if settings.parameters.risk_aversion != 1:
        raise InputError("welfare gains need log utility: parameters.risk_aversion = 1.")
    economies = solved_economies(settings, policies)
    markets = {
        name: market_capacity(economy, policies, engine)
        for name, economy in economies.items()
        if economy.variant.is_market
    }
    gains = {name: welfare.gains(economy, policies, markets) for name, economy in economies.items()}
    for name in unviable(settings, policies):
        gains[name] = gains["imd"].assign(
            gain_pct=np.nan, debt_capacity=np.nan, debt_capacity_to_gdp_pct=np.nan, note=NOT_VIABLE
        )
    by_state = pd.concat(
        {n: gains[n] for n in settings.study.economies}, names=["variant", "state"]
    ).reset_index()
    average = by_state[by_state["state"] == "average"].rename(columns={"variant": "economy"})
    summary = engine.earlier("simulate")["summary"].drop(columns="note")
    side_by_side = average[["economy", "gain_pct"]].merge(summary, how="left")
    tables = {
        "economies": side_by_side.assign(
            note=np.where(average["gain_pct"].isna(), average["note"], "")
        ),
        "welfare": by_state,
    }
    for name in featured(economies)[1:]:
        tables["decomposition"] = welfare.decomposition(economies[name], policies, engine)
    return Findings(tables)
