"""The stages that turn raw files into settings: the productivity process, and the data moments."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from hpcmodels.empirics.cycle import business_cycle
from hpcmodels.empirics.macro import Accounts
from hpcmodels.empirics.options import CycleOptions, ProductivityOptions
from hpcmodels.empirics.regimes.process import (
    NOT_ADMISSIBLE,
    ChainRule,
    estimate_regimes,
    start_pieces,
)
from hpcmodels.empirics.regimes.tables import series_from
from hpcmodels.errors import InputError
from hpcmodels.models.fund.moments.definitions import STATISTICS
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.transitions import productivity_levels
from hpcmodels.protocol.engine import Engine, Tables
from hpcmodels.protocol.model import Findings, Study

_ONSET_YEARS = [2009, 2010]
_CHAIN_KEYS = [f"productivity.{k}" for k in ("nodes", "discretisation", "level_rule", "mean_level")]


def _files(settings: Settings) -> list[Path]:
    if not settings.data.files:
        raise InputError('this stage reads raw files. Name them, as in: data.files = ["ameco"]')
    return list(map(Path, settings.data.files))


def _series(settings: Settings) -> pd.DataFrame:
    return series_from(_files(settings), settings.data.column, settings.data, settings.regimes)


def _read_once(read: Callable[[], Tables], engine: Engine) -> Tables:
    """Rank 0 alone reads the files, and so gives each note on them once."""
    columns = engine.team.by_leader(lambda: {n: t.to_dict("list") for n, t in read().items()})
    return {name: pd.DataFrame(table) for name, table in columns.items()}


def _regimes(settings: Settings, _: None, engine: Engine) -> Findings:
    options = settings.regimes
    series = _read_once(lambda: {"series": _series(settings)}, engine)["series"]
    section = settings.productivity
    levels = functools.partial(productivity_levels, section)
    rule = ChainRule(section.nodes, options.rescale, section.discretisation, levels)
    estimate, tables = estimate_regimes(series, options, engine, rule)
    if estimate is None:
        advice = "See tables/optima.csv, and try fewer regimes.regimes or more regimes.starts."
        return Findings(tables, f"{NOT_ADMISSIBLE} {advice}")
    keys = ("means", "persistence", "shock_sds", "transitions")
    found = {f"productivity.{key}": getattr(estimate, key).tolist() for key in keys}
    if options.rescale:
        found["productivity.sd_over_mean"] = float(series["value"].std() / series["value"].mean())
    return Findings(tables, overrides=found)


def _cycle(settings: Settings, _: None, engine: Engine) -> Findings:
    data, estimation = settings.data, settings.estimation
    countries = [*data.countries, data.safe_country]
    tables = _read_once(lambda: business_cycle(Accounts(_files(settings), countries), data), engine)
    moments, series = dict(tables["moments"].itertuples(index=False)), tables["series"]
    onset = series.loc[series["year"].isin(_ONSET_YEARS), list(settings.onset.model_dump())]
    found: dict[str, Any] = {"observed": {n: x for n, x in moments.items() if n in STATISTICS}}
    found |= {f"onset.{name}": mean for name, mean in onset.mean().dropna().items()}
    warnings = []
    if missing := [name for name in onset if f"onset.{name}" not in found]:
        warnings.append(
            f"the files have no {', '.join(missing)} for 2009-10, so crisis_onset shows the "
            "job's [onset] figures for them."
        )
    if estimation.targets is None:
        names = [name for name in estimation.DATA if name in moments]
        found["estimation.targets"] = {"moment": names, "value": [moments[n] for n in names]}
    renamed = {f"data_{name}": table for name, table in tables.items()}
    return Findings(renamed, overrides=found, warnings=warnings)


def _reads(keys: Iterable[str]) -> tuple[str, ...]:
    """The files' content counts, and their place does not."""
    return tuple(f"data.{key}" for key in ("checksum", *keys))


STUDIES = {
    "regimes": Study(
        _regimes,
        (*_reads([*ProductivityOptions.model_fields, "column"]), "regimes", *_CHAIN_KEYS),
        "regime_estimates",
        uses_policies=False,
        provides=True,
        pieces=lambda settings: start_pieces(_series(settings), settings.regimes),
        implied=lambda settings: bool(settings.data.files),
    ),
    "cycle": Study(
        _cycle,
        (*_reads(CycleOptions.model_fields), "estimation.targets"),
        "data_moments",
        uses_policies=False,
        provides=True,
    ),
}
