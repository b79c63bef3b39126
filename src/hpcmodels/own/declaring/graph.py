"""How a model's quantities depend on one another, which the names of arguments say.

A quantity is given (the period, a parameter, state, choice or shock) or has a `Rule`. Rules that
no argument can name, such as the utility, have keys with a space in them.
"""

import functools
import graphlib
import inspect
import operator
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.errors import InputError
from hpcmodels.own.declaring import changes
from hpcmodels.own.declaring import declaration as parts
from hpcmodels.own.declaring.functions import arguments_of, globals_of, place
from hpcmodels.own.declaring.measurement import InTime, Measurement, in_time
from hpcmodels.protocol.settings import suggestion

UTILITY, DISCOUNT, FEASIBLE = "the utility", "the discount", "the feasibility"
MARGINAL, INVERSE = "the marginal utility", "the inverse marginal utility"
TERMINAL, TASTE, LIMIT = "the terminal value", "the taste shock", "the limit on saving"
SURVIVAL, BEQUEST = "the survival", "the bequest"
RISK_AVERSION, INVERSE_EIS = "the risk aversion", "the inverse EIS"
WANTED = "the marginal utility to invert"


def shock_key(group: tuple[str, ...]) -> str:
    return f"the shock {', '.join(group)}"


def start_key(state: str) -> str:
    return f"the start of {state}"


def chain_key(state: str) -> str:
    return f"the chain of {state}"


class Rule(NamedTuple):
    """`function` is the user's own if it is a Python function. `plain` ones are not compiled."""

    function: Any
    arguments: tuple[str, ...]
    plain: bool = False


class _Constant(NamedTuple):
    value: float

    def __call__(self) -> np.float64:
        return np.float64(self.value)


_same = operator.itemgetter(())  # of an array or a numpy scalar


def _kind(named: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    return {name: part for name, part in named.items() if isinstance(part, kind)}


class Graph:
    """`namespace` holds the functions that an argument can name."""

    def __init__(self, model: parts.Model, namespace: Mapping[str, Any]) -> None:
        self.model, self._namespace = model, namespace
        self.grids: dict[str, parts.Continuous] = _kind(model.states, parts.Continuous)
        self.chains: dict[str, parts.Markov] = _kind(model.states, parts.Markov)
        self.options: dict[str, parts.Options] = _kind(model.choices, parts.Options)
        self.amounts = [name for name in model.choices if name not in self.options]
        spending = _kind(model.choices, parts.Consumption)
        self.consumption: str = next(iter(spending), "")
        # Policies are functions of this state, one for each point of the others.
        self.lead: str = spending[self.consumption].out_of if spending else [*self.grids, ""][0]
        self.others = [name for name in model.states if name != self.lead]
        self.fixed = {*model.parameters, *(["period"] if model.periods else [])}
        self.shock_groups = list(map(parts.group_of, model.shocks))
        self.seen_groups = list(map(parts.group_of, model.seen))
        self.shocks = [name for group in self.shock_groups for name in group]
        self.seen = [name for group in self.seen_groups for name in group]
        self.drawn = {*self.shocks, *(f"next_{name}" for name in self.chains)}
        self.given = {*self.fixed, *model.states, *model.choices, *self.seen, *self.drawn, WANTED}
        self.rules: dict[str, Rule] = {}
        self.vectors = {name for name, value in model.parameters.items() if np.ndim(value)}
        self.in_time: dict[str, InTime] = {}  # such as lag_x: given, but only to statistics
        self._measuring = False
        changes.check(model)
        self._declare()
        self._check_timing()
        self._measuring = True
        self.measurement = Measurement(self)

    def describe(self, key: str) -> str:
        function = self.rules[key].function
        return place(function) if inspect.isfunction(function) else key

    def reads(self, key: str, stop: Collection[str] = ()) -> set[str]:
        """The given quantities on which one depends, not looking behind those in `stop`."""
        if key in self.given or key in stop:
            return {key}
        return set().union(*(self.reads(name, stop) for name in self.rules[key].arguments))

    def _declare(self) -> None:
        model = self.model
        terms: dict[str, Any] = {DISCOUNT: model.discount, TASTE: model.taste_shock}
        functions = {UTILITY: model.utility, FEASIBLE: model.feasible, TERMINAL: model.terminal}
        functions[BEQUEST] = model.bequest
        shocks = {**model.shocks, **model.seen}
        plain = {shock_key(parts.group_of(key)): function for key, function in shocks.items()}
        if model.survival is not None:
            terms[SURVIVAL] = model.survival
        if model.risk:
            terms |= {RISK_AVERSION: model.risk.risk_aversion, INVERSE_EIS: model.risk.inverse_eis}
        for name, state in model.states.items():
            if isinstance(state, parts.Markov):
                plain[chain_key(name)] = state.chain
            elif isinstance(state, parts.Discrete) and state.next is None:
                terms[f"next_{name}"] = name
            else:
                terms[f"next_{name}"] = state.next
            if state.start is not None or name not in self.chains:
                self._add(start_key(name), state.start, plain=True)
        for name, choice in model.choices.items():
            if isinstance(choice, parts.Between):
                terms |= {f"the least {name}": choice.low, f"the most {name}": choice.high}
            elif isinstance(choice, parts.Consumption):
                terms |= {LIMIT: choice.limit, f"the least {name}": 0.0}
                functions[MARGINAL] = choice.marginal_utility
                functions[INVERSE] = choice.inverse_marginal_utility
                self.rules["saving"] = Rule(np.subtract, (self.lead, name))
                self.rules[f"the most {name}"] = Rule(np.subtract, (self.lead, LIMIT))
        for key, term in terms.items():
            self._add(key, term)
        for key, function in (functions | plain).items():
            if function is not None or key == UTILITY or key in plain:
                self.rules[key] = Rule(function, arguments_of(function, key), key in plain)
        if inverse := self.rules.get(INVERSE):
            self.rules[INVERSE] = Rule(inverse.function, (WANTED, *inverse.arguments[1:]))
        for key in list(self.rules):
            self._resolve(key, ())

    def _add(self, key: str, term: Any, *, plain: bool = False) -> None:
        if isinstance(term, str):
            self.rules[key] = Rule(_same, (term,))
        elif isinstance(term, Real) and np.isfinite(float(term)):
            self.rules[key] = Rule(_Constant(float(term)), ())
        elif inspect.isfunction(term):
            self.rules[key] = Rule(term, arguments_of(term, key), plain)
        else:
            raise InputError(f"{key} must be a number, a name or a function, not {term!r:.60}.")

    def key_of(self, term: Any, reader: str) -> str:
        """The quantity that a statistic's term stands for."""
        name = term.__name__ if inspect.isfunction(term) else ""
        if isinstance(term, str):
            key = term
        elif name and self._namespace.get(name) is term:
            key = "" if name in self.given else name
        else:
            key = ""
        if not key:
            self._add(key := f"term {len(self.rules)} of {reader}", term)
        if key in self.vectors:
            raise InputError(f'{reader} reads "{key}", which is a list and not one number.')
        self._find(key, reader, ())
        return key

    def _resolve(self, key: str, path: tuple[str, ...]) -> None:
        if key in path:
            circle = " reads ".join((*path[path.index(key) :], key))
            raise InputError(f"{self.describe(key)} depends on itself: {circle}.")
        rule = self.rules[key]
        if inspect.isfunction(rule.function):
            globals_of(rule.function)
        for name in rule.arguments:
            self._find(name, self.describe(key), (*path, key))

    def _find(self, name: str, reader: str, path: tuple[str, ...]) -> None:
        if name in self.given:
            return
        if name not in self.rules:
            functions = [n for n, value in self._namespace.items() if inspect.isfunction(value)]
            if name == "period":
                raise InputError(f"{reader} reads the period, but the model has periods=None.")
            if name not in functions and (shift := self._shift(name, {*functions, *self.rules})):
                if not self._measuring:
                    raise InputError(
                        f'{reader} reads "{name}", but only statistics can look along a life. '
                        "Carry it in a state."
                    )
                self._find(shift.base, reader, path)
                self.in_time[name] = shift
                self.given.add(name)
                return
            if name not in functions:
                known = sorted(n for n in {*self.given, *self.rules, *functions} if " " not in n)
                raise InputError(
                    f'{reader} reads "{name}", which is not a parameter, state, choice, shock or '
                    f"function. {suggestion(name, known)}"
                )
            self._add(name, self._namespace[name])
        self._resolve(name, path)

    def _shift(self, name: str, functions: Collection[str]) -> InTime | None:
        """What a name such as lag_x says, if x is known."""
        shift = in_time(name)
        if shift is None or shift.base in self.vectors:
            return None
        known = shift.base in self.given or shift.base in functions
        return shift if known or self._shift(shift.base, functions) else None

    def _check_timing(self) -> None:
        model = self.model
        states = {*self.fixed, *model.states}
        discrete = {*states, *self.seen, *self.options}
        known = {key: discrete | set(self.amounts) for key, r in self.rules.items() if r.plain}
        known |= dict.fromkeys(map(shock_key, self.seen_groups), states)
        known |= {key: set(model.parameters) for key in (RISK_AVERSION, INVERSE_EIS)}
        known |= {start_key(name): states - {name} for name in model.states}
        known |= {TASTE: set(model.parameters), TERMINAL: states, FEASIBLE: discrete}
        known |= dict.fromkeys((UTILITY, MARGINAL), discrete | set(self.amounts))
        known[INVERSE] = discrete | {WANTED}
        for position, name in enumerate(self.amounts):
            earlier = discrete | set(self.amounts[:position])
            known |= {f"the least {name}": earlier, f"the most {name}": earlier}
            if name == self.consumption:
                known = {LIMIT: earlier} | known
        for key in (key for key in known if key in self.rules):
            for name in sorted(self.reads(key) - known[key]):
                reason = (
                    "which is drawn after the period's choices. Carry it in a state, or list it "
                    "under seen"
                    if name in self.drawn
                    else f"but {key} can depend only on: {', '.join(sorted(known[key] - {WANTED}))}"
                )
                raise InputError(f'{self.describe(key)} depends on "{name}", {reason}.')
        for name, chain in self.chains.items():
            if chain.start is None and (read := self.reads(chain_key(name)) - self.fixed):
                raise InputError(
                    f'{name} needs a start, because its chain depends on "{min(read)}".'
                )

        self._check_draws()

    def _check_draws(self) -> None:
        for name in (name for name in self.chains if name in self.reads(chain_key(name))):
            raise InputError(
                f'{self.describe(chain_key(name))} depends on "{name}" itself. Its matrix already '
                "has a row for each of its values."
            )
        starts = {name: start_key(name) for name in self.model.states}
        needs = {
            name: self.reads(key) - self.fixed if key in self.rules else set()
            for name, key in starts.items()
        }
        try:
            self.start_order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = ", ".join(error.args[1][1:])
            raise InputError(f"the starts of {circle} depend on one another.") from None

    @functools.cached_property
    def after_saving(self) -> set[str]:
        """The rules that depend on saving."""
        return {key for key in self.rules if "saving" in self.reads(key, {"saving"})}

    def ahead(self) -> set[str]:
        """All that the future depends on, apart from the solution."""
        keys = [f"next_{name}" for name in self.model.states if name not in self.chains]
        keys += [DISCOUNT, SURVIVAL, BEQUEST, *self.lotteries]
        return self.reads_any(keys)

    def reads_any(self, keys: Iterable[str]) -> set[str]:
        """`reads`, for those of some rules that the model has."""
        return set().union(*(self.reads(key) for key in keys if key in self.rules))

    def limits(self, amounts: Iterable[str]) -> list[str]:
        return [f"the {end} {name}" for name in amounts for end in ("least", "most")]

    @property
    def lotteries(self) -> list[str]:
        """The rules that give the chances of what is drawn after the choices."""
        return [*map(shock_key, self.shock_groups), *map(chain_key, self.chains)]

    def obstacle_to_euler(self) -> str:
        """Why u'(c) = E[discount × u'(c') × d next / d saving] need not hold, or nothing."""
        if not self.consumption:
            return "no choice is Consumption"
        if self.seen:
            return "shocks are seen before the choice"
        spent = {self.lead, self.consumption, "saving"}
        barred = dict.fromkeys((DISCOUNT, SURVIVAL, FEASIBLE, LIMIT, *self.lotteries), spent)
        barred |= {f"next_{name}": spent for name in self.others}
        barred |= dict.fromkeys((UTILITY, MARGINAL, INVERSE), spent - {self.consumption})
        through_saving = f"next_{self.lead}", BEQUEST
        barred |= dict.fromkeys(through_saving, spent - {"saving"})
        for name in (name for name in self.amounts if name != self.consumption):
            barred |= {f"the least {name}": spent, f"the most {name}": spent}
        for key in (key for key in barred if key in self.rules):
            for name in sorted(self.reads(key, {"saving"}) & barred[key]):
                other = " other than through saving" if key in through_saving else ""
                return f'{self.describe(key)} depends on "{name}"{other}'
        return ""

    def obstacle_to_endogenous_grids(self) -> str:
        for name in self.reads(MARGINAL) & set(self.amounts) - {self.consumption}:
            return f'{self.describe(MARGINAL)} depends on "{name}"'
        for name in self.reads(LIMIT) & set(self.amounts):
            return f'{self.describe(LIMIT)} depends on "{name}"'
        return self.obstacle_to_euler()
