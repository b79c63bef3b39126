"""The job-file sections of a user's model, built from its declaration."""

import math
from typing import Any, ClassVar, Self, cast

import numpy as np
import pydantic
from pydantic import Field

from hpcmodels.errors import InputError
from hpcmodels.own.declaring.declaration import MOST_PERIODS, MOST_POINTS
from hpcmodels.own.declaring.graph import Graph
from hpcmodels.own.declaring.vectors import vector_field
from hpcmodels.protocol import settings as shared
from hpcmodels.smm.stages.settings import EstimableSettings

BASELINE = "baseline"


class Solver(shared.Section):
    search: bool = Field(False, description="search, even where endogenous grids are possible")
    scan: int = Field(16, ge=3, le=10_000, description="points that a search tries first")
    reachable: bool | None = Field(
        None, description="solve only reachable states; by default with seen shocks"
    )
    half_draws: bool = Field(False, description="integrate seen shocks over half the Sobol points")


class Iteration(Solver):
    tolerance: float = Field(1e-8, gt=0, description="on the error in value, over 1 + |value|")
    max_iterations: int = Field(5000, ge=1, le=1_000_000)


class Simulation(shared.Simulation):
    people: int = Field(100_000, ge=1, le=10**10)


class EndlessSimulation(Simulation):
    periods: int = Field(200, ge=1, le=MOST_PERIODS)
    long_run: bool | None = Field(None, description="take statistics on the grid, with no noise")
    burn_in: int | None = Field(
        None, ge=0, description="periods that pooled statistics leave out; by default half"
    )

    @pydantic.model_validator(mode="after")
    def _leaves_a_period(self) -> "EndlessSimulation":
        if (self.burn_in or 0) >= self.periods:
            raise ValueError("burn_in must be below periods")
        return self


class Verify(shared.Section):
    states: int = Field(500, ge=1, le=100_000, description="simulated states to check")
    most_loss_pct: float = Field(0.1, gt=0, description="allowed at the 99th percentile")
    finer: bool = Field(True, description="also solve with each grid twice as fine")


class Equilibrium(shared.Section):
    fixed: list[str] = Field([], description="prices to keep at their values under [parameters]")
    tolerance: float = Field(1e-7, ge=1e-14, le=0.01, description="a share of a price's range")


class Compare(shared.Section):
    scenarios: dict[str, dict[str, Any]] = Field(
        {}, description="such as { patient = { discount = 0.98 } }"
    )
    consumption: str | None = Field(None, description="what the welfare gain is a share of")


class Settings(EstimableSettings):
    GRAPH: ClassVar[Graph]

    grid: Any
    solver: Solver
    simulation: Simulation
    verify: Verify = Verify()
    compare: Compare = Compare()

    def free_prices(self) -> list[str]:
        return []

    def scenario(self, name: str) -> Self:
        changes = shared.flatten(self.compare.scenarios[name], "parameters.")
        return shared.with_overrides(self, changes | {"compare.scenarios": {}})

    @pydantic.model_validator(mode="after")
    def _has_sound_scenarios(self) -> Self:
        known = {*self.valid_ranges(), *self.GRAPH.vectors}
        for name, changes in self.compare.scenarios.items():
            where = f"compare.scenarios.{name}"
            if name in (BASELINE, "moment"):
                raise ValueError(f'{where}: "{name}" is already a column. Choose another name')
            for key, value in shared.flatten(changes).items():
                if key not in known:
                    hint = shared.suggestion(key, self.GRAPH.model.parameters)
                    raise ValueError(f'{where}: "{key}" is not a parameter. {hint}')
                shape = np.shape(self.GRAPH.model.parameters.get(key, 0))
                numbers = value if isinstance(value, list) else [value]
                if (
                    not all(type(x) in (int, float) and math.isfinite(x) for x in numbers)
                    or np.shape(value) != shape
                ):
                    form = f"a list of {shape[0]} numbers" if shape else "a number"
                    raise ValueError(f"{where}.{key} must be {form}")
        return self

    def parameter_values(self) -> dict[str, Any]:
        """A number for each parameter, or an array for one that is a list."""
        return {
            name: np.float64(value) if isinstance(value, float) else np.array([v for _, v in value])
            for name, value in self.parameters
        }


class PricedSettings(Settings):
    equilibrium: Equilibrium = Equilibrium()

    def free_prices(self) -> list[str]:
        return [name for name in self.GRAPH.model.prices if name not in self.equilibrium.fixed]

    @pydantic.model_validator(mode="after")
    def _leaves_prices_to_markets(self) -> Self:
        prices, sweep = self.GRAPH.model.prices, self.sweep
        for name in (name for name in self.equilibrium.fixed if name not in prices):
            hint = shared.suggestion(name, prices)
            raise ValueError(f'equilibrium.fixed: "{name}" is not a price. {hint}')
        moved = {
            "estimation.free": self.estimation.free_names,
            "sweep": [*sweep.grid, *(name for point in sweep.points for name in point)],
            "compare.scenarios": [n for each in self.compare.scenarios.values() for n in each],
        }
        for key, names in moved.items():
            for name in (name for name in names if name in self.free_prices()):
                raise ValueError(
                    f"{key} moves {name}, which is a price that the equilibrium sets. To set it "
                    f'yourself, add equilibrium.fixed = ["{name}"]'
                )
        return self


def _section(fields: dict[str, Any]) -> type[shared.Section]:
    for name in fields:
        if hasattr(shared.Section, name):
            raise InputError(f'"{name}" cannot be the name of a setting. Choose another.')
    return pydantic.create_model("Section", __base__=shared.Section, **fields)


def settings_of(graph: Graph) -> type[Settings]:
    model = graph.model
    defaults: dict[str, Any] = dict(model.parameters)
    sections: dict[str, Any] = {
        "parameters": _section(
            {
                name: vector_field(name, value) if name in graph.vectors else (float, float(value))
                for name, value in defaults.items()
            }
        ),
        "grid": _section(
            {
                name: (int, Field(int(grid.points), ge=2, le=MOST_POINTS, description="points"))
                for name, grid in graph.grids.items()
            }
        ),
        "solver": Solver if model.periods else Iteration,
        "simulation": Simulation if model.periods else EndlessSimulation,
    }
    fields: dict[str, Any] = {name: (kind, kind()) for name, kind in sections.items()}
    base = PricedSettings if model.prices else Settings
    settings = cast(type[Settings], pydantic.create_model("Settings", __base__=base, **fields))
    settings.GRAPH = graph
    return settings
