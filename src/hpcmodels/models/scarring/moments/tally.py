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


def _products(lives: Lives, sample: Array) -> Array:
    """Σ v v' by belief type and period, where v is `VARIABLES`. Leads past working life are 0."""
    periods, kinds, _ = lives.income.shape
    v = np.zeros((len(VARIABLES), periods, kinds, sample.sum()))
    v[0], v[4] = 1, lives.experience.compress(sample, axis=2)
    for out, values in zip(v[1:4], (lives.consumption, lives.income, lives.assets), strict=True):
        np.log(values.compress(sample, axis=2), out=out)
    for out, horizon in zip(v[5:], fixed.FORECAST_HORIZONS, strict=True):
        out[:-horizon] = v[2, horizon:]
    products = np.empty((kinds, periods, len(v), len(v)))
    for i in range(len(v)):  # BLAS would sum in an order of its own
        row = np.einsum("tkn,jtkn->ktj", v[i], v[i:])
        products[:, :, i, i:] = products[:, :, i:, i] = row
    return products


def shapes_of_tally(kinds: int) -> dict[str, tuple[int, ...]]:
    profile = (kinds, len(LUCK), fixed.LAST_WORKING)
    return {
        "products": (kinds, fixed.LAST_WORKING, len(VARIABLES), len(VARIABLES)),
        "luck_people": profile[:2],
        "luck_consumption": profile,
        "luck_assets": profile,
        "counts": (kinds, len(COUNTS)),
    }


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
        "products": _products(lives, sample),
        "luck_people": luck.sum(axis=2).T,
        "luck_consumption": np.einsum("gkn,tkn->kgt", luck, lives.consumption),
        "luck_assets": np.einsum("gkn,tkn->kgt", luck, lives.assets),
        "counts": np.sum(counts, axis=2).T,
    }
