"""Repayment contracts as data. The built-in ones are in contracts.toml, in a job file's form."""

import functools
import itertools
import tomllib
from importlib import resources
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcmodels.protocol.settings import Section

Dollars = Annotated[float, Field(ge=0, le=1e8)]
Year = Annotated[int, Field(ge=1, le=43)]


class Bracket(Section):
    above: Dollars
    rate: float = Field(ge=0, le=1)


class Formula(Section):
    """constant + income y + income_squared y² + year t + balance D, in dollars."""

    constant: float = Field(0.0, ge=-1e7, le=1e7)
    income: float = Field(0.0, ge=-1, le=1)
    income_squared: float = Field(0.0, ge=-1e-3, le=1e-3)
    year: float = Field(0.0, ge=-1e6, le=1e6)
    balance: float = Field(0.0, ge=-1, le=1)


class Contract(Section):
    """Brackets, amount, annuity and formula add up to what is due, if positive. Then caps apply."""

    brackets: list[Bracket] = Field([], max_length=100)
    rates_apply_to: Literal["margin", "whole_income"] = "margin"
    threshold_prices: float = Field(1.0, ge=0.01, le=100)
    amount: Dollars = 0.0
    annuity_until: Year | None = None
    formula: Formula = Formula()
    first_year: Year = 1
    last_year: Year = 43
    forbearance_below: Dollars = 0.0
    cap_at_balance: bool = True
    cap_at_annuity_until: Year | None = None
    cap_at_cash: bool = False
    stop_at_balance: float | None = Field(None, ge=-1e7, le=0)
    interest: float | None = Field(None, ge=0.9, le=1.2)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        for low, high in itertools.pairwise(self.brackets):
            if high.above <= low.above:
                raise ValueError(
                    f'brackets must rise in "above", but {high.above:g} follows {low.above:g}'
                )
        if self.first_year > self.last_year:
            raise ValueError("first_year is after last_year")
        if self.stop_at_balance is not None and self.cap_at_balance:
            raise ValueError("stop_at_balance needs cap_at_balance = false")
        return self


@functools.cache
def built_in_contracts() -> dict[str, Contract]:
    text = resources.files(__package__).joinpath("contracts.toml").read_text(encoding="utf-8")
    return {name: Contract(**terms) for name, terms in tomllib.loads(text)["contracts"].items()}


def annuity_share(until: int, year: int, interest: float) -> float:
    """The share of the balance to pay in `year`, if equal payments are to clear it by `until`."""
    return 1 / sum(interest**-k for k in range(1, max(until - year + 1, 1) + 1))
