"""One period by search, at all points side by side.

A continuous choice is first scanned at even steps between its limits, and then refined by golden
sections around the best step. Several continuous choices are searched one inside the other.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.own.compiling.scope import Values, dense
from hpcmodels.own.declaring.graph import FEASIBLE
from hpcmodels.own.solving.bellman import Bellman
from hpcmodels.own.solving.policy import SLOPE, VALUE, shape_of

Found = dict[str, Array]  # the value, and the choices that give it

_GOLDEN = (math.sqrt(5) - 1) / 2
_PRECISION = 1e-6  # as a share of the range; the value's error is of the order of its square


def _either(condition: Array, first: Found, second: Found) -> Found:
    return {name: np.where(condition, first[name], second[name]) for name in first}


def _maximise(bellman: Bellman, point: Values, names: Sequence[str], scan: int) -> Found:
    if not names:
        return {VALUE: bellman.objective(point)}
    name, shape = names[0], shape_of(point)
    scope = bellman.economy.scope(bellman.period, point)
    low, high = scope.finite(f"the least {name}"), scope.finite(f"the most {name}")

    def attempt(share: Array | float) -> Found:
        amount = dense((1 - share) * low + share * high, shape)
        return _maximise(bellman, {**point, name: amount}, names[1:], scan) | {name: amount}

    best, centre = attempt(0.0), np.zeros(shape)
    for share in np.linspace(0, 1, scan)[1:]:
        tried = attempt(share)
        better = tried[VALUE] > best[VALUE]
        best, centre = _either(better, tried, best), np.where(better, share, centre)
    step = 1 / (scan - 1)
    left, right = np.maximum(centre - step, 0), np.minimum(centre + step, 1)
    for _ in range(math.ceil(math.log(_PRECISION / (2 * step), _GOLDEN))):
        above = right - centre > centre - left
        trial = centre + (1 - _GOLDEN) * (np.where(above, right, left) - centre)
        tried = attempt(trial)
        better = tried[VALUE] > best[VALUE]
        end = np.where(better, centre, trial)
        left, right = np.where(above == better, end, left), np.where(above == better, right, end)
        best, centre = _either(better, tried, best), np.where(better, trial, centre)
    return best


def _is_open(bellman: Bellman, point: Values) -> Array:
    graph, scope = bellman.economy.graph, bellman.economy.scope(bellman.period, point)
    is_open = scope.number(FEASIBLE) != 0 if FEASIBLE in graph.rules else np.True_
    for name in graph.amounts[:1]:
        is_open = is_open & ~(scope[f"the least {name}"] > scope[f"the most {name}"])
    return dense(is_open, shape_of(point), np.bool_)


def best_choices(bellman: Bellman, point: Values, scan: int) -> Found:
    """At states and one discrete option. Where the option is not open, nothing is evaluated."""
    amounts, is_open = bellman.economy.graph.amounts, _is_open(bellman, point)
    if is_open.all():
        return _maximise(bellman, point, amounts, scan)
    found = {name: np.zeros(is_open.shape) for name in amounts}
    found[VALUE] = np.full(is_open.shape, -np.inf)
    if is_open.any():
        some = {name: np.broadcast_to(v, is_open.shape)[is_open] for name, v in point.items()}
        for name, values in _maximise(bellman, some, amounts, scan).items():
            found[name][is_open] = values
    return found


def _slopes(knots: Array, values: Array) -> Array:
    """Fritsch and Butland's (1984) slopes, which keep the shape of the values."""
    widths = np.diff(knots)
    secants = np.diff(values) / widths
    ends = np.full((len(values), 1), np.nan)
    before, after = np.hstack([ends, secants]), np.hstack([secants, ends])
    share = np.r_[0.5, (widths[:-1] + 2 * widths[1:]) / (3 * (widths[:-1] + widths[1:])), 0.5]
    mean = np.where(before * after > 0, 1 / (share / before + (1 - share) / after), 0.0)
    one_sided = np.where(np.isfinite(before), before, np.where(np.isfinite(after), after, 0.0))
    return np.where(np.isfinite(before) & np.isfinite(after), mean, one_sided)


def update(bellman: Bellman, rows: range, out: Mapping[str, Array]) -> None:
    """Fill `out`, whose arrays are (those rows, options, knots)."""
    economy, lead = bellman.economy, bellman.economy.graph.lead
    states = economy.states_of(rows) | ({lead: economy.nodes[lead][None]} if lead else {})
    for number, option in enumerate(economy.options):
        found = best_choices(bellman, states | option, economy.settings.solver.scan)
        for name, values in found.items():
            out[name][:, number] = values
        if lead:
            out[lead][:, number] = economy.nodes[lead]
            out[SLOPE][:, number] = _slopes(economy.nodes[lead], out[VALUE][:, number])
