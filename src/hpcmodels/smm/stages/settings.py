"""The [estimation], [inference], [profile] and [sweep] sections of a job."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from hpcmodels.protocol.settings import (
    Section,
    Settings,
    TableFile,
    flatten,
    is_table,
    suggestion,
    table_source,
)
from hpcmodels.smm.weighting import Scheme

MOST_POINTS = 100_000
Value = TypeVar("Value")
# TOML reads an unquoted dotted key as nested tables.
Dotted = Annotated[
    dict[str, Value], BeforeValidator(lambda v: flatten(v) if isinstance(v, dict) else v)
]
Interval = Annotated[list[float], Field(min_length=2, max_length=2)]
Budget = Annotated[int, Field(ge=0, le=MOST_POINTS)]
_RETIRED: dict[str, Any] = {"retired": True}  # accepted, but not offered in a new job file


class Targets(TableFile):
    moment: list[str]
    value: list[float]
    std_error: list[float] = []

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        _require_distinct("the moment", (name.lower() for name in self.moment))
        if any(error < 0 for error in self.std_error):
            raise ValueError("a std_error cannot be negative")
        return self


class Covariance(TableFile):
    """A square table: a `moment` column, and then a column for each moment."""

    moment: list[str]
    matrix: list[list[float]]

    @model_validator(mode="before")
    @classmethod
    def _read(cls, value: Any, info: ValidationInfo) -> Any:
        if not is_table(value):
            return value
        from hpcmodels.io.tables.reader import read_columns

        path = table_source(value, info)
        names = [name.lower() for name in read_columns(path, {"moment": str}, ())["moment"]]
        _require_distinct("the moment", names)
        columns = read_columns(path, {"moment": str} | dict.fromkeys(names, float), ())
        return {"moment": names, "matrix": [columns[name] for name in names]}

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        matrix = np.array(self.matrix)
        scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
        if (np.abs(matrix - matrix.T) > 1e-6 * scale).any():
            raise ValueError("the covariance matrix is not symmetric")
        return self


class Level(Section):
    """A cheap version of the model. A whole number in `set` never exceeds the job's own."""

    set: Dotted[Any] = {}
    leave_out: list[str] = []  # moments that are too noisy at this size
    evaluations: Budget | None = None  # the most for each local search


class Estimation(Section):
    SEARCH: ClassVar[Mapping[str, tuple[float, float]]] = {}  # the box of the global stage
    MOMENTS: ClassVar[tuple[str, ...]] = ()  # the names that targets may have, if they are fixed
    DATA: ClassVar[Mapping[str, tuple[float, float]]] = {}  # built-in targets and standard errors
    IMPORTANCE: ClassVar[Mapping[str, float]] = {}  # built-in weights
    DATA_SIZE: ClassVar[float | None] = None

    free: list[str] | None = Field(None, description="names; if left out, all with a search box")
    bounds: Dotted[Interval] = Field({}, description="such as { discount = [0.9, 0.99] }")
    targets: Targets | None = Field(None, description="a CSV file: moment, value, std_error")
    covariance: Covariance | None = Field(None, description="a CSV file: the targets' covariance")
    leave_out: list[str] = Field([], description="targets that are shown but not matched")
    weighting: Scheme = Field("arc_percent", description='or "identity", "diagonal", "full"')
    weights: dict[str, Annotated[float, Field(ge=0)]] = Field(
        {}, description="by moment, for arc_percent"
    )
    seed: int = Field(0, ge=0, description="of the Sobol points")
    sobol_points: Budget | None = Field(
        None, description="8 or more for each parameter; 0 starts from the job's own values"
    )
    starts: int = Field(4, ge=1, le=1000, description="local searches, from the best points")
    concurrent_starts: int = Field(2, ge=1, le=1000, description="searches that run side by side")
    levels: list[Level] = Field([], max_length=10, description="cheap versions to search first")
    evaluations: Budget | None = Field(None, description="the most for a local search at full size")
    tolerance: float = Field(
        1e-6, gt=0, le=0.02, description="smallest step, as a share of the box"
    )
    precision: float = Field(0.0, ge=0, le=1, description="or in standard errors, if that is more")
    refinement: Budget = Field(0, json_schema_extra=_RETIRED)  # adds to the last search's budget
    method: Literal["least_squares", "nelder_mead"] = Field(
        "least_squares", json_schema_extra=_RETIRED
    )

    @property
    def free_names(self) -> list[str]:
        return list(self.SEARCH) if self.free is None else self.free

    @property
    def data(self) -> Mapping[str, tuple[float, float]]:
        """Each target and its standard error, which is NaN if unknown."""
        if self.targets is None:
            return self.DATA
        errors = self.targets.std_error or [math.nan] * len(self.targets.value)
        rows = zip(self.targets.moment, self.targets.value, errors, strict=True)
        return {name.lower(): (value, error) for name, value, error in rows}

    @property
    def matched(self) -> list[str]:
        return [name for name in self.data if name not in self.leave_out]

    @property
    def importance(self) -> Mapping[str, float]:
        return self.IMPORTANCE

    @model_validator(mode="after")
    def _names_known_moments(self) -> Self:
        known = self.MOMENTS or tuple(self.data)
        for name in (name for name in self.leave_out if known and name not in known):
            raise ValueError(f'leave_out: "{name}" is not a target. {suggestion(name, known)}')
        named = {
            "targets": self.data,
            "weights": self.weights,
            "levels": [name for level in self.levels for name in level.leave_out],
        }
        for key, names in named.items():
            for name in names:
                if self.MOMENTS and name not in self.MOMENTS:
                    raise ValueError(
                        f'{key}: "{name}" is not a moment. {suggestion(name, self.MOMENTS)}'
                    )
        return self


class Inference(Section):
    step: float = Field(
        1 / 80, gt=0, le=0.25, description="for the Jacobian, as a share of the box"
    )
    width: float = Field(0.15, gt=0, le=0.5, description="the longest step, if moments are rough")
    data_size: float | None = Field(
        None, gt=0, description="the sample behind the targets, if noise cannot be measured"
    )
    pairs: int = Field(0, ge=0, le=10_000, json_schema_extra=_RETIRED)


class Profile(Section):
    parameters: list[str] | None = Field(None, description="names; if left out, all free ones")
    points: int = Field(5, ge=1, le=100, description="the most fits on each side of an estimate")
    values: Dotted[Annotated[list[float], Field(min_length=1, max_length=1000)]] = Field(
        {}, description="or your own, as in { discount = [0.92, 0.94] }"
    )


class Sweep(Section):
    grid: Dotted[Annotated[list[float], Field(min_length=1)]] = Field(
        {}, description="every combination, as in { discount = [0.92, 0.94] }"
    )
    points: list[Dotted[float]] = Field([], description="or a list, as in [{ discount = 0.92 }]")
    slices: list[float] = Field(
        [-0.1, -0.05, 0.05, 0.1],
        min_length=1,
        description="or each free parameter in turn, by these shares of its box",
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        count = math.prod(map(len, self.grid.values())) + len(self.points)
        if count > MOST_POINTS:
            raise ValueError(f"there are {count:,} points; the limit is {MOST_POINTS:,}")
        return self


def _require_distinct(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f'{what} "{name}" is given {count} times')


def _real_fields(section: pydantic.BaseModel) -> Iterator[tuple[str, tuple[float, float]]]:
    for name, field in type(section).model_fields.items():
        if isinstance(inner := getattr(section, name), pydantic.BaseModel):
            yield from ((f"{name}.{key}", limits) for key, limits in _real_fields(inner))
        elif field.annotation in (float, float | None):
            limit = {
                k: getattr(m, k)
                for m in field.metadata
                for k in ("ge", "gt", "le", "lt")
                if hasattr(m, k)
            }
            low = limit.get("ge", limit.get("gt", -math.inf) + 1e-9)
            yield name, (low, limit.get("le", limit.get("lt", math.inf) - 1e-9))


class EstimableSettings(Settings):
    parameters: Any
    estimation: Estimation = Estimation()
    inference: Inference = Inference()
    profile: Profile = Profile()
    sweep: Sweep = Sweep()

    def valid_ranges(self) -> dict[str, tuple[float, float]]:
        """Each real-valued parameter, with the range that a job may give it."""
        return dict(_real_fields(self.parameters))

    @model_validator(mode="after")
    def _names_known_parameters(self) -> Self:
        valid, estimation = self.valid_ranges(), self.estimation
        named = {
            "estimation.free": estimation.free_names,
            "estimation.bounds": estimation.bounds,
            "profile.parameters": self.profile.parameters or [],
            "profile.values": self.profile.values,
            "sweep.grid": self.sweep.grid,
            "sweep.points": [name for point in self.sweep.points for name in point],
        }
        for key, names in named.items():
            for name in names:
                if name not in valid:
                    raise ValueError(
                        f'{key}: "{name}" is not a parameter. {suggestion(name, valid)}'
                    )
        _require_distinct("estimation.free: the parameter", estimation.free_names)
        for name in estimation.free_names:
            if name not in estimation.SEARCH and name not in estimation.bounds:
                raise ValueError(
                    f'estimation.free: give "{name}" a range, as '
                    f"estimation.bounds.{name} = [low, high]"
                )
        for name, (low, high) in estimation.bounds.items():
            if not valid[name][0] <= low < high <= valid[name][1]:
                raise ValueError(
                    f"estimation.bounds.{name} must rise, and lie within "
                    f"[{valid[name][0]:g}, {valid[name][1]:g}]"
                )
        return self

    @model_validator(mode="after")
    def _can_profile(self) -> Self:
        for name in self.profile.parameters or []:
            if name not in (*self.estimation.free_names, *self.profile.values):
                raise ValueError(
                    f'profile.parameters: "{name}" is not estimated, so list its values, as '
                    f"profile.values.{name} = [...]"
                )
        return self
