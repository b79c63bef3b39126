"""The `simulate` and `verify` stages of the loan model."""

import numpy as np
import pandas as pd
import pydantic

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import WORKING_AGES
from hpcmodels.models.loans.economy import TYPES, Economy
from hpcmodels.models.loans.moments.definitions import MATCHED_BINS, moments, variance_by_age
from hpcmodels.models.loans.moments.tally import BIN_WIDTH, BINS_EACH_SIDE
from hpcmodels.models.loans.moments.targets import BINS_AFTER, BINS_BEFORE
from hpcmodels.models.loans.settings import Grid, Settings, Simulation
from hpcmodels.models.loans.simulation.lives import PROFILES, population, tally_of
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.studies.accuracy import Twin, sample_decisions
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.stages.evaluation import Measured, fit_table

MOST_LOSS_PCT = 0.1  # at the 99th percentile of simulated states
_STATES_PER_GRID_POINT = 20  # a grid point costs a search for every wage and cost


def _bunching(counts: Array) -> pd.DataFrame:
    """Shares are of the 13 bins that the moments use, so the wider picture is on their scale."""
    offsets = int(BIN_WIDTH) * (np.arange(2 * BINS_EACH_SIDE) - MATCHED_BINS.start)
    frames = []
    for period, labels, debtors in zip(
        ("before", "after"), (BINS_BEFORE, BINS_AFTER), counts, strict=True
    ):
        share = 100 * debtors / (debtors[MATCHED_BINS].sum() or np.nan)
        frames.append(
            pd.DataFrame(
                {"period": period, "bin": labels[0] + offsets, "debtors": debtors, "share": share}
            )
        )
    return pd.concat(frames, ignore_index=True)


def _profiles(sums: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([TYPES, WORKING_AGES], names=["type", "age"])
    totals = pd.DataFrame(sums.reshape(len(index), -1), index, PROFILES)
    return (
        totals.div(totals["people"], axis=0)
        .assign(people=totals["people"].astype(int))
        .reset_index()
    )


def simulate(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    people = population(Economy(settings), policies)
    statistics = engine.simulate(people, panel="panel" if settings.simulation.panel else "")
    tally = tally_of(statistics)
    return Findings(
        {
            "moments": fit_table(settings.estimation, moments(tally)),
            "bunching": _bunching(tally.bunching),
            "profiles": _profiles(statistics["profiles"]),
            "earnings_variance": pd.DataFrame(
                {"age": WORKING_AGES, "variance": variance_by_age(tally)}
            ),
        }
    )


def simulated_moments(
    settings: Settings, policies: Arrays, engine: Engine, label: str = "simulate"
) -> dict[str, float]:
    return moments(tally_of(engine.simulate(population(Economy(settings), policies), label)))


def measure(settings: Settings, engine: Engine) -> Measured:
    """One evaluation for estimation. Its size is the count of sampled borrowers aged 26."""
    economy = Economy(settings)
    tally = tally_of(engine.simulate(population(economy, engine.solve(backward.problem(economy)))))
    return Measured(moments(tally), tally.earnings[WORKING_AGES.index(26), 1, :, 0].sum())


def _against_plain(settings: Settings, policies: Arrays, engine: Engine) -> pd.DataFrame:
    economy = Economy(settings)
    decisions = sample_decisions(economy, policies, settings.verify.states)
    twin, rows = Twin(economy, policies), []
    for check, measure, sample, limit in (
        ("choice_loss_pct", twin.choice_loss, decisions, MOST_LOSS_PCT),
        ("stored_value_gap_pct", twin.value_gap, decisions[::_STATES_PER_GRID_POINT], np.nan),
    ):
        gaps = engine.spread(measure, sample, "exhaustive search")
        rows.append((check, len(gaps), *np.percentile(gaps, [50, 99, 100]), limit))
    return pd.DataFrame(rows, columns=["check", "states", "median", "p99", "worst", "p99_limit"])


def _finer(settings: Settings, name: str) -> Settings:
    """The settings with a point added in each cell of one grid."""
    points = 2 * getattr(settings.grid, name) - 1
    try:
        return settings.model_copy(
            update={"grid": Grid(**(settings.grid.model_dump() | {name: points}))}
        )
    except pydantic.ValidationError:
        raise InputError(
            f"verify.finer: grid.{name} = {points} would be past the limit on grid sizes."
        ) from None


def verify(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    finer = {name: _finer(settings, name) for name in settings.verify.finer}
    accuracy = _against_plain(settings, policies, engine)
    tables = {"accuracy": accuracy}
    if finer:
        columns = {"model": simulated_moments(settings, policies, engine)}
        for name, other in finer.items():
            label = f"{name}_{getattr(other.grid, name)}"
            solution = engine.solve(backward.problem(Economy(other)), f"solve, {label}")
            columns[label] = simulated_moments(other, solution, engine, f"simulate, {label}")
            del solution
        tables["finer_grids"] = pd.DataFrame(columns).rename_axis("moment").reset_index()
    loss = accuracy["p99"][0]
    if loss <= MOST_LOSS_PCT:
        return Findings(tables)
    return Findings(
        tables,
        f"at the 99th percentile, choices lose {loss:.3g}% of the value that exhaustive search "
        f"finds; the limit is {MOST_LOSS_PCT}%. Use finer grids. See tables/accuracy.csv.",
    )


def warm_up() -> None:
    grid = Grid(wealth=5, retired_wealth=5, debt=2, productivity=3, hours=3, resources=8)
    settings, engine = Settings(grid=grid, simulation=Simulation(people=10)), Engine()
    simulated_moments(settings, engine.solve(backward.problem(Economy(settings))), engine)
