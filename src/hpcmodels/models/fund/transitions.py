"""The laws of motion: productivity, government spending, exclusion and the Pareto weight."""

import functools
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.equations import equation
from hpcmodels.empirics.regimes.levels import proportional_levels, stretched_levels
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.settings import Matrix, Parameters, Productivity
from hpcmodels.solve import chains


class Shocks(NamedTuple):
    """Productivity's transitions, and those of spending, which moves independently of it."""

    transitions: Array
    spending: Array
    high_effort: Array  # Π^h
    gain: Array  # D = Π^h - Π^l
    noise: float


def _normalised(matrix: Matrix) -> Array:
    rows = np.array(matrix, dtype=float)
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


def productivity_levels(section: Productivity, logs: chains.Chain) -> Array:
    if section.level_rule == "proportional":
        return proportional_levels(logs, section.mean_level)
    return stretched_levels(logs)


def productivity_chain(section: Productivity) -> chains.Chain:
    """The levels θ and their transitions. A job's economies share them."""
    return _productivity_chain(section.model_dump_json())


@functools.lru_cache(4)
def _productivity_chain(text: str) -> chains.Chain:
    section = Productivity.model_validate_json(text)
    if section.levels:
        return chains.Chain(np.array(section.levels, float), _normalised(section.transitions))
    if section.process == "regimes":
        by_regime = section.means, section.persistence, section.shock_sds
        means, persistence, sds = (np.array(values, float) for values in by_regime)
        regimes = chains.Regimes(means, persistence, sds, _normalised(section.transitions))
        chain = chains.discretise(
            regimes, section.nodes, section.sd_over_mean, section.discretisation
        )
        return chain._replace(nodes=productivity_levels(section, chain))
    ar1 = section.nodes, section.ar1_persistence, section.ar1_sd
    tauchen = section.process == "tauchen"
    chain = chains.tauchen(*ar1, section.width) if tauchen else chains.rouwenhorst(*ar1)
    return chain._replace(nodes=np.exp(chain.nodes))


def make_shocks(productivity: chains.Chain, p: Parameters) -> Shocks:
    low = high = np.ones((1, 1))
    if len(p.spending) > 1:
        low, high = map(_normalised, (p.low_effort_transitions, p.high_effort_transitions))
    if not p.moral_hazard:
        low = high = (low + high) / 2
    spending = np.array(p.spending, float)
    return Shocks(productivity.transitions, spending, high, high - low, p.spending_noise)


@equation
def low_effort_weight(effort: Any) -> Any:
    """ζ(e): spending moves by π(e) = ζ Π^l + (1 - ζ) Π^h. See also `preferences.best_effort`."""
    return (1 - effort) ** 2


@equation
def effort_effect(effort: Any) -> Any:
    """-ζ'(e), so that π'(e) is this times D."""
    return 2 * (1 - effort)


@equation
def at_effort(effort: Any, high: Any, gain: Any) -> Any:
    """A chance or an expectation, from its value under Π^h and its gain over that under Π^l."""
    return high - low_effort_weight(effort) * gain


@equation
def spending_chance(shocks: Shocks, today: int, tomorrow: int, effort: float) -> Any:
    return at_effort(effort, shocks.high_effort[today, tomorrow], shocks.gain[today, tomorrow])


@equation
def after_exclusion(reentry: float, returning: Any, staying: Any) -> Any:
    """An excluded country's expected value: it returns with no debt, or stays out."""
    return reentry * returning + (1 - reentry) * staying


@equation
def impatience(terms: Terms) -> float:
    """η = β(1 + r)."""
    return terms.discount * (1 + terms.interest)


@equation
def next_weight(terms: Terms, weight: Any, reward: Any) -> Any:
    """x' = η(z + reward), where the reward for the spending that follows is ξ π'(e)/π(e)."""
    return impatience(terms) * (weight + reward)
