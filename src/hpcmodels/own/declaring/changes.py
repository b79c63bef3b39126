"""Parameters that take other values than the job's: beliefs, surprises, and the limits of prices.

Each value is a term of the parameters: a number, a parameter's name, or a plain function.
"""

import inspect
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.own.declaring.declaration import MOST_PERIODS, Model, Price
from hpcmodels.own.declaring.functions import arguments_of, call, place
from hpcmodels.protocol.settings import AnySettings, suggestion, with_overrides


def reads(term: Any) -> tuple[str, ...]:
    if inspect.isfunction(term):
        return arguments_of(term, "")
    return (term,) if isinstance(term, str) else ()


def terms(model: Model) -> list[tuple[str, str, Any]]:
    """Every such term, after the part of the model that holds it and the parameter it is for."""
    found = [("beliefs", name, term) for name, term in model.beliefs.items()]
    for period, changes in model.surprises.items():
        found += [(f"surprises[{period}]", name, term) for name, term in changes.items()]
    return found + [("prices", n, end) for n, p in model.prices.items() for end in (p.low, p.high)]


def check(model: Model) -> None:
    for part in ("prices", "beliefs", "surprises"):
        if not isinstance(getattr(model, part), Mapping):
            raise InputError(f"{part} must be a dict.")
    last = (model.periods or MOST_PERIODS) - 1
    for period, changes in model.surprises.items():
        if not (isinstance(period, Integral) and 1 <= period <= last) or not isinstance(
            changes, Mapping
        ):
            raise InputError(
                f"surprises must give periods from 1 to {last:,}, each with the parameters that "
                'change then, as in {10: {"tax": 0.3}}.'
            )
    for name, price in model.prices.items():
        if not isinstance(price, Price) or np.ndim(model.parameters.get(name, 0)):
            raise InputError(f"the price {name} must be one number, and be made by own.Price.")
    for part, name, term in terms(model):
        for used in (used for used in (name, *reads(term)) if used not in model.parameters):
            reader = place(term) if inspect.isfunction(term) and used != name else part
            raise InputError(
                f'{reader} names "{used}", which is not a parameter. '
                f"{suggestion(str(used), model.parameters)}"
            )


def value_of(term: Any, name: str, part: str, parameters: Mapping[str, Any]) -> Any:
    """A number or a list, as the parameter `name` is."""
    value = parameters[term] if isinstance(term, str) else term
    if inspect.isfunction(term):
        value, part = call(term, [parameters[read] for read in reads(term)]), place(term)
    array, shape = np.asarray(value), np.shape(parameters[name])
    if not (array.dtype.kind in "iuf" and array.shape == shape and np.isfinite(array).all()):
        form = f"a list of {shape[0]} numbers" if shape else "a finite number"
        raise InputError(f"{part} must give {form} for {name}, not {value!r:.60}.")
    return array.astype(float).tolist()


def _changed(
    settings: AnySettings, changes: Mapping[str, Any], part: str, base: Any
) -> AnySettings:
    values = base.parameter_values()
    return with_overrides(
        settings, {f"parameters.{n}": value_of(t, n, part, values) for n, t in changes.items()}
    )


def truths(model: Model, settings: AnySettings) -> dict[int, AnySettings]:
    """The settings from period 0, and from each surprise on."""
    found, now = {0: settings}, settings
    for period, changes in sorted(model.surprises.items()):
        now = found[int(period)] = _changed(now, changes, f"surprises[{period}]", settings)
    return found


def believed(model: Model, truth: AnySettings) -> AnySettings:
    return _changed(truth, model.beliefs, "beliefs", truth)
