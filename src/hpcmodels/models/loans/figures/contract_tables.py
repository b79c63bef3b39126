"""Contracts as in the article's Tables IV and V, with its figures beside ours."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from hpcmodels.models.loans.figures import article
from hpcmodels.protocol.engine import Tables

_EFFECTS = {
    "Transfer": "equivalent_transfer",
    "Payments": "payments_change",
    "Net taxes": "taxes_change",
    "Budget": "budget_change",
    "MVPF": "mvpf",
    "Gain, %": "consumption_gain_pct",
}


def _beside(ours: pd.DataFrame, theirs: Mapping[str, Sequence[float]], label: str) -> pd.DataFrame:
    """The article's rows come first, and each of ours is followed by its own."""
    rows = []
    for name in dict.fromkeys([*(name for name in theirs if name in ours.index), *ours.index]):
        rows.append({label: name, "Source": "Ours", **ours.loc[name].to_dict()})
        if name in theirs:
            figures = zip(ours.columns, map(float, theirs[name]), strict=False)
            rows.append({label: "", "Source": "Article", **dict(figures)})
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    return table if (table["Source"] == "Article").any() else table.drop(columns="Source")


def table_iv(tables: Tables, baseline: str) -> pd.DataFrame:
    ours = tables["contracts"].set_index("contract")[list(_EFFECTS.values())]
    ours = ours.set_axis(list(_EFFECTS), axis=1).round(2).round(dict.fromkeys([*_EFFECTS][:4], 0))
    return _beside(ours, article.TABLE_IV if baseline == article.BASELINE else {}, "Contract")


def _terms(best: pd.DataFrame, suffix: str = "") -> dict[str, "pd.Series[float]"]:
    rate = best["rate"].fillna(best["interest"] - 1) if "interest" in best else best["rate"]
    return {
        f"Rate{suffix}, %": (100 * rate).round(2),
        f"Threshold{suffix}": best["threshold"].round(),
    }


def table_v(tables: Tables, baseline: str) -> pd.DataFrame:
    best = tables["optimal_contracts"].set_index("family")
    columns = _terms(best) | {
        "Transfer": best["equivalent_transfer"].round(),
        "Gain, %": best["consumption_gain_pct"].round(2),
    }
    if (fixed := tables.get("optimal_contracts_fixed_hours")) is not None:
        columns |= _terms(fixed.set_index("family"), ", hours fixed")
    theirs = article.TABLE_V if baseline == article.BASELINE else {}
    table = _beside(pd.DataFrame(columns), theirs, "Family")
    if "rate_low" in best:
        ranges = {
            name: f"{100 * low:.3g} to {100 * high:.3g}"
            for name, low, high in best[["rate_low", "rate_high"]].itertuples()
            if not math.isnan(low)
        }
        table["Equally good rates, %"] = [ranges.get(name, "") for name in table["Family"]]
    return table
