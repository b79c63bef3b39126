"""The job-file sections of the sovereign-debt model. The defaults are the benchmark economy."""

import math
import os
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from hpcmodels.models.fund.calibration import VARIANTS, EconomyName
from hpcmodels.models.fund.moments.definitions import STATISTICS
from hpcmodels.models.fund.moments.targets import GIPS
from hpcmodels.models.fund.studies.data_settings import Data, Regimes
from hpcmodels.protocol import settings as shared
from hpcmodels.protocol.settings import Section, suggestion
from hpcmodels.smm.stages import settings as smm

MOST_POINTS = 2_000_000  # states times the points of the debt grid, or of the weight grid
MOST_LEVELS, MOST_DEBTS = 501, 5001
_MEAN_LEVEL = 0.3115  # what the stretched rule gives at the defaults

Matrix = list[list[float]]
Positive = Annotated[float, Field(gt=0, le=1e6)]
Experiment = Literal[
    "counterfact",
    "long",
    "longhb",
    "acrisis",
    "transition",
    "impulseneg",
    "impulseneg_g",
    "impulseneg_t",
]


def _require_transitions(name: str, matrix: Matrix, size: int, of: str) -> None:
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise ValueError(f"{name} must have {size} rows of {size} numbers, to match {of}")
    for number, row in enumerate(matrix, 1):
        if min(row) < 0 or abs(sum(row) - 1) > 1e-6:
            raise ValueError(f"row {number} of {name} must be probabilities that sum to 1")


def _require_few_levels(count: int) -> None:
    if count > MOST_LEVELS:
        raise ValueError(f"there would be {count:,} levels; the limit is {MOST_LEVELS}")


class Parameters(Section):
    discount: float = Field(0.945, ge=0.3, le=0.999, description="β, the country's")
    interest: float = Field(0.0248, ge=0.001, le=0.5, description="r, the safe rate")
    labour_share: float = Field(0.566, ge=0.05, le=0.99, description="α in y = θ n^α")
    leisure_curvature: float = Field(0.6887, ge=0.05, le=20, description="σ")
    leisure_weight: float = Field(1.4, ge=0, le=100, description="γ; 0 fixes labour at 1")
    risk_aversion: float = Field(1.0, ge=0.1, le=20, description="1 is log utility")
    effort_cost: float = Field(0.1, ge=1e-4, le=1e3, description="ω in ω e²")
    unmatured_share: float = Field(0.814, ge=0, le=1, description="δ; 0 is one-period debt")
    coupon: float = Field(0.083, ge=0, le=1, description="κ, on bonds that do not mature")
    reentry: float = Field(0.15, ge=0, le=1, description="λ, the chance that exclusion ends")
    penalty: Literal["ceiling", "ceiling_unweighted", "quadratic"] = Field(
        "ceiling", description='in default: "ceiling", "ceiling_unweighted" or "quadratic"'
    )
    default_ceiling: float = Field(0.8099, gt=0, le=10, description="ψ in min(θ, ψ E[θ])")
    loss_linear: float = Field(0.0, ge=-10, le=10, description="a in θ - max(0, aθ + bθ²)")
    loss_quadratic: float = Field(0.0, ge=-10, le=10, description="b in the same")
    default_stigma: float = Field(0.0, ge=0, le=1e6, description="utility lost while excluded")
    spending: list[Annotated[float, Field(ge=0)]] = Field(
        [0.038, 0.029, 0.025], min_length=1, max_length=15, description="g^c, the highest first"
    )
    spending_noise: float = Field(0.0005, ge=0, le=1, description="m̄: iid spending is within ±m̄")
    low_effort_transitions: Matrix = Field(
        [[1.0, 0.0, 0.0], [0.06, 0.94, 0.0], [0.03, 0.04, 0.93]], description="of g^c at e = 0"
    )
    high_effort_transitions: Matrix = Field(
        [[0.93, 0.0466, 0.0234], [0.0, 0.99, 0.01], [0.0, 0.0, 1.0]], description="at e = 1"
    )
    moral_hazard: bool = Field(True, description="false averages the two matrices")
    outside_option: Literal["default", "reentry"] = Field(
        "default", description='on leaving the Fund: "default", or "reentry" with no debt'
    )
    lender_outside: float = Field(0.0, ge=-1e6, le=1e6, description="Z, the Fund's least value")
    taste_shock: float = Field(5e-4, ge=0, le=1, description="ε; keep it positive for long bonds")
    periods_per_year: int = Field(1, ge=1, le=12, description="annualises spreads and defaults")

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.spending != sorted(self.spending, reverse=True):
            raise ValueError("spending must be listed from the highest to the lowest")
        if len(self.spending) > 1:
            for name in ("low_effort_transitions", "high_effort_transitions"):
                _require_transitions(name, getattr(self, name), len(self.spending), "spending")
        if self.risk_aversion != 1 and self.leisure_weight > 0:
            raise ValueError("a risk_aversion other than 1 needs fixed labour: leisure_weight = 0")
        if self.unmatured_share == 1 and self.coupon == 0:
            raise ValueError("a bond that never matures (unmatured_share = 1) needs a coupon")
        return self


class Productivity(Section):
    process: Literal["regimes", "tauchen", "rouwenhorst", "chain"] = Field(
        "regimes", description='"regimes", an AR(1) by "tauchen" or "rouwenhorst", or "chain"'
    )
    nodes: int = Field(9, ge=2, le=MOST_LEVELS, description="for each regime, or for the AR(1)")
    means: list[float] = Field([6.810, 6.969, 7.100], min_length=1, description="μ by regime")
    persistence: list[Annotated[float, Field(gt=-1, lt=1)]] = Field(
        [0.83, 0.82, 0.78], description="ρ by regime"
    )
    shock_sds: list[Positive] = Field([0.0165, 0.0093, 0.0104], description="σ by regime")
    transitions: Matrix = Field(
        [[0.87, 0.13, 0.0], [0.13, 0.68, 0.19], [0.0, 0.08, 0.92]],
        description="between regimes, or between the levels of a chain",
    )
    discretisation: Literal["rouwenhorst", "conditional_moments"] = Field(
        "rouwenhorst", description='of the regimes; "conditional_moments" is far nearer to them'
    )
    level_rule: Literal["stretched", "proportional"] = Field(
        "stretched", description='θ from the regimes\' x: "stretched", or "proportional" to exp(x)'
    )
    mean_level: Positive = Field(_MEAN_LEVEL, description="E[θ] under the proportional rule")
    sd_over_mean: float | None = Field(None, gt=0, le=1, description="rescales the regimes' nodes")
    ar1_persistence: float = Field(0.945, gt=-1, lt=1, description="of log θ")
    ar1_sd: float = Field(0.025, gt=0, le=1, description="of its shock")
    width: float = Field(3.0, gt=0, le=10, description="of Tauchen's grid, in s.d. on each side")
    levels: list[Positive] | None = Field(None, min_length=1, description="θ, for a chain")
    default_levels: list[Positive] | None = Field(
        None, description="θ in default, state by state, in place of parameters.penalty"
    )

    @property
    def count(self) -> int:
        if self.levels:
            return len(self.levels)
        return self.nodes * (len(self.means) if self.process == "regimes" else 1)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if (self.process == "chain") != (self.levels is not None):
            raise ValueError('levels and process = "chain" go together')
        if self.levels:
            _require_transitions("transitions", self.transitions, self.count, "levels")
        if self.process == "regimes":
            if not len(self.means) == len(self.persistence) == len(self.shock_sds):
                raise ValueError("means, persistence and shock_sds need one number for each regime")
            _require_transitions("transitions", self.transitions, len(self.means), "means")
        elif (self.discretisation, self.level_rule) != ("rouwenhorst", "stretched"):
            raise ValueError(
                'discretisation and level_rule need process = "regimes". An AR(1) is one regime'
            )
        if self.level_rule == "stretched" and self.mean_level != _MEAN_LEVEL:
            raise ValueError('mean_level has no effect without level_rule = "proportional"')
        _require_few_levels(self.count)
        if self.default_levels is not None and len(self.default_levels) != self.count:
            raise ValueError(f"default_levels needs {self.count} numbers, one for each level")
        return self


class Grid(Section):
    debts: int = Field(151, ge=3, le=MOST_DEBTS, description="even points for debt")
    min_debt: float = Field(0.0, ge=-1e6, le=0, description="below 0 allows saving")
    max_debt: float = Field(0.3, gt=0, le=1e6, description="the most that can be issued")
    safe_limit: float | None = Field(None, gt=0, description="for safe debt; else max_debt")
    weights: int = Field(201, ge=11, le=5001, description="log-even points for the Pareto weight")
    min_weight: float = Field(0.04, gt=0, le=1e6, description="the weight is also consumption")
    max_weight: float = Field(0.4, gt=0, le=1e6)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.min_weight >= self.max_weight:
            raise ValueError("min_weight must be below max_weight")
        zero = (self.debts - 1) * self.min_debt / (self.min_debt - self.max_debt)
        if abs(zero - round(zero)) > 1e-6:
            raise ValueError(
                "countries re-enter with no debt, so 0 must be one of the debts between min_debt "
                "and max_debt"
            )
        return self


class Solver(Section):
    tolerance: float = Field(1e-7, ge=1e-12, le=1e-2, description="for market values and prices")
    fund_tolerance: float = Field(1e-8, ge=1e-10, le=1e-2, description="for a contract's values")
    price_step: float = Field(0.5, gt=0, le=1, description="how far prices move; 1 is undamped")
    first_prices: Literal["zero", "safe"] = Field(
        "zero", description='"zero" or "safe"; it can decide between equilibria'
    )
    max_iterations: int = Field(5000, ge=1, le=1_000_000, description="for each economy")
    start_from: str | None = Field(None, description="a solved run folder with the same grid sizes")

    @field_validator("start_from")
    @classmethod
    def _absolute(cls, path: str | None, info: ValidationInfo) -> str | None:
        return os.path.abspath(info.context["find_file"](path)) if path and info.context else path


class Scope(Section):
    economies: list[EconomyName] = Field(
        list(get_args(EconomyName)), description="to solve; imd is always among them"
    )

    @field_validator("economies")
    @classmethod
    def _imd_first(cls, names: list[EconomyName]) -> list[EconomyName]:
        return list(dict.fromkeys(["imd", *names]))


class Simulation(shared.Simulation):
    panel: bool = Field(False, description="also store every country-year of the long-run panels")
    countries: int = Field(5000, ge=1, le=10_000_000, description="in each panel")
    burn_in: int = Field(300, ge=1, le=100_000, description="periods before the long run")
    periods: int = Field(100, ge=5, le=2000, description="over which statistics are taken")
    smoothing: float = Field(6.25, gt=0, le=1e7, description="of the HP filter")
    skip_after_exclusion: int = Field(
        0, ge=0, le=1000, description="periods left out of debt and spread statistics"
    )


class Paths(Section):
    experiments: list[Experiment] = Field(list(get_args(Experiment)), description="to simulate")
    periods: int = Field(50, ge=2, le=2000, description="of the panels, and of acrisis")
    long_periods: int = Field(200, ge=2, le=10_000, description="of long and longhb")
    wave_periods: int = Field(10, ge=1, le=2000, description="a default this early is in the wave")
    crisis_debt: float = Field(0.96, ge=0, le=100, description="debt over output in counterfact")
    high_debt: float = Field(0.96, ge=0, le=100, description="the same in longhb")
    transition_debt: float = Field(0.96, ge=0, le=100, description="the same in transition")


class Onset(Section):
    """Means over Greece, Italy, Portugal and Spain in 2009-10, from the Commission's AMECO."""

    debt_to_gdp_pct: float = 101.48
    spread_pct: float = 4.04
    primary_surplus_pct: float = -6.09
    spending_to_gdp_pct: float = 19.77


class Welfare(Section):
    debt: float = Field(0.0, ge=0, description="with which the country joins, in units of b")
    safe_limit: float | None = Field(
        None, gt=0, description="of the decomposition's safe debt; else the Fund's capacity"
    )


class Verify(Section):
    finer: bool = Field(True, description="also solve and simulate on grids twice as fine")


class Estimation(smm.Estimation):
    """What the market economy is calibrated to, unless a job names its own targets."""

    SEARCH: ClassVar = {
        "discount": (0.9, 0.97),
        "default_ceiling": (0.7, 0.9),
        "reentry": (0.05, 0.3),
        "effort_cost": (0.03, 0.3),
        "leisure_weight": (1.0, 2.0),
    }
    MOMENTS: ClassVar = tuple(STATISTICS)
    DATA: ClassVar = {name: (GIPS[name], math.nan) for name in ("debt_to_gdp_pct", "spread_pct")}

    free: list[str] | None = Field(["discount", "default_ceiling"], description="names")
    sobol_points: smm.Budget = Field(16, description="0 starts from the job's own parameters")
    starts: int = Field(2, ge=1, le=1000, description="local searches, from the best points")
    tolerance: float = Field(
        0.002, gt=0, le=0.02, description="smallest step, as a share of the box"
    )


class Settings(smm.EstimableSettings):
    parameters: Parameters = Parameters()
    productivity: Productivity = Productivity()
    data: Data = Data()
    regimes: Regimes = Regimes()
    observed: dict[str, float] = {}  # by statistic: the data beside which the model is shown
    grid: Grid = Grid()
    solver: Solver = Solver()
    study: Scope = Scope()
    simulation: Simulation = Simulation()
    paths: Paths = Paths()
    onset: Onset = Onset()
    welfare: Welfare = Welfare()
    verify: Verify = Verify()
    estimation: Estimation = Estimation()

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        p, grid = self.parameters, self.grid
        count = self.productivity.count
        if self.data.files:
            if self.productivity.process != "regimes" or self.productivity.default_levels:
                raise ValueError(
                    "data.files give the productivity process, so leave out productivity.process "
                    "and productivity.default_levels"
                )
            count = self.productivity.nodes * self.regimes.regimes
            _require_few_levels(count)
        for name in (name for name in self.observed if name not in STATISTICS):
            raise ValueError(f'observed: "{name}" is no statistic. {suggestion(name, STATISTICS)}')
        points = count * len(p.spending) * max(grid.debts, grid.weights)
        if points > MOST_POINTS:
            raise ValueError(f"the grids have {points:,} points; the limit is {MOST_POINTS:,}")
        if self.welfare.debt > grid.max_debt:
            raise ValueError(f"welfare.debt is above grid.max_debt ({grid.max_debt})")
        if not all(VARIANTS[name].is_market for name in self.study.economies):
            otherwise = 'or solve the market alone, with study.economies = ["imd"]'
            if p.risk_aversion != 1:
                raise ValueError(
                    f"the Fund needs parameters.risk_aversion = 1: set it, {otherwise}"
                )
            if p.discount * (1 + p.interest) >= 1:
                raise ValueError(
                    "the Fund needs an impatient country: lower parameters.discount below "
                    f"1/(1 + interest) = {1 / (1 + p.interest):.4f}, {otherwise}"
                )
        return self
