"""A regression's parts, and the four designs of Malmendier and Shen (2024)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hpcmodels.errors import InputError


class Design(NamedTuple):
    """Every entry is a column or a term. docs/data.md describes the columns."""

    outcome: str = ""
    measures: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    absorb: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()
    weight: str = ""
    keep: tuple[str, ...] = ()


_MONEY = (
    "log(positive(income))",
    "lag(log(positive(income)))",
    "log(positive(liquid_wealth))",
    "log(positive(illiquid_wealth))",
)

DESIGNS = {
    "psid": Design(
        outcome="log(positive(consumption))",
        measures=("personal_experience", "state_experience"),
        controls=(
            *_MONEY,
            *(f"{term}^2" for term in _MONEY),
            *("family_size", "married", "unemployed", "state_rate"),
        ),
        categorical=("gender", "race", "education"),
        absorb=("age", "state", "year", "person"),
        cluster=("birth_year",),
        keep=("25 <= age <= 75", "10 <= percentile(income) <= 90"),
    ),
    "msc": Design(
        outcome="optimistic",
        measures=("experience",),
        controls=("log(income)", "married"),
        categorical=("gender", "education"),
        absorb=("age", "year"),
        weight="weight",
    ),
    "cex": Design(
        outcome="log(consumption)",
        measures=("experience",),
        controls=("log(income)", "married", "family_size", "unemployed"),
        categorical=("gender", "education", "race", "region"),
        absorb=("age", "year:quarter"),
        cluster=("birth_year",),
        weight="weight",
        keep=("income >= 2000",),
    ),
    "nielsen": Design(
        outcome="log(spending)",
        measures=("experience",),
        controls=(
            *("county_rate", "unemployed", "log(house_price)", "homeowner"),
            *("log(house_price) * homeowner", "family_size", "married"),
        ),
        categorical=("income_bracket", "education", "race"),
        absorb=("age", "year:month", "market", "person"),
        cluster=("birth_year",),
        weight="weight",
        keep=("25 <= age <= 75",),
    ),
}


def design_from(name: str | None, given: Mapping[str, Any]) -> Design:
    """A named design, or an empty one, with the parts that are not None in `given` replaced."""
    if name is not None and name.lower() not in DESIGNS:
        raise InputError(f'there is no design "{name}". The choices are: {", ".join(DESIGNS)}.')
    parts = (DESIGNS[name.lower()] if name else Design())._asdict()
    for part, old in parts.items():
        if (new := given.get(part)) is not None:
            listed = [new] if isinstance(new, str) else new
            parts[part] = (
                new if isinstance(old, str) else tuple(dict.fromkeys(filter(None, listed)))
            )
    return Design(**parts)
