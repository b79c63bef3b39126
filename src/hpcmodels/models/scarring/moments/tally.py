"""The sums over people that the tables need. Those of different blocks of people add up."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.budget import cash_after
from hpcmodels.models.scarring.economy import Economy
from hpcmodels.models.scarring.simulation.lives import Lives

VARIABLES = (
    "one",
    "consumption",
    "income",
    "wealth",
    "experience",
    *(f"income_in_{horizon}" for horizon in fixed.FORECAST_HORIZONS),
)
LUCK = ("all", "bad", "good")
COUNTS = ("people", "quarters_worked", "quarters_at_risk", "layoffs", "disabled", "reach_top")


def _in_sample(economy: Economy, numbers: range) -> Array:
    """The regressions take the first 70% of people from one group, and the rest from the other."""
    settings = economy.settings
    first = np.array(numbers) < round(fixed.LOW_EDUCATION_SHARE * settings.simulation.people)
    return np.asarray(
        (first == (economy.education == "low")) | (len(settings.study.educations) == 1)
    )


def _products(lives: Lives, kind: int, sample: Array) -> Array:
    """Σ v v' for each period, where v is `VARIABLES`. A lead past working life is zero."""
    consumption, income, wealth = (
        np.log(x[:, kind].compress(sample, axis=1))
        for x in (lives.consumption, lives.income, lives.assets)
    )
    ones, products = np.ones(sample.sum()), []
    for t, experience in enumerate(lives.experience[:, kind].compress(sample, axis=1)):
        leads = [
            income[t + h] if t + h < len(income) else 0 * ones for h in fixed.FORECAST_HORIZONS
        ]
        v = np.array([ones, consumption[t], income[t], wealth[t], experience, *leads])
        products.append(np.einsum("in,jn->ij", v, v))  # BLAS would sum in an order of its own
    return np.array(products)


def tally(economy: Economy, lives: Lives, numbers: range) -> dict[str, Array]:
    """Sums over working life. Belief type is the first axis of each."""
    sample, early = _in_sample(economy, numbers), lives.experience[fixed.LUCK_PERIOD - 1]
    luck = np.array([early >= 0, early >= fixed.BAD_LUCK, early <= fixed.GOOD_LUCK], dtype=float)
    last = lives.assets[-1], lives.consumption[-1], lives.income[-1]
    most_cash = np.maximum(lives.assets.max(axis=0), cash_after(*last, economy.gross_return))
    counts = [
        luck[0],
        lives.work.sum(axis=0),
        lives.work[:-1].sum(axis=0),  # nobody is laid off into retirement
        lives.laid_off.sum(axis=0),
        lives.state[-1] == fixed.PENSIONED,
        most_cash >= economy.cash[-1] * (1 - 1e-12),
    ]
    return {
        "products": np.array([_products(lives, kind, sample) for kind in range(len(early))]),
        "luck_people": luck.sum(axis=2).T,
        "luck_consumption": np.einsum("gkn,tkn->kgt", luck, lives.consumption),
        "luck_assets": np.einsum("gkn,tkn->kgt", luck, lives.assets),
        "counts": np.sum(counts, axis=2).T,
    }
