"""The paper's tables, from the sums over simulated people."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring.beliefs import belief_types
from hpcmodels.models.scarring.calibration import FORECAST_HORIZONS, LAST_WORKING
from hpcmodels.models.scarring.moments import published
from hpcmodels.models.scarring.moments.regressions import regress
from hpcmodels.models.scarring.moments.tally import COUNTS, LUCK
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.simulation.cases import Sums

Row = dict[str, Any]


def _types(settings: Settings) -> Iterator[tuple[int, Row]]:
    lambdas = settings.study.lambdas
    whole = all(recency.is_integer() for recency in lambdas)
    for position, (kind, recency) in enumerate(belief_types(lambdas)):
        yield position, {"beliefs": kind, "lambda": int(recency) if whole else recency}


def _samples(settings: Settings, sums: Sums) -> Iterator[tuple[Row, Array]]:
    for variant in settings.study.variants:
        for position, labels in _types(settings):
            groups = [sums[variant, e]["products"][position] for e in settings.study.educations]
            yield {"variant": variant, **labels}, np.array(groups)


def _terms(products: Array, outcome: str, terms: list[str]) -> Iterator[Row]:
    fit = regress(products, outcome, terms)
    for term, coefficient, error in zip(terms, fit.coefficients, fit.std_errors, strict=True):
        yield {
            "term": term,
            "coefficient": coefficient,
            "std_error": error,
            "r_squared": fit.r_squared,
            "observations": fit.observations,
        }


def consumption_regressions(settings: Settings, sums: Sums) -> pd.DataFrame:
    """The paper's Table 7."""
    rows = []
    for labels, products in _samples(settings, sums):
        for control in (False, True):
            known = published.TABLE_7.get((*labels.values(), control), ())  # type: ignore[arg-type]
            paper = dict(zip(published.TABLE_7_COLUMNS, known, strict=False))
            rows += [
                labels
                | {"wealth_control": control, **row}
                | {"published": paper.get(row["term"], np.nan)}
                | {"published_r_squared": paper.get("r_squared", np.nan)}
                for row in _terms(
                    products, "consumption", ["income", *["wealth"] * control, "experience"]
                )
            ]
    return pd.DataFrame(rows)


def income_regressions(settings: Settings, sums: Sums) -> pd.DataFrame:
    """The paper's Table C20, for every variant and belief type."""
    rows, terms = [], ["income", "wealth", "experience"]
    for labels, products in _samples(settings, sums):
        paper = published.TABLE_C20.get(tuple(labels.values()), {})  # type: ignore[arg-type]
        for horizon in FORECAST_HORIZONS:
            for row in _terms(products[:, :-horizon], f"income_in_{horizon}", terms):
                known = paper.get(horizon, np.nan) if row["term"] == "experience" else np.nan
                rows.append(labels | {"horizon": horizon, **row, "published": known})
    return pd.DataFrame(rows)


def _simulations(settings: Settings, sums: Sums) -> Iterator[tuple[Row, dict[str, Array]]]:
    for (variant, education), case in sums.items():
        for position, labels in _types(settings):
            own = {key: values[position] for key, values in case.items()}
            yield {"variant": variant, "education": education, **labels}, own


def profiles(settings: Settings, sums: Sums) -> pd.DataFrame:
    """The paper's Figure 3, for every simulation."""
    frames = []
    for labels, own in _simulations(settings, sums):
        for group, luck in enumerate(LUCK):
            people = int(own["luck_people"][group])
            means = {
                name: own[f"luck_{name}"][group] / (people or np.nan)
                for name in ("consumption", "assets")
            }
            periods = np.arange(1, LAST_WORKING + 1)
            frames.append(
                pd.DataFrame(labels | {"luck": luck, "period": periods, "people": people, **means})
            )
    return pd.concat(frames, ignore_index=True)


def outcomes(settings: Settings, sums: Sums) -> pd.DataFrame:
    rows = []
    for labels, own in _simulations(settings, sums):
        count = dict(zip(COUNTS, own["counts"], strict=True))
        shares = {
            "share_working": count["quarters_worked"] / count["people"] / LAST_WORKING,
            "layoff_rate": count["layoffs"] / (count["quarters_at_risk"] or np.nan),
            "share_disabled": count["disabled"] / count["people"],
            "share_reaching_top": count["reach_top"] / count["people"],
        }
        rows.append(labels | shares)
    return pd.DataFrame(rows)
