"""The job-file sections of the scarring model. The defaults are the paper's values and grids."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hpcmodels.io.tables.writer import Format
from hpcmodels.models.scarring.calibration import ALL_DELTAS, EGM_DELTAS
from hpcmodels.models.scarring.studies.estimation import Estimation
from hpcmodels.protocol import settings as shared
from hpcmodels.protocol.settings import Section
from hpcmodels.smm.stages.settings import EstimableSettings

MOST_POINTS = 2_000_000  # cash x productivity x match
MOST_PANEL_PEOPLE = 50_000  # times the number of lambdas
EducationName = Literal["low", "high"]


def _setting(default: Any, low: float, high: float, description: str) -> Any:
    return Field(default, ge=low, le=high, description=description)


def _distinct(values: list[Any]) -> list[Any]:
    if not values:
        raise ValueError("the list cannot be empty")
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"{value} is listed twice")
    return values


_Distinct = AfterValidator(_distinct)


class Study(Section):
    educations: Annotated[list[EducationName], _Distinct] = Field(
        ["low", "high"], description="the groups to solve and simulate"
    )
    variants: Annotated[list[Literal["baseline", "extended"]], _Distinct] = Field(
        ["baseline", "extended"], description='in "extended", a layoff also lowers productivity'
    )
    lambdas: Annotated[list[Annotated[float, Field(ge=0, le=50)]], _Distinct] = Field(
        [1.0, 3.0], max_length=6, description="how much more recent quarters weigh in experience"
    )


class Education(Section):
    """The defaults are those of the low-education group."""

    job_destruction: float = _setting(0.049, 0, 1, "true chance of a layoff each quarter")
    offer_working: float = _setting(0.67, 0, 1, "chance of an offer when working")
    offer_unemployed: float = _setting(0.76, 0, 1, "chance of an offer when not working")
    sd_productivity: float = _setting(0.095, 0.001, 0.5, "of the shock to productivity")
    sd_match: float = _setting(0.226, 0.001, 1, "of match quality")
    work_disutility: float = _setting(-0.62, -5, 0, "work scales consumption by exp of this")
    work_cost: float = _setting(1088.0, 0, 100_000, "dollars a quarter")
    wage_level: float = _setting(1.0, -5, 5, "constant of the log hourly wage")
    wage_age: float = _setting(0.0486, -0.5, 0.5, "its slope in age")
    wage_age_squared: float = _setting(-0.0004816, -0.01, 0.01, "its curvature in age")


def _like_low(name: str, default: float) -> Any:
    field = Education.model_fields[name]
    low, high = field.metadata
    return _setting(default, low.ge, high.le, field.description or "")


class HighEducation(Education):
    job_destruction: float = _like_low("job_destruction", 0.028)
    offer_working: float = _like_low("offer_working", 0.72)
    offer_unemployed: float = _like_low("offer_unemployed", 0.82)
    sd_productivity: float = _like_low("sd_productivity", 0.106)
    sd_match: float = _like_low("sd_match", 0.229)
    work_disutility: float = _like_low("work_disutility", -0.55)
    work_cost: float = _like_low("work_cost", 1213.0)
    wage_level: float = _like_low("wage_level", 0.642)
    wage_age: float = _like_low("wage_age", 0.0829)
    wage_age_squared: float = _like_low("wage_age_squared", -0.0007768)


class Parameters(Section):
    risk_aversion: float = _setting(1.5, 1.05, 5, "relative risk aversion")
    interest_rate: float = _setting(0.015, 0, 0.2, "yearly")
    discount: float | None = _setting(None, 0.5, 1, "quarterly; 1 / gross return if left out")
    disability_award: float = _setting(0.5, 0, 1, "chance that an application succeeds")
    ui_replacement: float = _setting(0.75, 0, 1, "unemployment insurance, as a share of earnings")
    ui_cap: float | None = _setting(None, 0, 1e9, "on that insurance; none if left out")
    low: Education = Education()
    high: HighEducation = HighEducation()


class Grid(Section):
    method: Literal["grid", "egm"] = Field(
        "grid", description='"grid" (the paper\'s) or "egm" (continuous consumption)'
    )
    deltas: Annotated[list[Annotated[float, Field(ge=0, le=1)]], _Distinct] | None = Field(
        None,
        max_length=1001,
        description="perceived layoff rates; if left out, 0, 0.01, ..., 1 (12 of them for egm)",
    )
    cash: int = _setting(510, 5, 10_000, "even points for cash, in the grid method")
    cash_min: float = _setting(1000.0, 1, 1e6, "the first of them; at least their spacing")
    cash_max: float = _setting(500_000.0, 1000, 1e8, "the last; at least the highest income")
    egm_cash: int = _setting(200, 10, 5000, "points for cash, in the egm method")
    match: int = _setting(11, 2, 51, "points for match quality")
    baseline_productivity: int = _setting(11, 3, 201, "points; their number is part of the model")
    extended_productivity: int = _setting(61, 3, 201, "the same, for the extended variant")

    @property
    def nodes(self) -> tuple[float, ...]:
        """The perceived rates, in increasing order."""
        return tuple(sorted(self.deltas or (ALL_DELTAS if self.method == "grid" else EGM_DELTAS)))

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.cash_max <= self.cash_min:
            raise ValueError(f"cash_max ({self.cash_max:g}) must be above cash_min")
        return self


class Storage(shared.Storage):
    compress: bool = Field(True, description="smaller on disk, but decoded instead of mapped")


class Simulation(shared.Simulation):
    people: int = _setting(10_000, 10, 1_000_000, "in each education group")
    scar_after_50: bool = Field(
        True, description="false, as in the paper's tables: late layoffs leave productivity alone"
    )
    panel: bool = Field(False, description="also write every person-quarter, under panels/")
    panel_formats: Annotated[list[Format], _Distinct] = Field(
        ["parquet"], description='any of "csv", "parquet" and "stata"'
    )

    @model_validator(mode="after")
    def _formats_are_used(self) -> Self:
        if not self.panel and self.panel_formats != ["parquet"]:
            raise ValueError("panel_formats has no effect without simulation.panel = true")
        return self


class Verify(Section):
    problems: int = _setting(1000, 10, 100_000, "saving problems to search in full, for each case")
    other_method: bool = Field(True, description="also redo the regressions by the other method")


class Settings(EstimableSettings):
    storage: Storage = Storage()
    simulation: Simulation = Simulation()
    study: Study = Study()
    parameters: Parameters = Parameters()
    grid: Grid = Grid()
    verify: Verify = Verify()
    estimation: Estimation = Estimation()

    @model_validator(mode="after")
    def _grid_fits(self) -> Self:
        grid = self.grid
        nodes = max(getattr(grid, f"{variant}_productivity") for variant in self.study.variants)
        points = (grid.cash if grid.method == "grid" else grid.egm_cash) * nodes * grid.match
        if points > MOST_POINTS:
            raise ValueError(
                f"grid: cash x productivity x match is {points:,} points; "
                f"the limit is {MOST_POINTS:,}"
            )
        return self

    @model_validator(mode="after")
    def _panel_fits(self) -> Self:
        most = MOST_PANEL_PEOPLE // len(self.study.lambdas)
        if self.simulation.panel and self.simulation.people > most:
            raise ValueError(
                f"simulation.panel: with these study.lambdas, panels are written for at most "
                f"{most:,} people"
            )
        return self

    @model_validator(mode="after")
    def _estimates_simulated_groups(self) -> Self:
        named = [*(self.estimation.free or ()), *self.estimation.data]
        for left_out in {"low", "high"}.difference(self.study.educations):
            for name in (n for n in named if n.startswith((f"{left_out}.", f"{left_out}_"))):
                raise ValueError(f'estimation: "{name}" needs "{left_out}" in study.educations')
        return self
