"""From series to an estimated regime-switching process and its finite chain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.options import RegimeOptions
from hpcmodels.empirics.regimes import search, tables
from hpcmodels.empirics.regimes.inference import with_stationary_start
from hpcmodels.empirics.regimes.levels import stretched_levels
from hpcmodels.empirics.regimes.plain import Estimate, Panel, log_likelihood
from hpcmodels.errors import InputError, note
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.solve import chains

NOT_ADMISSIBLE = (
    "no optimum is admissible: in each, a regime is rare or has its mean far from the data."
)


class ChainRule(NamedTuple):
    """How an estimate becomes a chain. `rescale` gives it the sample's s.d. over mean."""

    nodes: int
    rescale: bool
    discretisation: str
    levels: Callable[[chains.Chain], Array] = stretched_levels


def start_pieces(series: pd.DataFrame, options: RegimeOptions) -> Pieces:
    panel = tables.panel_of(series, options)

    def work(batch: int, engine: Engine) -> list[search.Optimum]:
        starts = search.random_starts(panel, options, batch)
        return search.optima_from(panel, starts, options, engine.team)

    return Pieces("starts", search.batches(options), work)


def process_of(estimate: Estimate) -> chains.Regimes:
    return chains.Regimes(*estimate[:3], estimate.transitions)


def _sample_moments(series: pd.DataFrame) -> chains.Moments:
    values = series["value"]
    before = values.groupby(series["country"]).shift()
    return chains.Moments(values.mean(), values.std(), values.corr(before))


def _chain_tables(
    series: pd.DataFrame, estimate: Estimate, rule: ChainRule
) -> dict[str, pd.DataFrame]:
    sample, process = _sample_moments(series), process_of(estimate)
    nodes, ratio = rule.nodes, sample.sd / sample.mean if rule.rescale else None
    chain = chains.discretise(process, nodes, ratio, rule.discretisation)
    states = np.arange(len(chain.nodes))
    moments = {
        "sample": sample,
        "process": chains.regime_moments(process),
        "chain": chains.chain_moments(chain),
    }
    with np.errstate(over="ignore"):  # a series that is not a logarithm has no levels
        levels = rule.levels(chain)
    columns = {"state": states, "regime": states // nodes, "node": chain.nodes, "level": levels}
    columns |= {"share": chains.stationary(chain.transitions)}
    columns |= {f"to_{state}": chain.transitions[:, state] for state in states}
    return {
        "process_moments": pd.DataFrame(
            [(name, *row) for name, row in moments.items()], columns=["of", *sample._fields]
        ),
        "chain": pd.DataFrame(columns),
    }


def _fit_table(panel: Panel, estimate: Estimate, optima: list[search.Optimum]) -> pd.DataFrame:
    chosen = next((optimum for optimum in optima if optimum.admissible), optima[0])
    rows = {
        "log_likelihood": log_likelihood(panel, estimate),
        "best_log_likelihood_of_any": optima[0].log_likelihood,
        "observations": len(panel.now),
        "starts_at_estimate": chosen.starts,
        "starts_not_dropped": sum(optimum.starts for optimum in optima),
        "distinct_optima": len(optima),
    }
    return pd.DataFrame({"statistic": list(rows), "value": list(rows.values())})


def estimate_regimes(
    series: pd.DataFrame,
    options: RegimeOptions,
    engine: Engine,
    rule: ChainRule,
    start: Array | None = None,
) -> tuple[Estimate | None, dict[str, pd.DataFrame]]:
    """The best admissible estimate and its tables. With none, the tables show the best of all."""
    panel = tables.panel_of(series, options)
    batches = engine.farm(start_pieces(series, options))
    found = [search.Optimum(*optimum) for batch in batches for optimum in batch]
    if start is not None:
        found += search.optima_from(panel, start[None], options, engine.team)
    optima = search.distinct(found)
    with engine.team.together():
        if not optima:
            raise InputError(
                "no start led to an estimate: each lost a regime, or could not explain some "
                "observation. Use more starts or fewer regimes, and look for outliers."
            )
    chosen = next((optimum for optimum in optima if optimum.admissible), optima[0])
    estimate = tables.estimate_of(chosen, options.regimes)
    if options.initial == "stationary":
        estimate = with_stationary_start(panel, estimate, options)
    if not chosen.converged:
        note("EM was still climbing at its last step. Pass the estimate as a start to go on.")
    result = {
        "regime_estimates": tables.estimates_table(panel, estimate, options),
        "regime_fit": _fit_table(panel, estimate, optima),
        "optima": tables.optima_table(optima, options.regimes),
        "probabilities": tables.probabilities_table(series, panel, estimate),
    }
    if not chosen.admissible:
        return None, result
    with engine.team.together():
        return estimate, result | _chain_tables(series, estimate, rule)
