"""Every simulated person-quarter, as one file for each simulation and format."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.io.tables.writer import SUFFIXES, Format, encode
from hpcmodels.models.scarring.beliefs import belief_types
from hpcmodels.models.scarring.calibration import LAST_PERIOD
from hpcmodels.models.scarring.economy import Economy, economies
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.simulation.lives import Lives, live
from hpcmodels.models.scarring.solver.policies import open_policy
from hpcmodels.parallel.team import Team

LABELS = {
    "id": "person",
    "period": "quarter; retirement starts at 161",
    "income": "received at the end of the quarter, dollars",
    "assets": "cash at the start of the quarter, dollars",
    "consumption": "dollars",
    "work": "1 if working",
    "p_delta": "experienced layoff rate",
    "state": "1 offer, 2 barred offer, 3 laid off, 4 jobless, 5 barred, 6 pension",
}


def panel(lives: Lives, kind: int) -> pd.DataFrame:
    """One belief type's rows, by person and then by period."""

    def column(record: Array) -> Array:
        return record[:, kind].T.ravel()

    periods, _, people = lives.state.shape
    columns = [
        np.arange(1, people + 1, dtype=np.int32).repeat(periods),
        np.tile(np.arange(1, periods + 1, dtype=np.int16), people),
        column(lives.income),
        column(lives.assets),
        column(lives.consumption),
        column(lives.work).astype(np.int8),
        column(lives.experience),
        column(lives.state),
    ]
    return pd.DataFrame(dict(zip(LABELS, columns, strict=True)), copy=False)


def panel_files(settings: Settings, policies: Arrays, team: Team) -> dict[str, Callable[[], bytes]]:
    """Each file is made when it is asked for, and only the latest case's lives are kept."""
    types, people = belief_types(settings.study.lambdas), range(settings.simulation.people)
    latest: dict[Economy, Lives] = {}

    def content(economy: Economy, kind: int, file_format: Format) -> bytes:
        if economy not in latest:
            latest.clear()
            policy = open_policy(economy, policies, Team(threads=team.threads))  # on rank 0 alone
            latest[economy] = live(policy, types, people, LAST_PERIOD)
        return encode(panel(latest[economy], kind), file_format, LABELS)

    def name(economy: Economy, kind: int) -> str:
        beliefs, recency = types[kind]
        exact = repr(recency).removesuffix(".0")
        return f"panels/{economy.variant}_{economy.education}_{beliefs}_lambda{exact}"

    return {
        name(economy, kind) + SUFFIXES[file_format]: functools.partial(
            content, economy, kind, file_format
        )
        for economy in economies(settings)
        for kind in range(len(types))
        for file_format in settings.simulation.panel_formats
    }
