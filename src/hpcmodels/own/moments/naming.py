"""From a model's statistics to its moments: single numbers, each with a name."""

import itertools
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.own.declaring.declaration import Function
from hpcmodels.own.declaring.functions import arguments_of, call, place
from hpcmodels.own.economy import Economy
from hpcmodels.own.moments.tally import Tally


def applied(function: Function, economy: Economy, results: Mapping[str, Any]) -> Any:
    """The result of a function of parameters and statistics."""
    known = {**economy.parameters, **results}
    with np.errstate(all="ignore"):
        return call(function, [known[name] for name in arguments_of(function, "")])


def _entries(tally: Tally, name: str, result: Any) -> list[tuple[str, Any]]:
    """Named after the statistic, then the regressor, then the value of each group."""
    if isinstance(result, dict):
        parts = {f"{name}_{regressor}": values for regressor, values in result.items()}
    else:
        parts = {name: result}
    groups = tally.groups[tally.statistics[name].sample].values()
    labels = ["".join(f"_{value:g}" for value in each) for each in itertools.product(*groups)]
    return [
        (part + label, value)
        for part, values in parts.items()
        for label, value in zip(labels, np.ravel(values), strict=True)
    ]


def moments_of(economy: Economy, tally: Tally, results: Mapping[str, Any]) -> dict[str, float]:
    model, wanted = economy.model, economy.graph.measurement.for_moments
    source = place(model.moments) if model.moments else "statistics"
    if model.moments:
        result = applied(model.moments, economy, results)
        if not (isinstance(result, Mapping) and result):
            raise InputError(f"{source} must return a dict of numbers, by name.")
        for name in (name for name, value in result.items() if not isinstance(value, Real)):
            raise InputError(f'{source} must give one number for "{name}".')
        found = list(result.items())
    else:
        found = [(name, economy.parameters[name]) for name in model.prices]
        for name in wanted:
            if model.statistics:
                found += _entries(tally, name, results[name])
            else:
                known = results[name][~np.isnan(results[name])]
                found.append((name, known.mean() if len(known) else np.nan))
    moments = {str(name).lower(): float(value) for name, value in found}
    if len(moments) < len(found):
        raise InputError(f"{source} gives names that are the same, or differ only in their case.")
    return moments
