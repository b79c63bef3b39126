"""A regression's parts, and the four designs of Malmendier and Shen (2024)."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hpcmodels.errors import InputError


class Design(NamedTuple):
    """Every entry is a column or a term. docs/data-regressions.md describes the columns."""

    outcome: str = ""
    measures: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    absorb: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()
    weight: str = ""
    keep: tuple[str, ...] = ()
    event: str = ""

    def terms(self) -> list[str]:
        return [term for part in self for term in ([part] if isinstance(part, str) else part)]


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


def split_terms(text: str) -> list[str]:
    """At the commas that are outside brackets and quotation marks."""
    parts, depth = [""], 0
    for piece in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]


def _replaced(design: Design, given: Mapping[str, Any]) -> Design:
    parts = design._asdict()
    for part, old in parts.items():
        if (new := given.get(part)) is not None:
            listed = [new] if isinstance(new, str) else new
            parts[part] = (
                new if isinstance(old, str) else tuple(dict.fromkeys(filter(None, listed)))
            )
    return Design(**parts)


def design_from(name: str | None, given: Mapping[str, Any]) -> Design:
    """A named design, or an empty one, with the parts that are not None in `given` replaced."""
    if name is not None and name.lower() not in DESIGNS:
        raise InputError(f'there is no design "{name}". The choices are: {", ".join(DESIGNS)}.')
    return _replaced(DESIGNS[name.lower()] if name else Design(), given)


def _changes(text: str) -> dict[str, Any]:
    """From `measures=a,b; absorb=id`."""
    changes = {}
    for change in filter(str.strip, text.split(";")):
        part, equals, value = map(str.strip, change.partition("="))
        if not equals:
            raise InputError(f'write a specification as "measures=a,b; absorb=id", not "{text}".')
        changes[part] = split_terms(value) if getattr(Design(), part, "") == () else value
    return changes


def variations(
    base: Design, specifications: Sequence[str | Mapping[str, Any]]
) -> dict[str, Design]:
    """Each column of a table, by its name. A specification replaces some parts of the `base`."""
    designs: dict[str, Design] = {}
    for number, given in enumerate(specifications or [{}], 1):
        changes = _changes(given) if isinstance(given, str) else dict(given)
        name = str(changes.pop("name", None) or f"model {number}")
        if unknown := set(changes) - set(Design._fields):
            parts = ", ".join(("name", *Design._fields))
            raise InputError(f'a specification has no "{unknown.pop()}". Its parts are: {parts}.')
        if name in (*designs, "term", "statistic"):
            raise InputError(f'the name "{name}" is taken. Give that specification another.')
        designs[name] = _replaced(base, changes)
    return designs
