"""What an estimation works with: a model's moments, its free parameters and its targets."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import flatten
from hpcmodels.smm.slopes import Limits
from hpcmodels.smm.stages.settings import EstimableSettings, Estimation
from hpcmodels.smm.weighting import Weighting


class Measured(NamedTuple):
    """A model's moments, and the size of its simulation in the unit of `inference.data_size`.

    Attributes:
        noise: Gives `simulate.statistics.jackknife` of the moments, in their order. It is called
            only where the simulation noise is reported.
    """

    moments: Mapping[str, float]
    size: float = math.inf
    noise: Callable[[], Array] | None = None


Measure = Callable[[Any, Engine], Measured]


def fit_table(
    estimation: Estimation, moments: Mapping[str, float], noise: Array | None = None
) -> pd.DataFrame:
    """`moments.csv`: the model beside the data, where there is any."""
    rows = [
        (name, value, *estimation.data.get(name, (np.nan, np.nan)))
        for name, value in moments.items()
    ]
    table = pd.DataFrame(rows, columns=["moment", "model", "data", "std_error"])
    table["simulation_error"] = np.nan if noise is None else np.linalg.norm(noise, axis=0)
    return table


def parameter_values(settings: EstimableSettings) -> dict[str, float]:
    """The job's own parameters by name. One that is left out is NaN."""
    given = flatten(settings.parameters.model_dump(exclude_none=True))
    return {name: given.get(name, math.nan) for name in settings.valid_ranges()}


@dataclass(frozen=True)
class Space:
    """The free parameters. The search box is the unit cube of the methods' coordinates.

    A local search may leave a built-in box, as far as values are valid, but never a job's `bounds`.
    """

    names: list[str]
    origin: Array
    width: Array
    lower: Array
    upper: Array
    current: Array

    @classmethod
    def of(cls, settings: EstimableSettings) -> Self:
        estimation = settings.estimation
        names = estimation.free_names
        if not names:
            raise InputError("estimation.free is empty: name at least one parameter.")
        boxes = {**estimation.SEARCH, **estimation.bounds}
        limits = {**settings.valid_ranges(), **estimation.bounds}
        low, high = np.array([boxes[name] for name in names], dtype=float).T
        lower, upper = np.array([limits[name] for name in names], dtype=float).T
        current = np.array([parameter_values(settings)[name] for name in names])
        return cls(names, low, high - low, lower, upper, current)

    def centred(self) -> Self:
        """With the current values at the point 0."""
        return replace(self, origin=self.current)

    def subset(self, keep: Array) -> Self:
        arrays = (self.origin, self.width, self.lower, self.upper, self.current)
        return type(self)(list(itertools.compress(self.names, keep)), *(a[keep] for a in arrays))

    @property
    def limits(self) -> Limits:
        return Limits(self.scaled(self.lower), self.scaled(self.upper))

    def scaled(self, values: Array) -> Array:
        return np.asarray((values - self.origin) / self.width)

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def at(self, point: Array) -> dict[str, float]:
        return self.named(np.clip(self.origin + self.width * point, self.lower, self.upper))


def make_weighting(estimation: Estimation, names: list[str]) -> Weighting:
    scheme, known = estimation.weighting, estimation.data
    data, errors = np.array([known[name] for name in names]).reshape(-1, 2).T
    covariance = np.diag(errors**2)
    if given := estimation.covariance:
        for name in (name for name in names if name not in given.moment):
            raise InputError(f'estimation.covariance has no row for the target "{name}".')
        rows = [given.moment.index(name) for name in names]
        covariance = np.array(given.matrix)[np.ix_(rows, rows)]
    if scheme == "full" and not given:
        raise InputError('estimation.weighting = "full" needs estimation.covariance.')
    if scheme in ("diagonal", "full"):
        for name in (n for n, v in zip(names, covariance.diagonal(), strict=True) if not v > 0):
            raise InputError(
                f'estimation.weighting = "{scheme}" needs a positive std_error for "{name}".'
            )
    if scheme == "full":
        scale = np.sqrt(covariance.diagonal())
        if np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-10:
            raise InputError(
                "estimation.covariance is not positive definite. If some targets are shares that "
                "add up to a constant, leave one of them out."
            )
    importance = {**estimation.importance, **estimation.weights}
    return Weighting(scheme, data, covariance, np.array([importance.get(n, 1.0) for n in names]))
