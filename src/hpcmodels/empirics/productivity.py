"""Log productivity a = log(1000 Y) - log(input), detrended and normalised across countries."""

from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.empirics.macro import SHARE_INPUTS, Accounts, labour_share, note_short
from hpcmodels.empirics.options import ProductivityOptions
from hpcmodels.errors import InputError

DEPRECIATION = 0.06
_LABOUR = {  # the series whose product is the labour input
    "lnp": ["hours"],
    "lep": ["employment"],
    "lhp": ["hc", "employment"],
    "lcp": ["hc", "hours"],
    "tfp": ["hc", "hours"],
}


def _capital(investment: pd.Series) -> pd.Series:
    """By perpetual inventory, from the steady state of the first ten years' growth."""
    growth = max(np.log(investment.iloc[:11]).diff().mean(), 0.0)
    stock = [investment.iloc[0] / (DEPRECIATION + growth)]
    for flow in investment.iloc[:-1]:
        stock.append((1 - DEPRECIATION) * stock[-1] + flow)
    return pd.Series(stock, investment.index)


def _level(accounts: Accounts, country: str, share: Any, options: ProductivityOptions) -> pd.Series:
    frame, labour = accounts.of(country, options.years), _LABOUR[options.measure]
    level = np.log(1000 * frame["gdp"]) - share * np.log(frame[labour].prod(axis=1, skipna=False))
    if options.measure == "tfp":
        investment = accounts.unbroken(country, frame["investment"], ["investment"])
        level -= (1 - share) * np.log(1000 * _capital(investment))
    return accounts.unbroken(country, level.rename("productivity"), ["gdp", *labour, *SHARE_INPUTS])


def _slope(country: str, level: pd.Series, options: ProductivityOptions) -> float:
    level = level.loc[: options.trend_until]
    if len(level) < 3:
        raise InputError(
            f"{country} has {len(level)} years of productivity up to {options.trend_until}, too "
            "few for a trend. Raise trend_until."
        )
    if options.slope == "growth":
        return float(level.diff().mean())
    return float(np.polyfit(level.index - level.index[0], level, 1)[0])


def detrended_productivity(
    accounts: Accounts, options: ProductivityOptions
) -> dict[str, pd.DataFrame]:
    """The tables `productivity`, by country and year, and `trends`, by country."""
    countries, years = options.countries, options.years
    shares = pd.DataFrame({c: labour_share(accounts.of(c, years)) for c in countries})
    for country in countries:
        needed = ["gdp", *_LABOUR[options.measure], *["investment"] * (options.measure == "tfp")]
        accounts.require(country, years, needed + SHARE_INPUTS * int(shares[country].isna().all()))
    if options.labour_share != "yearly":
        inputs = ["labour_share", *SHARE_INPUTS]
        known = {c: accounts.averaged(c, shares[c].rename(inputs[0]), inputs) for c in countries}
        note_short("labour_share", known, years)
        means = shares.mean(axis=None if options.labour_share == "pooled" else 0)
        shares = pd.DataFrame(0.0, shares.index, shares.columns) + means

    spans = {c: _level(accounts, c, shares[c], options) for c in countries}
    note_short("productivity", spans, years)
    own = pd.Series({c: _slope(c, level, options) for c, level in spans.items()})
    slopes = own if options.trend == "country" else pd.Series(own.mean(), own.index)
    levels = pd.DataFrame(spans).reindex(years)
    x = levels - np.outer(np.arange(len(years)), slopes)

    means, sds = x.mean(), x.std()
    centre = means.mean() if options.normalise in ("both", "mean") else means
    scale = sds.mean() / sds if options.normalise in ("both", "sd") else 1.0
    normalised = centre + (x - means) * scale
    columns = {"level": levels, "detrended": x, "productivity": normalised}
    panel = pd.DataFrame({name: wide.unstack() for name, wide in columns.items()}).dropna()
    trends = {"labour_share": shares.mean(), "own_slope": own, "slope": slopes}
    trends |= {"mean": normalised.mean(), "sd": normalised.std()}
    return {
        "trends": pd.DataFrame(trends).rename_axis("country").reset_index(),
        "productivity": panel.rename_axis(["country", "year"]).reset_index(),
    }
