"""The choices behind the macro data tools, shared by the commands and by job files."""

import numbers
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from hpcmodels.errors import InputError

Year = Annotated[int, Field(ge=1000, le=2999)]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Sample(Options):
    countries: list[str] = Field(
        ["GRC", "ITA", "PRT", "ESP"], min_length=1, description="as the files name them"
    )
    first_year: Year = 1980
    last_year: Year = 2015

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if len(self.years) < 5:
            raise ValueError("first_year to last_year must span at least 5 years")
        if len({country.casefold() for country in self.countries}) < len(self.countries):
            raise ValueError("a country is listed twice")
        return self


class CycleOptions(Sample):
    smoothing: float = Field(6.25, gt=0, le=1e9, description="of the HP filter")
    surplus: Literal["edp", "constructed"] = Field(
        "edp", description='the primary surplus: as reported ("edp"), or "constructed" from debt'
    )
    safe_country: str = Field("DEU", description="whose short rate is the safe one")


class ProductivityOptions(Sample):
    measure: Literal["lnp", "lep", "lhp", "lcp", "tfp"] = Field(
        "lnp", description='"lnp", "lep", "lhp", "lcp" or "tfp"'
    )
    labour_share: Literal["pooled", "country", "yearly"] = Field(
        "pooled", description='α: the "pooled" mean, each "country" mean, or its "yearly" value'
    )
    trend: Literal["common", "country"] = Field("common", description='"common" or by "country"')
    slope: Literal["growth", "ols"] = Field("growth", description='mean log "growth", or "ols"')
    trend_until: Year = Field(2009, description="the last year used for the slope")
    normalise: Literal["both", "mean", "sd", "none"] = Field(
        "both", description='what countries are given in common: "both", "mean", "sd" or "none"'
    )


class RegimeOptions(Options):
    regimes: int = Field(3, ge=1, le=8)
    order: int = Field(1, ge=0, le=1, description="1 for an AR(1) in each regime, 0 for none")
    starts: int = Field(50_000, ge=0, le=10_000_000, description="random starts of EM")
    seed: int = Field(1, ge=0, description="fixes the starts")
    least_sd: float = Field(0.002, gt=0, description="the floor of σ")
    least_share: float = Field(
        0.05, ge=1e-6, lt=1, description="of time in each regime, for an admissible estimate"
    )
    initial: Literal["estimated", "stationary"] = Field(
        "estimated", description='the law of the first regime: "estimated" or "stationary"'
    )
    errors: Literal["score", "hessian"] = Field("score", description='"score" or "hessian"')


Chosen = TypeVar("Chosen", bound=Options)


def choose(kind: type[Chosen], given: dict[str, object]) -> Chosen:
    """Take from `given` the options that belong to `kind`, and check them."""
    try:
        return kind.model_validate(
            {name: given[name] for name in kind.model_fields if name in given}
        )
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        subject = f"{first['loc'][0]} " if first["loc"] else ""
        raise InputError(f"{subject}{problem}.") from None


def require_within(name: str, value: float, least: float, most: float) -> None:
    """For a lone option. It must be whole if its bounds are."""
    kind = numbers.Integral if isinstance(least, int) else numbers.Real
    if not (isinstance(value, kind) and least <= value <= most):
        noun = "whole number" if kind is numbers.Integral else "number"
        raise InputError(f"{name} must be a {noun} from {least:,} to {most:,}.")
