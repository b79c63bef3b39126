"""The statistics that a user can declare.

Each is taken over the person-periods in which `among` is true and all its quantities are known.
With `by` it is an array, with an axis for each name: "period", a state or choice that has a list
of values, or the lag or lead of one. For any other quantity, give its values: {"decade": range(6)}.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

from hpcmodels.errors import InputError
from hpcmodels.own.declaring.declaration import Term, require_values

By: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[float] | None]


@dataclasses.dataclass(frozen=True)
class Statistic:
    """`by` holds each name with its values, or None where the model knows them."""

    kind: str
    terms: tuple[Term, ...]
    among: Term | None = None
    by: tuple[tuple[str, tuple[float, ...] | None], ...] = ()
    share: float = 0.5


def _statistic(kind: str, terms: Sequence[Term], among: Term | None, by: By) -> Statistic:
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, Sequence | Mapping) and all(isinstance(n, str) for n in names)):
        raise InputError(
            'by must be a name, a list of names, or names with their values, as in {"decade": '
            f"range(6)}}, not {by!r:.60}."
        )
    groups = names if isinstance(names, Mapping) else dict.fromkeys(names)
    for values in (values for values in groups.values() if values is not None):
        require_values(values)
    listed = tuple((n, None if v is None else tuple(map(float, v))) for n, v in groups.items())
    return Statistic(kind, tuple(terms), among, listed)


def mean(x: Term, *, among: Term | None = None, by: By = ()) -> Statistic:
    """The mean of x. That of a yes or a no is a share."""
    return _statistic("mean", [x], among, by)


def total(x: Term, *, among: Term | None = None, by: By = ()) -> Statistic:
    """The sum of x, divided by the number of people at the start. That of 1 counts periods."""
    return _statistic("total", [x], among, by)


def sd(x: Term, *, among: Term | None = None, by: By = ()) -> Statistic:
    """The standard deviation of x, dividing by the number of observations."""
    return _statistic("sd", [x], among, by)


def quantile(x: Term, share: float, *, among: Term | None = None, by: By = ()) -> Statistic:
    """The value that `share` of the observations lie below: 0.5 gives the median."""
    if not (isinstance(share, Real) and 0 < share < 1):
        raise InputError(f"a quantile's share must lie between 0 and 1, not {share!r:.60}.")
    return dataclasses.replace(_statistic("quantile", [x], among, by), share=float(share))


def covariance(x: Term, y: Term, *, among: Term | None = None, by: By = ()) -> Statistic:
    """The covariance of x and y, dividing by the number of observations."""
    return _statistic("covariance", [x, y], among, by)


def correlation(x: Term, y: Term, *, among: Term | None = None, by: By = ()) -> Statistic:
    """The correlation of x and y."""
    return _statistic("correlation", [x, y], among, by)


def regression(
    y: Term, on: Term | Sequence[Term], *, among: Term | None = None, by: By = ()
) -> Statistic:
    """Least squares: a dict of each regressor's coefficient, `constant` and `residual_sd`."""
    regressors = list(on) if isinstance(on, list | tuple) else [on]
    if not 0 < len(regressors) <= 100:
        raise InputError("a regression must have from 1 to 100 regressors.")
    terms: list[Any] = [y, *regressors]
    return _statistic("regression", terms, among, by)
