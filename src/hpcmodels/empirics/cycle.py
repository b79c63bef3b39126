"""The sovereign-debt model's counterparts in the national accounts, and their moments."""

import numpy as np
import pandas as pd

from hpcmodels.empirics.filters import hp_cycle
from hpcmodels.empirics.macro import SERIES, SHARE_INPUTS, Accounts, labour_share, note_short
from hpcmodels.empirics.options import CycleOptions
from hpcmodels.errors import InputError

EURO_YEAR = 1999
WAKING_HOURS = 5200  # in a year
_LOGGED = ("output", "consumption", "hours", "spending")
_FURTHER = ("absorption", "productivity", "output_per_hour")  # also logged; the model has none
_FILTERED = (*_LOGGED, "primary_surplus_pct", "spread_pct", *_FURTHER)
_AVERAGED = (
    *("debt_to_gdp_pct", "spread_pct", "spending_to_gdp_pct", "primary_surplus_pct"),
    *("labour", "labour_share", "coupon_pct", "safe_rate_pct", "unmatured_share"),
)
_SURPLUS = [name for name in SERIES if name.endswith(("balance_pct", "interest_pct", "_debt"))]
_INPUTS = {
    "output": ["gdp"],
    "consumption": ["gdp", "government", *_SURPLUS, "nominal_gdp"],
    "hours": ["hours"],
    "spending": ["government"],
    "primary_surplus_pct": [*_SURPLUS, "nominal_gdp"],
    "spread_pct": ["long_rate", "spot", "forward"],
    "absorption": ["net_exports", "nominal_gdp", "private_consumption", "investment"],
    "productivity": ["hours"],
    "output_per_hour": ["hours"],
}
_UNFILTERED_INPUTS = {
    "debt_to_gdp_pct": ["debt_pct", "nominal_debt", "nominal_gdp"],
    "labour": ["hours", "employment"],
    "labour_share": ["labour_share", *SHARE_INPUTS],
    "coupon_pct": [*_SURPLUS, "debt_pct", "nominal_gdp"],
    "unmatured_share": ["maturity"],
}


def _absorption(own: pd.DataFrame) -> pd.Series:
    """Private spending at home: Y - G - net exports, or else private consumption and investment."""
    residual = own["gdp"] * (1 - own["net_exports"] / own["nominal_gdp"]) - own["government"]
    summed = own["private_consumption"] + own["investment"]
    return residual if residual.count() >= summed.count() else summed


def _series(own: pd.DataFrame, safe: pd.DataFrame, surplus: str, share: float) -> pd.DataFrame:
    """The model's variables by year. Both frames start a year early, for the lags.

    `share` is the exponent on hours in output.
    """
    adjusted = own["adjusted_primary_balance_pct"]
    interest = own["interest_pct"].fillna(adjusted - own["adjusted_balance_pct"])
    debt = own["nominal_debt"].fillna(own["debt_pct"] / 100 * own["nominal_gdp"])
    if surplus == "edp":
        primary = own["primary_balance_pct"].fillna(adjusted + own["cyclical_balance_pct"])
    else:
        primary = interest - 100 * debt.diff() / own["nominal_gdp"]
    hedged = (100 + safe["short_rate"]) * own["forward"] / own["spot"] - 100
    inflation = 100 * (safe["deflator"] / safe["deflator"].shift() - 1)
    series = {
        "output": own["gdp"],
        "consumption": own["gdp"] * (1 - primary / 100) - own["government"],
        "spending": own["government"],
        "hours": own["hours"],
        "labour": 1000 * own["hours"] / (WAKING_HOURS * own["employment"]),
        "labour_share": labour_share(own),
        "debt_to_gdp_pct": own["debt_pct"].fillna(100 * debt / own["nominal_gdp"]),
        "spending_to_gdp_pct": 100 * own["government"] / own["gdp"],
        "primary_surplus_pct": primary,
        "coupon_pct": interest * own["nominal_gdp"] / debt.shift().replace(0, np.nan),
        "spread_pct": own["long_rate"] - hedged.fillna(safe["short_rate"].loc[EURO_YEAR:]),
        "safe_rate_pct": safe["short_rate"] - inflation,
        "unmatured_share": 1 - 1 / own["maturity"],
        "absorption": _absorption(own.iloc[1:]),
        "productivity": 1000 * own["gdp"] / own["hours"] ** share,
        "output_per_hour": 1000 * own["gdp"] / own["hours"],
    }
    return pd.DataFrame(series).iloc[1:]


def _correlation(a: pd.Series, b: pd.Series) -> float:
    both = pd.concat([a, b], axis=1).dropna()
    return float(both.corr().iloc[0, 1]) if len(both) > 2 else np.nan


def _statistics(series: pd.DataFrame) -> dict[str, float]:
    result = {name: series[name].mean() for name in _AVERAGED}
    spending, output = series["spending_to_gdp_pct"], series["output_cycle"]
    result |= {
        "sd_spread_pct": series["spread_pct"].std(),
        "spending_to_gdp_autocorrelation": _correlation(spending, spending.shift()),
        "sd_output_pct": 100 * output.std(),
    }
    for name in _FILTERED[1:]:
        short = name.removesuffix("_pct")
        cycle = series[f"{short}_cycle"]
        common = output[cycle.notna()]
        result[f"relative_sd_{short}"] = cycle[output.notna()].std() / (common.std() or np.nan)
        result[f"correlation_{short}"] = _correlation(cycle, output)
    return result


def _note_unfiltered(
    accounts: Accounts, panel: dict[str, pd.DataFrame], options: CycleOptions
) -> None:
    """Say where a mean is over fewer years or countries than were asked for."""
    safe = {options.safe_country: panel[options.countries[0]]}
    checks = [(name, inputs, panel) for name, inputs in _UNFILTERED_INPUTS.items()]
    for name, inputs, frames in [*checks, ("safe_rate_pct", ["short_rate", "deflator"], safe)]:
        known = {c: accounts.averaged(c, series[name], inputs) for c, series in frames.items()}
        if any(map(len, known.values())):
            note_short(name, known, options.years)


def business_cycle(accounts: Accounts, options: CycleOptions) -> dict[str, pd.DataFrame]:
    """The tables `moments` (over countries), `country_moments` and `series`."""
    years = options.years
    padded = range(years.start - 1, years.stop)
    safe = accounts.of(options.safe_country, padded)
    share = pd.concat([labour_share(accounts.of(c, years)) for c in options.countries]).mean()
    panel, spans = {}, {name: dict[str, pd.Series]() for name in _FILTERED}
    for country in options.countries:
        accounts.require(country, years, ["gdp"])
        series = panel[country] = _series(
            accounts.of(country, padded), safe, options.surplus, share
        )
        for name in _FILTERED:
            whole = accounts.if_unbroken if name in _FURTHER else accounts.unbroken
            known = spans[name][country] = whole(country, series[name], _INPUTS[name])
            logged = not name.endswith("_pct")
            if logged and (known <= 0).any():
                raise InputError(
                    f"{country}'s {name} is not positive in {known.idxmin()}. Check that gdp and "
                    "government have the same unit, and that balances are in percent of GDP."
                )
            values = np.log(known) if logged else known / 100
            cycle = hp_cycle(values, options.smoothing) if len(known) > 2 else np.nan
            series[f"{name.removesuffix('_pct')}_cycle"] = pd.Series(cycle, known.index)
    for name in _FILTERED:
        if name not in _FURTHER or any(map(len, spans[name].values())):
            note_short(name, spans[name], years)
    _note_unfiltered(accounts, panel, options)

    by_country = pd.DataFrame({country: _statistics(series) for country, series in panel.items()})
    pooled = pd.concat(panel, names=["country", "year"])
    moments = by_country.mean(axis=1)
    for percent in (1, 99):
        spending = pooled["spending_to_gdp_pct"]
        moments[f"spending_to_gdp_pct_p{percent}"] = spending.quantile(percent / 100)
    return {
        "moments": moments.dropna().rename_axis("statistic").reset_index(name="value"),
        "country_moments": by_country.dropna(how="all").rename_axis("statistic").reset_index(),
        "series": pooled.reset_index(),
    }
