"""The parts from which a user declares a model. Each checks what it can by itself."""

import inspect
import keyword
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import Any

from hpcmodels.errors import InputError
from hpcmodels.protocol.settings import suggestion

Function = Callable[..., Any]
Term = float | str | Function  # a number, the name of a quantity, or a function of quantities

MOST_POINTS = 100_000
MOST_PERIODS = 10_000
_RESERVED = (
    "period",
    "person",
    "iteration",
    "convergence",
    "knot",
    "value",
    "marginal_value",
    "bend",
)


def group_of(key: str | tuple[str, ...]) -> tuple[str, ...]:
    """The shocks that a key of `shocks` or `seen` names."""
    return key if isinstance(key, tuple) and key else (str(key),)


def _require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_vector(value: Any) -> bool:
    listed = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1
    return listed and 0 < len(value) <= MOST_PERIODS and all(map(_is_number, value))


def _is_count(value: object, least: int, most: int) -> bool:
    return isinstance(value, Integral) and least <= int(value) <= most


def require_values(values: Any) -> None:
    _require(
        hasattr(values, "__len__")
        and len(values)
        and all(map(_is_number, values))
        and len(set(values)) == len(values),
        f"the values must be a list of different numbers, such as [0, 1], not {values!r:.60}.",
    )


@dataclass(frozen=True)
class Continuous:
    """A state on the grid low + (high - low) x^curvature, for `points` even steps x of [0, 1]."""

    low: float
    high: float
    _: KW_ONLY
    points: int
    next: Term
    start: Term
    curvature: float = 1.0

    def __post_init__(self) -> None:
        _require(
            _is_number(self.low) and _is_number(self.high) and self.low < self.high,
            "a grid must run from a number to a higher one.",
        )
        _require(
            _is_count(self.points, 2, MOST_POINTS),
            f"points must be a whole number from 2 to {MOST_POINTS:,}.",
        )
        _require(_is_number(self.curvature) and self.curvature > 0, "curvature must be above 0.")


@dataclass(frozen=True)
class Discrete:
    """A state that takes one of some `values`. Without `next` it is a type: it never changes."""

    values: Sequence[float]
    _: KW_ONLY
    next: Term | None = None
    start: Term

    def __post_init__(self) -> None:
        require_values(self.values)


@dataclass(frozen=True)
class Markov:
    """A state that follows `chain`, a function that gives its values and transition matrix.

    Without `start`, people begin in its long-run distribution.
    """

    chain: Function
    _: KW_ONLY
    start: Term | None = None


@dataclass(frozen=True)
class Options:
    """A choice of one of some `values`."""

    values: Sequence[float]

    def __post_init__(self) -> None:
        require_values(self.values)


@dataclass(frozen=True)
class Between:
    """A continuous choice, found by search. Its limits may read the choices before it."""

    low: Term
    high: Term


@dataclass(frozen=True)
class Consumption:
    """A continuous choice of how much of a state to spend. The rest, `saving`, is at least `limit`.

    With both functions it is found on endogenous grids, and without them by search. The first
    argument of `inverse_marginal_utility` receives a marginal utility.
    """

    out_of: str
    _: KW_ONLY
    limit: Term = 0.0
    marginal_utility: Function | None = None
    inverse_marginal_utility: Function | None = None

    def __post_init__(self) -> None:
        _require(
            (self.marginal_utility is None) == (self.inverse_marginal_utility is None),
            "give both marginal_utility and inverse_marginal_utility, or neither.",
        )


@dataclass(frozen=True, kw_only=True)
class EpsteinZin:
    """Puts a certainty equivalent in place of the expected value.

    With ρ for `inverse_eis`, utility has the form (1 - β) c^(1-ρ) / (1-ρ), or (1 - β) ln c at
    ρ = 1. The value is then U^(1-ρ) / (1-ρ), where U is Epstein and Zin's index.
    """

    risk_aversion: Term
    inverse_eis: Term


@dataclass(frozen=True)
class Price:
    """Makes a parameter a price: it moves between `low` and `high` until `clears` gives zero.

    `clears` reads parameters and statistics, as `moments` does. The limits may read parameters.
    """

    low: Term
    high: Term
    _: KW_ONLY
    clears: Function


def _surroundings() -> tuple[Mapping[str, Any], ...]:
    """The names in sight where a model is being declared: global ones, and local functions."""
    frame = sys._getframe(2)  # past the model's __init__
    local = {} if frame.f_locals is frame.f_globals else frame.f_locals
    return frame.f_globals, {n: value for n, value in local.items() if inspect.isfunction(value)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """V(states) = max over choices of utility + E[discount × V(next states)].

    Attributes:
        periods: The horizon, or None for an infinite one.
        shocks: For each, a function that gives its values and their chances. A tuple of names
            stands for shocks that are drawn together.
        seen: The same, for shocks that people see before they choose.
        survival: The chance of being there in the next period.
        bequest: The value to those who are not.
        feasible: Whether the discrete choices are open at the states.
        taste_shock: The scale of extreme-value shocks to the discrete choices.
        terminal: The value of the states that the last period leaves.
        moments: Turns statistics by period, such as `mean_saving`, into a dict of numbers.
        statistics: Others for `moments` to read, made by `own.mean`, `own.regression` and so on.
        prices: The parameters that an equilibrium sets.
        beliefs: For some parameters, the value that people plan with.
        surprises: By period, the parameters that change then without warning, and their values.
    """

    periods: int | None
    parameters: Mapping[str, float | Sequence[float]]
    states: Mapping[str, Continuous | Discrete | Markov]
    choices: Mapping[str, Options | Between | Consumption]
    utility: Function
    shocks: Mapping[str | tuple[str, ...], Function] = field(default_factory=dict)
    seen: Mapping[str | tuple[str, ...], Function] = field(default_factory=dict)
    survival: Term | None = None
    bequest: Function | None = None
    risk: EpsteinZin | None = None
    discount: Term = "discount"
    feasible: Function | None = None
    taste_shock: Term = 0.0
    terminal: Function | None = None
    moments: Function | None = None
    statistics: Mapping[str, Any] = field(default_factory=dict)
    prices: Mapping[str, Price] = field(default_factory=dict)
    beliefs: Mapping[str, Term] = field(default_factory=dict)
    surprises: Mapping[int, Mapping[str, Term]] = field(default_factory=dict)
    title: str = ""
    _surroundings: Sequence[Mapping[str, Any]] = field(default_factory=_surroundings, repr=False)

    def __post_init__(self) -> None:
        _require(
            self.periods is None or _is_count(self.periods, 1, MOST_PERIODS),
            f"periods must be a whole number from 1 to {MOST_PERIODS:,}, or None for no end.",
        )
        _require(self.periods or not self.terminal, "a model without an end has no terminal value.")
        _require(
            self.periods or self.survival is not None or not self.bequest,
            "nobody leaves a bequest in a model with neither an end nor a survival.",
        )
        _require(
            self.survival is not None or not (self.bequest and self.terminal),
            "without a survival, bequest and terminal are the same thing. Give one of them.",
        )
        _require(isinstance(self.risk, EpsteinZin | None), "risk must be own.EpsteinZin(...).")
        self._check_names()
        for name, value in self.parameters.items():
            _require(
                _is_number(value) or _is_vector(value),
                f"the parameter {name} must be a number, or a list of up to {MOST_PERIODS:,}.",
            )
        _require(self.states and self.choices, "a model needs a state and a choice.")
        for name, state in self.states.items():
            _require(
                isinstance(state, Continuous | Discrete | Markov),
                f"the state {name} must be Continuous, Discrete or Markov.",
            )
        for name, choice in self.choices.items():
            _require(
                isinstance(choice, Options | Between | Consumption),
                f"the choice {name} must be Options, Between or Consumption.",
            )
        spent = [c.out_of for c in self.choices.values() if isinstance(c, Consumption)]
        _require(len(spent) < 2, "only one choice can be Consumption. Make the others Between.")
        grids = [name for name, state in self.states.items() if isinstance(state, Continuous)]
        for name in (name for name in spent if name not in grids):
            hint = suggestion(str(name), grids) if grids else ""
            raise InputError(
                f'Consumption is out of "{name}", which is no Continuous state. {hint}'
            )

    def _check_names(self) -> None:
        taken = dict.fromkeys(_RESERVED, "built in")
        for part in ("parameters", "states", "choices", "shocks", "seen"):
            names = getattr(self, part)
            _require(isinstance(names, Mapping), f"{part} must be a dict, by name.")
            if part in ("shocks", "seen"):
                names = [name for key in names for name in group_of(key)]
            for name in names:
                _require(
                    str(name).isidentifier() and name[0] != "_" and not keyword.iskeyword(name),
                    f'"{name}" in {part} must be a name that an argument can have, and start '
                    "with a letter.",
                )
                _require(name not in taken, f'"{name}" in {part} is already {taken.get(name)}.')
                taken[name] = f"in {part}"
        derived = [f"next_{name}" for name in self.states]
        derived += ["saving" for c in self.choices.values() if isinstance(c, Consumption)]
        for name in (name for name in derived if name in taken):
            raise InputError(f'"{name}" {taken[name]} is already built in.')
