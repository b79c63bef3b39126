"""The job-file sections of the loan model. The defaults are the paper's estimates and grids."""

import math
from collections import Counter
from typing import Any, Literal, Self, get_args

from pydantic import Field, field_serializer, field_validator, model_validator

from hpcmodels.models.loans import calibration
from hpcmodels.models.loans.contracts import Contract, built_in_contracts
from hpcmodels.models.loans.families import FAMILIES
from hpcmodels.models.loans.studies.estimation import Estimation
from hpcmodels.protocol import settings as shared
from hpcmodels.protocol.settings import Section, TableFile, suggestion
from hpcmodels.smm.stages.settings import EstimableSettings

MOST_POINTS = 50_000_000  # in one age's largest array
GridName = Literal[
    "hours",
    "productivity",
    "debt",
    "wealth",
    "resources",
    "retired_wealth",
    "persistent_nodes",
    "transitory_nodes",
]


def _setting(default: Any, low: float, high: float, description: str) -> Any:
    return Field(default, ge=low, le=high, description=description)


class Parameters(Section):
    frisch: float = _setting(0.149490, 0.001, 1, "Frisch elasticity of hours")
    low_cost_probability: float = _setting(0.153107, 0, 1, "chance of the low adjustment cost")
    wage_level: float = _setting(9.656623, 5, 15, "constant of the log wage in dollars")
    wage_age: float = _setting(0.0645606, 0, 0.5, "its slope in age")
    wage_age_squared: float = _setting(-0.00089206, -0.01, 0, "its curvature in age")
    borrower_level: float = _setting(-0.473353, -2, 0.5, "borrowers' extra constant")
    borrower_age: float = _setting(0.0190630, -0.05, 0.2, "borrowers' extra slope")
    persistence: float = _setting(0.928501, 0, 0.99999, "of productivity")
    sd_persistent: float = _setting(0.224249, 0, 2, "of the shock to productivity")
    sd_transitory: float = _setting(0.149577, 0, 2, "of the one-year wage shock")
    sd_initial: float = _setting(0.568834, 0, 2, "of productivity at 22")
    discount: float = _setting(0.937303, 0.4, 0.99999, "yearly discount factor")
    low_cost: float = _setting(0.00944206, 0, 0.2, "of changing hours, in units of $40,000")
    log10_disutility: float = _setting(0.426075, -5, 3, "scale of the disutility of hours")
    high_cost: float = _setting(0.0797732, 0, 1, "of changing hours; at least low_cost, or inf")
    hours_noise: float = _setting(0.0341528, 0, 0.5, "standard deviation of measurement error")
    risk_aversion: float = _setting(2.23, 0.1, 20, "relative risk aversion; not 1")
    inverse_eis: float | None = _setting(None, 0.1, 20, "equal to risk_aversion if left out")
    gross_return: float = _setting(1.0184, 0.9, 1.2, "on savings")
    borrowing_wedge: float = _setting(0.146, 0, 1, "added to the return when borrowing")
    debt_interest: float = _setting(1.0, 0.9, 1.2, "gross, unless the contract has its own")

    @field_validator("high_cost", mode="wrap")
    @classmethod
    def _may_be_prohibitive(cls, value: Any, validate: Any) -> Any:
        return math.inf if value in (math.inf, "inf") else validate(value)

    @field_serializer("high_cost", when_used="json")
    def _spell_infinity(self, value: float) -> float | str:
        return "inf" if value == math.inf else value  # JSON has no such number

    @property
    def sigma(self) -> float:
        return self.risk_aversion if self.inverse_eis is None else self.inverse_eis

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.high_cost < self.low_cost:
            raise ValueError(f"high_cost ({self.high_cost}) is below low_cost ({self.low_cost})")
        if abs(self.risk_aversion - 1) < 0.01:
            raise ValueError("risk_aversion must differ from 1 by 0.01 or more")
        # In the last year the value is consumption times (1 - β)^(1/(1-σ)). It has to stay well
        # above the floor on values, and well inside the range of a float32.
        if self.sigma == 1 or not -3 < math.log10(1 - self.discount) / (1 - self.sigma) < 12:
            scale = math.log10(1 - self.discount)
            raise ValueError(
                f"inverse_eis (or risk_aversion, if it is left out) is {self.sigma}, too close "
                "to 1, where these preferences have no limit. At this discount factor it must be "
                f"below {1 + scale / 3:.2f} or above {1 - scale / 12:.2f}"
            )
        return self


class Grid(Section):
    wealth: int = _setting(31, 5, 500, "points for workers' wealth")
    retired_wealth: int = _setting(101, 5, 500, "points for retirees' wealth")
    debt: int = _setting(11, 2, 500, "points for the loan balance")
    productivity: int = _setting(21, 3, 500, "points for persistent productivity")
    hours: int = _setting(25, 3, 500, "points for last year's hours")
    resources: int = _setting(64, 8, 2000, "points for cash net of effort, in the saving step")
    persistent_nodes: int = _setting(9, 1, 50, "Gauss-Hermite nodes")
    transitory_nodes: int = _setting(7, 1, 50, "Gauss-Hermite nodes")
    smooth_hours: bool = Field(
        True, description="cubic values on nodes placed for accuracy; false: as in the paper"
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        points = max(self.wealth, self.resources) * self.debt * self.productivity * self.hours
        if points > MOST_POINTS:
            raise ValueError(
                f"max(wealth, resources) x debt x productivity x hours is {points:,} points for "
                f"each age; the limit is {MOST_POINTS:,}"
            )
        return self


class Policy(Section):
    fiscal: Literal["statutory", "smooth"] = Field(
        "statutory", description='taxes and benefits: "statutory" or "smooth"'
    )
    contract_before: str = Field("help_2004", description="the contract until 2004")
    contract_after: str = Field("help_2005", description="the contract from 2005")
    reinflate_2004: bool = Field(False, description="statutory: put 2004 income in 2005 dollars")
    retiree_benefit: bool = Field(True, description="smooth: retirees also get the benefit")


def _require_each_once(column: str, values: list[float], wanted: range) -> None:
    counts = Counter(values)
    for value in wanted:
        if counts[value] != 1:
            raise ValueError(
                f"the table needs one row for each {column} from {wanted[0]} to {wanted[-1]}, "
                f"but has {counts[value]} for {value}"
            )


class Demographics(TableFile):
    age: list[float]
    death_probability: list[float]
    household_scale: list[float]

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        _require_each_once("age", self.age, calibration.ALL_AGES)
        for age, death, scale in zip(*dict(self).values(), strict=True):
            if age in calibration.ALL_AGES[:-2] and not 0 <= death < 1:
                raise ValueError(f"death_probability at age {age:g} must be in [0, 1)")
            if scale <= 0:
                raise ValueError(f"household_scale at age {age:g} must be positive")
        return self


class Cohorts(TableFile):
    year_aged_22: list[float]
    share: list[float]

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        _require_each_once("year_aged_22", self.year_aged_22, calibration.COHORTS)
        if len(self.share) > len(calibration.COHORTS):
            raise ValueError("year_aged_22 must lie between 1963 and 2019")
        if min(self.share) < 0 or sum(self.share) <= 0:
            raise ValueError("a share cannot be negative, nor can all be zero")
        return self


class Population(Section):
    demographics: Demographics | None = Field(
        None, description="a CSV file: age, death_probability, household_scale"
    )
    cohorts: Cohorts | None = Field(None, description="a CSV file: year_aged_22, share")


class Simulation(shared.Simulation):
    people: int = _setting(1_600_000, 10, 1_000_000_000, "10% non-borrowers, then 90% borrowers")
    variance_reduction: bool = Field(
        True, description="the same moments with far less noise; false: a plain simulation"
    )


class Verify(Section):
    states: int = _setting(1000, 10, 100_000, "simulated states to search exhaustively")
    finer: list[GridName] = Field(
        list(get_args(GridName)), description="grids to double, one at a time"
    )


class Compare(Section):
    contracts: list[str] | None = Field(
        None, min_length=1, description="names; if left out, all of them"
    )
    baseline: str = Field("fixed_25", description="for compare and for optimize")
    people: int = _setting(50_000, 100, 1_000_000, "borrowers, for compare and for optimize")


class Optimize(Section):
    families: list[str] = Field(list(FAMILIES), min_length=1)
    fixed_hours: bool = Field(
        True, description="also find the best contracts if hours could not move"
    )


class Settings(EstimableSettings):
    parameters: Parameters = Parameters()
    grid: Grid = Grid()
    policy: Policy = Policy()
    population: Population = Population()
    simulation: Simulation = Simulation()
    estimation: Estimation = Estimation()
    verify: Verify = Verify()
    compare: Compare = Compare()
    optimize: Optimize = Optimize()
    contracts: dict[str, Contract] = Field(
        {}, description="your own contracts, by name; see docs/contracts.md"
    )

    @property
    def known_contracts(self) -> dict[str, Contract]:
        return built_in_contracts() | self.contracts

    def contract(self, regime: int) -> Contract:
        """The contract before (0) or after (1) the reform."""
        name = (self.policy.contract_before, self.policy.contract_after)[regime]
        return self.known_contracts[name]

    @model_validator(mode="after")
    def _names_known_contracts(self) -> Self:
        for name in self.contracts.keys() & built_in_contracts().keys():
            raise ValueError(f"contracts.{name} is built in: give your own another name")
        named = {
            "policy.contract_before": [self.policy.contract_before],
            "policy.contract_after": [self.policy.contract_after],
            "compare.baseline": [self.compare.baseline],
            "compare.contracts": self.compare.contracts or [],
            "optimize.families": self.optimize.families,
        }
        for key, names in named.items():
            kind, known = (
                ("family", list(FAMILIES))
                if key == "optimize.families"
                else ("contract", list(self.known_contracts))
            )
            for name, count in Counter(names).items():
                if name not in known:
                    raise ValueError(
                        f'{key}: there is no {kind} "{name}". {suggestion(name, known)}'
                    )
                if count > 1:
                    raise ValueError(f'{key}: "{name}" is given {count} times')
        return self
