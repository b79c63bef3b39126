"""The welfare of those who start life, and a gain in it as a share of consumption.

Welfare is the utility that people truly get until their plans are right, and their value from
there. Without beliefs or surprises, that is their value in period 0.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.compiling.scope import Scope, Values, dense
from hpcmodels.own.declaring.graph import BEQUEST, DISCOUNT, INVERSE_EIS, TERMINAL, UTILITY
from hpcmodels.own.economy import Economy
from hpcmodels.own.lotteries import index_of
from hpcmodels.own.risk import Risk
from hpcmodels.own.simulating.plans import Plans
from hpcmodels.own.simulating.population import BATCHES, block_of
from hpcmodels.own.simulating.simulation import Cohort, periods_of
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import suggestion

_PRECISION = 1e-7  # in the log of the factor on consumption
_MOST_LOG = 3.0  # beyond a factor of 20, no amount of consumption is taken to be equivalent


def means(plans: Plans, engine: Engine, sums: Callable[[range], Sequence[float]]) -> Array:
    """Per person: a first row for everyone, and then one without each batch."""
    people = plans.economy.settings.simulation.people
    size = block_of(plans.economy, people, BATCHES)

    @np.errstate(all="ignore")
    def block(first: int) -> list[float]:
        some = range(first, min(first + size, people))
        return [len(some), *map(float, sums(some))]

    blocks = np.array(engine.spread(block, range(0, people, size), "welfare"))
    batches = [blocks[n::BATCHES].sum(axis=0) for n in range(min(BATCHES, len(blocks)))]
    totals = blocks.sum(axis=0) - np.array([0 * batches[0], *batches])
    with np.errstate(all="ignore"):
        return np.asarray(totals[:, 1:] / totals[:, :1])


def _discounted(plans: Plans, people: range) -> Iterator[tuple[int, Scope, Array]]:
    """Each period, with the product of the discounts so far of those who are there."""
    cohort, weights = Cohort(plans, people), np.ones(len(people))
    for period, scope in enumerate(cohort.lives()):
        there = slice(None) if cohort.present is None else cohort.present
        yield period, scope, weights[there]
        weights[there] *= scope[DISCOUNT]


def _states(economy: Economy, scope: Scope) -> Values:
    names = [*economy.nodes, *economy.graph.seen, *map(index_of, economy.nodes)]
    return {name: scope[name] for name in names if name in scope}


def _value(plans: Plans, period: int, scope: Scope) -> tuple[Array, Array]:
    """The value as people see it, and the mean taste shock of the option that they take."""
    solution = plans.solution(period)
    scale = solution.economy.taste_shock
    value, chances = solution.menu(period, _states(plans.economy, scope)).weigh(scale)
    return value, -scale * (chances * np.log(np.where(chances > 0, chances, 1.0))).sum(axis=0)


def _left_behind(economy: Economy, period: int, scope: Scope) -> Array | float:
    """What follows a period, besides the next one."""
    rules, ends, survival = (
        economy.graph.rules,
        period + 1 == economy.model.periods,
        economy.survival(scope),
    )
    staying = 0.0 if ends and TERMINAL not in rules else 1.0 if survival is None else survival
    left = np.where(staying < 1, (1 - staying) * scope[BEQUEST], 0.0) if BEQUEST in rules else 0.0
    if ends and TERMINAL in rules:
        return np.asarray(
            left + staying * economy.scope(period + 1, economy.next_states(scope))[TERMINAL]
        )
    return left


def welfare(plans: Plans, engine: Engine) -> Array:
    """The rows of `means`."""
    model, periods = plans.economy.model, periods_of(plans.economy)
    settled = max(period for period in plans.solutions if period < periods)
    if model.beliefs:
        settled = periods if model.periods else periods - 1
    if plans.economy.risk:  # utility does not add up over periods
        settled = 0

    def sums(people: range) -> list[float]:
        total = 0.0
        for period, scope, weights in itertools.islice(_discounted(plans, people), settled + 1):
            economy, taste = plans.truth(period), np.zeros(())
            if period == settled or economy.taste_shock:
                value, taste = _value(plans, period, scope)
            if period < settled:
                later = scope[DISCOUNT] * _left_behind(economy, period, scope)
                value = scope[UTILITY] + taste + later
            total += (weights * value).sum()
        return [total]

    return means(plans, engine, sums)[:, 0]


def measure_of_gain(economy: Economy) -> str:
    """The quantity of which a gain is a share, or nothing if the model has none."""
    graph, named = economy.graph, economy.settings.compare.consumption
    read = graph.measurement.behind([UTILITY])[1:]
    known = [name for name in read if name in graph.rules or name in graph.amounts]
    if named and named not in known:
        raise InputError(
            f'compare.consumption is "{named}", which is no continuous choice or function that '
            f"utility reads. {suggestion(named, known) if known else ''}".rstrip()
        )
    return next((name for name in (named, graph.consumption, "consumption") if name in known), "")


def _gains(plans: Plans, engine: Engine, name: str, logs: Array) -> Array:
    """The welfare added by each factor exp(logs) on all consumption, with choices held fixed."""
    graph, periods = plans.economy.graph, periods_of(plans.economy)
    behind = graph.measurement.behind([UTILITY])
    held = [key for key in behind if name not in graph.reads(key, {name})]
    # What is saved stays as it is, though the model computes it from consumption.
    held += [key for key in ("saving", *(f"next_{s}" for s in graph.model.states)) if key in behind]

    def sums(people: range) -> Array:
        total = now = np.zeros(len(logs))
        masses = [math.inf]
        for period, scope, weights in _discounted(plans, people):
            given, utility = {key: scope[key] for key in held}, scope[UTILITY]
            scaled = (
                plans.truth(period).scope(period, given, {name: scope[name] * math.exp(log)})
                for log in logs
            )
            now = np.array([(weights * (each[UTILITY] - utility)).sum() for each in scaled])
            total = total + now
            masses.append(weights.sum())
        if not graph.model.periods and len(masses) > periods:  # the last period goes on for ever
            ratio = (weights * dense(scope[DISCOUNT], weights.shape)).sum() / masses[-1]
            total = total + now * ratio / (1 - ratio)
        return total

    return np.asarray(means(plans, engine, lambda people: sums(people).tolist())[0])


def equivalents(plans: Plans, engine: Engine, name: str, gains: Array) -> tuple[Array, Array]:
    """The logs of the factors on consumption that are worth `gains`, and welfare's slopes there.

    Each pass fits a + b exp(c x) to three factors, which is exact for utility that is a power.
    """
    logs, step = np.zeros(len(gains)), 1e-3
    for _ in range(20):
        points = logs + np.array([[-step], [0.0], [step]])
        distinct, where = np.unique(points, return_inverse=True)
        below, here, above = _gains(plans, engine, name, distinct)[where].reshape(points.shape)
        with np.errstate(all="ignore"):
            bend = np.log((above - here) / (here - below)) / step
            slopes = (above - below) / (2 * step)
            linear = (gains - here) / slopes
            move = np.where(np.abs(bend) < 1e-6, linear, np.log1p(bend * linear) / bend)
        move = np.where(np.isfinite(move), move, np.sign(linear))
        logs, is_open = logs + move, np.abs(move) > _PRECISION
        lost = ~(np.abs(logs) < _MOST_LOG)
        logs[lost] = 0.0
        if not (is_open & ~lost).any():
            break
        gains = np.where(lost, np.nan, gains)
    return np.where(is_open | lost, np.nan, logs), slopes


def homothetic(risk: Risk, economy: Economy, levels: Array) -> tuple[Array, Array]:
    """`equivalents` under Epstein-Zin preferences, where U is in proportion to consumption."""
    if not risk.sign:
        horizon = economy.model.periods or math.inf
        slope = 1 - float(economy.scope(0)[DISCOUNT]) ** horizon
        return (levels - levels[0]) / slope, np.full(len(levels), slope)
    power = 1 - float(economy.scope(0)[INVERSE_EIS])
    return np.log(levels / levels[0]) / power, power * levels
