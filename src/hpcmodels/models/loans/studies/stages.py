"""The loan model's `simulate` stage, and one evaluation for an estimation."""

import functools

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import WORKING_AGES
from hpcmodels.models.loans.economy import TYPES, Economy
from hpcmodels.models.loans.moments.definitions import (
    BINS_AFTER,
    BINS_BEFORE,
    MATCHED_BINS,
    moments,
    variance_by_age,
)
from hpcmodels.models.loans.moments.tally import BIN_WIDTH, BINS_EACH_SIDE, tally_of
from hpcmodels.models.loans.settings import Grid, Settings, Simulation
from hpcmodels.models.loans.simulation import methods
from hpcmodels.models.loans.simulation.records import PROFILES
from hpcmodels.models.loans.solver import backward
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.stages.evaluation import Measured, fit_table


def _bunching(counts: Array) -> pd.DataFrame:
    """Shares are of the 13 bins that the moments use, so the wider picture is on their scale."""
    offsets = int(BIN_WIDTH) * (np.arange(2 * BINS_EACH_SIDE) - MATCHED_BINS.start)
    frames = []
    for period, labels, debtors in zip(
        ("before", "after"), (BINS_BEFORE, BINS_AFTER), counts, strict=True
    ):
        share = 100 * debtors / (debtors[MATCHED_BINS].sum() or np.nan)
        columns = {"bin": labels[0] + offsets, "debtors": np.rint(debtors).astype(int)}
        frames.append(pd.DataFrame({"period": period, **columns, "share": share}))
    return pd.concat(frames, ignore_index=True)


def _profiles(sums: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([TYPES, WORKING_AGES], names=["type", "age"])
    totals = pd.DataFrame(sums.reshape(len(index), -1), index, PROFILES)
    return (
        totals.div(totals["people"], axis=0)
        .assign(people=totals["people"].round().astype(int))
        .reset_index()
    )


def simulate(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    statistics, noise = methods.statistics_and_noise(Economy(settings), policies, engine)
    tally = tally_of(statistics)
    return Findings(
        {
            "moments": fit_table(settings.estimation, moments(tally), noise),
            "bunching": _bunching(tally.bunching),
            "profiles": _profiles(statistics["profiles"]),
            "earnings_variance": pd.DataFrame(
                {"age": WORKING_AGES, "variance": variance_by_age(tally)}
            ),
        }
    )


def measure(settings: Settings, engine: Engine) -> Measured:
    """One evaluation for estimation. Its size is the count of sampled borrowers aged 26."""
    economy = Economy(settings)
    policies = engine.solve(backward.problem(economy))
    tally = tally_of(methods.statistics(economy, policies, engine))
    size = tally.earnings[WORKING_AGES.index(26), 1, :, 0].sum()
    return Measured(
        moments(tally), size, functools.partial(methods.noise, economy, policies, engine)
    )


def warm_up() -> None:
    grid = Grid(wealth=5, retired_wealth=5, debt=2, productivity=4, hours=4, resources=8)
    measure(Settings(grid=grid, simulation=Simulation(people=10)), Engine())
