"""The `verify` stage: the search against its plain twin, and the moments on finer grids."""

import numpy as np
import pandas as pd
import pydantic

from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Grid, Settings
from hpcmodels.models.loans.simulation import methods
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.studies.accuracy import Twin, sample_decisions
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings

MOST_LOSS_PCT = 0.1  # at the 99th percentile of states
MOST_MOVE = 2  # in the data's standard errors
_STATES_PER_GRID_POINT = 20  # a grid point costs a search for every wage and cost


def _against_plain(economy: Economy, policies: Arrays, engine: Engine) -> pd.DataFrame:
    decisions = sample_decisions(economy, policies, economy.settings.verify.states)
    twin, points = Twin(economy, policies), decisions[::_STATES_PER_GRID_POINT]
    losses = engine.spread(twin.choice_loss, decisions, "exhaustive search")
    gaps = engine.spread(twin.value_gap, points, "exhaustive search")
    rows = [
        (check, len(values), *np.percentile(values, [50, 99, 100]), limit)
        for check, values, limit in (
            ("choice_loss_pct", losses, MOST_LOSS_PCT),
            ("stored_value_gap_pct", gaps, np.nan),
            ("retired_value_gap_pct", twin.retired_gaps(), np.nan),
        )
    ]
    return pd.DataFrame(rows, columns=["check", "states", "median", "p99", "worst", "p99_limit"])


def _finer(settings: Settings, name: str) -> Settings:
    """The settings with a point added in each cell of one grid."""
    points = max(2 * getattr(settings.grid, name) - 1, 2)
    try:
        return settings.model_copy(
            update={"grid": Grid.model_validate(settings.grid.model_dump() | {name: points})}
        )
    except pydantic.ValidationError:
        raise InputError(
            f"verify.finer: grid.{name} = {points} would be past the limit on grid sizes. "
            "Leave that grid out of the list."
        ) from None


def _on_finer_grids(
    economy: Economy, policies: Arrays, finer: dict[str, Settings], engine: Engine
) -> pd.DataFrame:
    columns = {"model": methods.moments_of(methods.statistics(economy, policies, engine))}
    for name, settings in finer.items():
        other, label = Economy(settings), f"{name}_{getattr(settings.grid, name)}"
        solution = engine.solve(backward.problem(other), f"solve, {label}")
        statistics = methods.statistics(other, solution, engine, f"simulate, {label}")
        columns[label] = methods.moments_of(statistics)
        del solution
    return pd.DataFrame(columns).rename_axis("moment")


def _moves(finer: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """In the data's standard errors. A moment that has none is left empty."""
    errors = pd.Series({name: error for name, (_, error) in settings.estimation.data.items()})
    errors = errors.where(errors > 0).reindex(finer.index)
    return finer.drop(columns="model").sub(finer["model"], axis=0).div(errors, axis=0)


def _warnings(moves: pd.DataFrame) -> list[str]:
    warnings = []
    for label, sizes in moves.abs().items():
        if large := int((sizes > MOST_MOVE).sum()):
            name, points = str(label).rsplit("_", 1)
            warnings.append(
                f"grid.{name} = {points} moves {large} of the moments by more than {MOST_MOVE} of "
                f"the data's standard errors, and {sizes.idxmax()} by {sizes.max():.1f}. That grid "
                "is too coarse, or too few people were simulated. See tables/grid_moves.csv."
            )
    return warnings


def verify(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    economy = Economy(settings)
    finer = {str(name): _finer(settings, name) for name in settings.verify.finer}
    tables, warnings = {"accuracy": _against_plain(economy, policies, engine)}, []
    if finer:
        values = _on_finer_grids(economy, policies, finer, engine)
        moves = _moves(values, settings)
        tables |= {"finer_grids": values.reset_index(), "grid_moves": moves.reset_index()}
        warnings = _warnings(moves)
    loss = tables["accuracy"]["p99"][0]
    failure = (
        f"at the 99th percentile, choices lose {loss:.3g}% of the value that exhaustive search "
        f"finds; the limit is {MOST_LOSS_PCT}%. Use finer grids. See tables/accuracy.csv."
    )
    return Findings(tables, "" if loss <= MOST_LOSS_PCT else failure, warnings=warnings)
